//! Trials as Markdown tables.

use crate::setup::Setup;
use crate::trial::{Figure, Trial};

const CPU: Figure = |turn| turn.cpu_micros;
const THROUGHPUT: Figure = |turn| turn.answers.per_second;
const P50: Figure = |turn| turn.answers.p50_micros;
const P99: Figure = |turn| turn.answers.p99_micros;

/// Every set-up against local_ratelimit or, if that was left out, against the first.
pub fn costs(trial: &Trial) -> String {
    let setups = &trial.case.setups;
    let local = setups.iter().find(|&&setup| setup == Setup::Local);
    let base = *local.unwrap_or(&setups[0]);
    let median = |figure, setup| trial.figures(figure, setup).map_or(0.0, |f| f.median());
    let rows = setups.iter().map(|&setup| {
        let mut cells = vec![setup.to_string(), format!("{:.1}", median(CPU, setup))];
        let ratios = [CPU, THROUGHPUT, P50, P99].map(|figure| trial.ratios(figure, setup, base));
        cells.extend(ratios.iter().flatten().map(|ratios| {
            if setup == base {
                "1".to_owned()
            } else {
                ratios.to_string()
            }
        }));
        cells
    });
    let [per_second, p50, p99] = [THROUGHPUT, P50, P99].map(|figure| median(figure, base));
    format!(
        "### {}\n\nRatios to {base}: {per_second:.0} requests a second, p50 {p50:.0} µs, \
         p99 {p99:.0} µs.\n\n{}",
        trial.case,
        table(
            &["set-up", "CPU, µs", "CPU", "throughput", "p50", "p99"],
            rows
        ),
    )
}

pub fn table(head: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let rule = vec!["---"; head.len()].join(" | ");
    let rows = rows.into_iter().map(|cells| cells.join(" | "));
    let lines = [head.join(" | "), rule].into_iter().chain(rows);
    lines.map(|line| format!("| {line} |\n")).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::case::Case;
    use crate::load::Answers;
    use crate::subject::Turn;
    use crate::traffic::Traffic;
    use crate::trial::ROUNDS_PER_START;

    fn trial(traffic: Traffic, costs: &[(Setup, [f64; 3])]) -> Trial {
        let turn = |cpu_micros: f64| Turn {
            cpu_micros,
            answers: Answers {
                per_second: 1e6 / cpu_micros,
                p50_micros: 500.0,
                p99_micros: cpu_micros * cpu_micros,
                ..Answers::default()
            },
        };
        let rounds = |starts: [f64; 3]| starts.map(|cost| [turn(cost); ROUNDS_PER_START]).concat();
        let (setups, turns) = costs.iter().map(|&(s, c)| (s, rounds(c))).unzip();
        let case = Case {
            traffic,
            workers: 1,
            setups,
        };
        Trial { case, turns }
    }

    #[test]
    fn ratios_are_taken_within_a_round() {
        // The ratio of the two medians would be 1.5.
        let costs = [
            (Setup::Tidegate, [20.0, 30.0, 80.0]),
            (Setup::Local, [10.0, 20.0, 40.0]),
        ];
        let expected = "\
### Admitted high, 1 worker

Ratios to local_ratelimit: 50000 requests a second, p50 500 µs, p99 400 µs.

| set-up | CPU, µs | CPU | throughput | p50 | p99 |
| --- | --- | --- | --- | --- | --- |
| Tidegate | 30.0 | 2.00 (1.50–2.00) | 0.50 (0.50–0.67) | 1.00 (1.00–1.00) | 4.00 (2.25–4.00) |
| local_ratelimit | 20.0 | 1 | 1 | 1 | 1 |
";
        assert_eq!(super::costs(&trial(Traffic::High, &costs)), expected);
    }
}
