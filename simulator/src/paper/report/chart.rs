//! Bar and line charts in SVG. The style sheet colours each series by its position.

use maud::{Markup, html};

use crate::paper::estimate::{Estimate, range};

const WIDTH: f64 = 960.0;
const HEIGHT: f64 = 260.0;
const TICKS: u8 = 4;
const CYCLES_A_LABEL: usize = 20;

pub struct Series<T> {
    pub name: String,
    pub values: Vec<T>,
}

/// The values at the bottom and the top of a chart.
#[derive(Clone, Copy)]
pub struct Axis {
    pub low: f64,
    pub high: f64,
}

impl Axis {
    /// From zero to the least round number that `value` fits under.
    fn reaching(value: f64) -> Self {
        let tops = (0..).flat_map(|power| [2.0, 4.0, 10.0].map(|top| top * 10_f64.powi(power)));
        let high = tops
            .take(30)
            .find(|top| top * 1.01 >= value)
            .unwrap_or(value);
        Self { low: 0.0, high }
    }

    fn y(self, value: f64) -> f64 {
        tidy(HEIGHT * (self.high - value.clamp(self.low, self.high)) / (self.high - self.low))
    }
}

/// A group of bars for each of `groups`, with a bar from each series.
pub fn bars(groups: &[&str], series: &[Series<Estimate>]) -> Markup {
    let tops = series
        .iter()
        .flat_map(|series| &series.values)
        .map(|value| value.mean + value.ci);
    let axis = Axis::reaching(range(tops).1);
    let group_width = WIDTH / groups.len() as f64;
    let bar_width = group_width / (series.len() + 2) as f64;
    let labels = groups
        .iter()
        .enumerate()
        .map(|(i, group)| (group_width * (i as f64 + 0.5), (*group).to_owned()));
    let marks = html! {
        @for (position, series) in series.iter().enumerate() {
            g class={ "series s" (position) } {
                @for (group, Estimate { mean, ci }) in series.values.iter().enumerate() {
                    @let x = group_width * group as f64 + bar_width * (position + 1) as f64;
                    rect x=(tidy(x)) y=(axis.y(*mean)) width=(tidy(bar_width - 1.0)) height=(tidy(HEIGHT - axis.y(*mean))) {
                        title { (format!("{}, {}: {mean:.1} ± {ci:.1}", series.name, groups[group])) }
                    }
                    @let middle = tidy(x + (bar_width - 1.0) / 2.0);
                    line.whisker x1=(middle) x2=(middle) y1=(axis.y(mean - ci)) y2=(axis.y(mean + ci)) {}
                }
            }
        }
    };
    frame(axis, labels, series, &marks)
}

/// A line for each series, over the cycles since the attack began.
pub fn lines(axis: Axis, series: &[Series<f64>]) -> Markup {
    let cycles = series.first().map_or(0, |series| series.values.len());
    let x = |cycle: usize| tidy(WIDTH * cycle as f64 / cycles as f64);
    let label = |cycle| {
        if cycle == 0 {
            "onset".to_owned()
        } else {
            format!("cycle {cycle}")
        }
    };
    let labels = (0..cycles)
        .step_by(CYCLES_A_LABEL)
        .map(|cycle| (x(cycle), label(cycle)));
    let point = |(cycle, &value): (usize, &f64)| format!("{},{} ", x(cycle), axis.y(value));
    let marks = html! {
        // In reverse, so that the shipped policies are drawn on top.
        @for (position, series) in series.iter().enumerate().rev() {
            polyline class={ "series s" (position) } points=(series.values.iter().enumerate().map(point).collect::<String>()) {
                title { (series.name) }
            }
        }
    };
    frame(axis, labels, series, &marks)
}

fn frame<T>(
    axis: Axis,
    labels: impl Iterator<Item = (f64, String)>,
    series: &[Series<T>],
    marks: &Markup,
) -> Markup {
    html! {
        ul.legend {
            @for (position, series) in series.iter().enumerate() {
                li class={ "s" (position) } tabindex="0" { (series.name) }
            }
        }
        div.scroll {
            svg viewBox=(format!("-40 -10 {} {}", WIDTH + 45.0, HEIGHT + 38.0)) {
                @for tick in 0..=TICKS {
                    @let value = axis.low + (axis.high - axis.low) * f64::from(tick) / f64::from(TICKS);
                    line.grid x1="0" x2=(WIDTH) y1=(axis.y(value)) y2=(axis.y(value)) {}
                    text x="-8" y=(axis.y(value) + 4.0) text-anchor="end" { (tidy(value)) }
                }
                @for (x, label) in labels {
                    text x=(x) y=(HEIGHT + 20.0) text-anchor="middle" { (label) }
                }
                (marks)
            }
        }
    }
}

fn tidy(value: f64) -> f64 {
    (value * 100.0).round() / 100.0
}
