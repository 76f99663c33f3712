//! The evaluation as tables.

use tidegate_allocator::Policy;

use super::estimate::{Estimate, mean, range};
use super::run::{Metric, Runs};
use super::table::{row, signed, span};
use super::traffic::MAX_AGE;
use super::{Allocator, Evaluation, Table};

impl Evaluation {
    /// Every table of results, the paper's own first.
    pub fn tables(&self) -> Vec<Table> {
        vec![
            self.overview(),
            self.high_served(),
            self.best_effort_served(),
            self.stale(),
            self.sweep(),
            self.other_cases(),
            self.claims(),
        ]
    }

    fn overview(&self) -> Table {
        let cells = |allocator| {
            let settling = self
                .scenarios
                .map(|scenario| self.fresh(scenario, allocator).convergence().mean);
            [
                span(range(self.by_scenario(allocator, |sample| sample.high)), 0),
                format!(
                    "{:.1}",
                    self.overall(allocator, |sample| sample.utilization)
                ),
                format!("{:.1}", self.overall(allocator, |sample| sample.usable)),
                format!("{:.2}", self.overall(allocator, |sample| sample.fairness)),
                span(range(settling), 0),
            ]
        };
        Table {
            title: "Across the 8 scenarios",
            note: "22 regions, 10,000 rpm, 200 cycles, 5 seeds. Parameters that the paper omits were fitted to its figures.\n\
                   Utilization is of the rate handed out, then of the budget or the demand, whichever is less.",
            header: row(
                "allocator",
                [
                    "high served %",
                    "utilization %",
                    "of usable %",
                    "fairness",
                    "cycles to settle",
                ],
            ),
            rows: Allocator::ALL
                .map(|allocator| row(allocator, cells(allocator)))
                .into(),
        }
    }

    fn high_served(&self) -> Table {
        let mut table = self.by_allocator(
            "High class served, %",
            "Legitimate requests only. ± is the widest 95% confidence interval in the row.\n\
             \"surge, frozen\" stops learning when the attack starts; the shipped surge never knows when that is.",
            |sample| sample.high,
        );
        table
            .rows
            .insert(3, row("surge, frozen", with_mean(&self.surge_frozen)));
        table
    }

    fn best_effort_served(&self) -> Table {
        self.by_allocator(
            "Best-effort class served, %",
            "The attack's requests included, as the paper counts it.",
            |sample| sample.best_effort,
        )
    }

    fn by_allocator(&self, title: &'static str, note: &'static str, metric: Metric) -> Table {
        let estimates = |allocator| {
            self.scenarios
                .map(|scenario| self.fresh(scenario, allocator).estimate(metric))
        };
        Table {
            title,
            note,
            header: row("allocator", self.scenarios.into_iter().chain(["mean", "±"])),
            rows: Allocator::ALL
                .map(|allocator| row(allocator, with_mean(&estimates(allocator))))
                .into(),
        }
    }

    fn stale(&self) -> Table {
        let metrics: [Metric; 2] = [|sample| sample.high, |sample| sample.utilization];
        let cell = |allocator, metric, age| {
            let means = self
                .scenarios
                .map(|scenario| self.aged(scenario, allocator, age).estimate(metric).mean);
            format!("{:.1}", mean(means))
        };
        let cells = |allocator| {
            metrics
                .into_iter()
                .flat_map(move |metric| (0..=MAX_AGE).map(move |age| cell(allocator, metric, age)))
        };
        Table {
            title: "On old demand",
            note: "Percent, over the 8 scenarios, when each split is made from the demand of 1 or 2 cycles before.",
            header: row(
                "allocator",
                [
                    "high served",
                    "1 old",
                    "2 old",
                    "utilization",
                    "1 old",
                    "2 old",
                ],
            ),
            rows: Allocator::ALL
                .map(|allocator| row(allocator, cells(allocator)))
                .into(),
        }
    }

    fn sweep(&self) -> Table {
        let cells = |gains: &[Estimate; 11]| {
            gains
                .map(|gain| signed(gain.mean, 2))
                .into_iter()
                .chain([widest(gains)])
        };
        let parts = (0..=10).map(|tenths| format!("{:.1}", f64::from(tenths) / 10.0));
        Table {
            title: "What borrowing gains",
            note: "Points of high class served, two-level minus no-borrowing, by the part of the attack classed as high.",
            header: row("scenario", parts.chain(["±".to_owned()])),
            rows: self
                .sweeps
                .iter()
                .map(|(scenario, gains)| row(scenario, cells(gains)))
                .collect(),
        }
    }

    fn other_cases(&self) -> Table {
        let cells = |case| {
            let runs = Policy::ALL.map(|policy| self.fresh(case, Allocator::Shipped(policy)));
            let [two_level, _, surge] = runs;
            let gain = surge.gain_over(two_level);
            let cell = |runs: &Runs| {
                let (fleet, worst) = (runs.estimate(|sample| sample.high), runs.worst_region());
                format!("{:.1} ({:.0})", fleet.mean, worst.mean)
            };
            runs.map(cell)
                .into_iter()
                .chain([signed(gain.mean, 1), widest(&[gain])])
        };
        Table {
            title: "Cases beyond the paper",
            note: "Percent of the high class served in the fleet, and (in the region that fared worst).",
            header: row(
                "case",
                Policy::ALL
                    .map(Policy::name)
                    .into_iter()
                    .chain(["surge gains", "±"]),
            ),
            rows: self
                .other_cases
                .iter()
                .map(|case| row(case, cells(case)))
                .collect(),
        }
    }
}

fn with_mean(estimates: &[Estimate; 8]) -> impl Iterator<Item = String> {
    let means = estimates.map(|estimate| estimate.mean);
    let figures = means.into_iter().chain([mean(means)]);
    figures
        .map(|value| format!("{value:.1}"))
        .chain([widest(estimates)])
}

fn widest(estimates: &[Estimate]) -> String {
    format!(
        "{:.2}",
        range(estimates.iter().map(|estimate| estimate.ci)).1
    )
}
