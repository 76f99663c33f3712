//! What the paper claims, each checked against these runs.

use super::Allocator::{
    self, DivideByBreach, LpOneClass, LpReserved, LpTwoClass, NoBorrowing, Proportional,
    StaticUniform,
};
use super::estimate::range;
use super::run::Metric;
use super::table::{row, signed, span};
use super::{Evaluation, Table};

const TWO_LEVEL: Allocator = Allocator::TWO_LEVEL;
const MAX_MIN: Allocator = Allocator::MAX_MIN;
/// How far a percentage may be from the paper's, in points.
const TOLERANCE: f64 = 1.5;

struct Claim {
    what: String,
    paper: String,
    ours: String,
    reproduced: bool,
}

impl Claim {
    fn new(
        what: impl Into<String>,
        paper: impl Into<String>,
        ours: String,
        reproduced: bool,
    ) -> Self {
        Self {
            what: what.into(),
            paper: paper.into(),
            ours,
            reproduced,
        }
    }

    fn percent(what: String, paper: f64, ours: f64) -> Self {
        Self::new(
            what,
            paper.to_string(),
            format!("{ours:.1}"),
            near(paper, ours),
        )
    }

    fn count(what: &str, paper: usize, gains: [f64; 8], counts: fn(f64) -> bool) -> Self {
        let ours = gains.into_iter().filter(|&gain| counts(gain)).count();
        Self::new(
            what,
            format!("{paper} of 8"),
            format!("{ours} of 8"),
            ours == paper,
        )
    }

    /// Gains from borrowing are small, so they must come within a fifth, or a tenth of a point.
    fn gain(what: String, paper: f64, ours: (f64, f64)) -> Self {
        let close = |gain: f64| (gain - paper).abs() <= (paper / 5.0).max(0.1);
        Self::new(
            what,
            paper.to_string(),
            span(ours, 2),
            close(ours.0) && close(ours.1),
        )
    }
}

fn near(paper: f64, ours: f64) -> bool {
    (paper - ours).abs() <= TOLERANCE
}

impl Evaluation {
    pub(super) fn claims(&self) -> Table {
        let groups = [
            self.on_service(),
            self.on_rankings(),
            self.on_borrowing(),
            self.on_utilization(),
            self.on_stability(),
        ];
        let cells = |claim: Claim| {
            let verdict = if claim.reproduced { "yes" } else { "no" };
            row(claim.what, [claim.paper.as_str(), &claim.ours, verdict])
        };
        Table {
            title: "The paper's claims",
            note: "A percentage is reproduced within 1.5 points, a gain from borrowing within a fifth or 0.1 point,\n\
                   fairness within 0.01, and 100% only if ours rounds to it.\n\
                   Agreement with a figure that parameters were fitted to is no independent check.",
            header: row("claim", ["paper", "ours", "reproduced"]),
            rows: groups.into_iter().flatten().map(cells).collect(),
        }
    }

    fn on_service(&self) -> Vec<Claim> {
        let high = [
            (TWO_LEVEL, "concentrated", 80.5),
            (TWO_LEVEL, "distributed", 66.0),
            (TWO_LEVEL, "pulse", 93.1),
            (NoBorrowing, "pulse", 91.6),
            (MAX_MIN, "concentrated", 89.4),
            (LpOneClass, "pulse", 91.8),
            (LpReserved, "concentrated", 86.6),
            (LpReserved, "pulse", 93.2),
            (LpTwoClass, "concentrated", 86.0),
            (LpTwoClass, "pulse", 90.7),
        ]
        .map(|(allocator, scenario, paper)| {
            Claim::percent(
                format!("{allocator}: high served, {scenario}"),
                paper,
                self.high(scenario, allocator),
            )
        });
        let best_effort = [
            (TWO_LEVEL, "concentrated", 40.8),
            (TWO_LEVEL, "rotating", 44.3),
            (TWO_LEVEL, "contention", 44.2),
            (MAX_MIN, "concentrated", 30.5),
            (MAX_MIN, "rotating", 34.4),
            (MAX_MIN, "contention", 35.7),
        ]
        .map(|(allocator, scenario, paper)| {
            let ours = self
                .fresh(scenario, allocator)
                .estimate(|sample| sample.best_effort);
            Claim::percent(
                format!("{allocator}: best-effort served, {scenario}"),
                paper,
                ours.mean,
            )
        });
        let ranges = [
            (TWO_LEVEL, (66.0, 93.0)),
            (MAX_MIN, (66.0, 95.0)),
            (LpOneClass, (66.0, 92.0)),
            (LpReserved, (66.0, 93.0)),
            (LpTwoClass, (55.0, 91.0)),
            (Proportional, (55.0, 90.0)),
            (StaticUniform, (59.0, 69.0)),
            (DivideByBreach, (75.0, 98.0)),
        ]
        .map(|(allocator, paper)| {
            let ours = range(self.by_scenario(allocator, |sample| sample.high));
            let reproduced = near(paper.0, ours.0) && near(paper.1, ours.1);
            Claim::new(
                format!("{allocator}: high served, range"),
                span(paper, 0),
                span(ours, 1),
                reproduced,
            )
        });
        high.into_iter().chain(best_effort).chain(ranges).collect()
    }

    fn on_rankings(&self) -> Vec<Claim> {
        let ahead = |gain| gain > 0.0;
        let lead = |what: &str, allocator, other, paper| {
            let ours = range(self.gains(allocator, other)).1;
            Claim::new(what, signed(paper, 1), signed(ours, 1), near(paper, ours))
        };
        let [ours, reserved] = [TWO_LEVEL, LpReserved]
            .map(|allocator| self.by_scenario(allocator, |sample| sample.best_effort));
        let apart = range(
            ours.iter()
                .zip(reserved)
                .map(|(ours, reserved)| (ours - reserved).abs()),
        )
        .1;
        vec![
            Claim::count(
                "two-level serves more high than lp-two-class",
                5,
                self.gains(TWO_LEVEL, LpTwoClass),
                ahead,
            ),
            lead(
                "two-level's widest lead over lp-two-class",
                TWO_LEVEL,
                LpTwoClass,
                12.0,
            ),
            lead(
                "lp-two-class's widest lead over two-level",
                LpTwoClass,
                TWO_LEVEL,
                5.5,
            ),
            Claim::count(
                "lp-reserved serves no less high than lp-two-class",
                8,
                self.gains(LpReserved, LpTwoClass),
                |gain| gain >= 0.0,
            ),
            lead(
                "lp-reserved's widest lead over two-level",
                LpReserved,
                TWO_LEVEL,
                6.1,
            ),
            Claim::count(
                "max-min serves more high than two-level",
                7,
                self.gains(MAX_MIN, TWO_LEVEL),
                ahead,
            ),
            lead(
                "max-min's widest lead over two-level",
                MAX_MIN,
                TWO_LEVEL,
                8.9,
            ),
            Claim::percent(
                "widest best-effort gap, two-level to lp-reserved".into(),
                0.0,
                apart,
            ),
        ]
    }

    fn on_borrowing(&self) -> Vec<Claim> {
        let gains = self
            .scenarios
            .into_iter()
            .zip(self.gains(TWO_LEVEL, NoBorrowing));
        let on = |pulse: bool| {
            range(
                gains
                    .clone()
                    .filter(|(id, _)| (*id == "pulse") == pulse)
                    .map(|(_, gain)| gain),
            )
        };
        let swept = [
            ("pulse", 0..=8, 1.49),
            ("pulse", 9..=9, 1.86),
            ("pulse", 10..=10, 4.05),
            ("distributed", 0..=8, 0.0),
            ("distributed", 10..=10, 8.6),
            ("contention", 0..=8, 0.0),
            ("contention", 10..=10, 6.1),
        ]
        .map(|(scenario, tenths, paper)| {
            let parts = span(
                (*tenths.start() as f64 / 10.0, *tenths.end() as f64 / 10.0),
                1,
            );
            let sweep = self.sweeps.iter().filter(|(id, _)| *id == scenario);
            let ours = range(
                sweep
                    .flat_map(|(_, gains)| &gains[tenths.clone()])
                    .map(|gain| gain.mean),
            );
            Claim::gain(
                format!("borrowing gains, {scenario}, high part {parts}"),
                paper,
                ours,
            )
        });
        let elsewhere = on(false);
        let plain = [
            Claim::gain("borrowing gains, pulse".into(), 1.49, on(true)),
            Claim::new(
                "borrowing gains, the other 7",
                "0–0.1",
                span(elsewhere, 2),
                elsewhere.1 < 0.15,
            ),
        ];
        plain.into_iter().chain(swept).collect()
    }

    fn on_utilization(&self) -> Vec<Claim> {
        let handed_out = [
            (MAX_MIN, 97.0),
            (LpOneClass, 97.0),
            (LpReserved, 97.0),
            (LpTwoClass, 97.0),
            (Proportional, 97.0),
            (StaticUniform, 65.0),
            (DivideByBreach, 7.0),
        ]
        .map(|(allocator, paper)| {
            Claim::percent(
                format!("{allocator}: utilization"),
                paper,
                self.overall(allocator, |sample| sample.utilization),
            )
        });
        let full = |what: &str, metric: Metric| {
            let ours = self.overall(TWO_LEVEL, metric);
            Claim::new(what, "100", format!("{ours:.1}"), ours >= 99.5)
        };
        let two_level = [
            full("two-level: utilization of the usable budget", |sample| {
                sample.usable
            }),
            full("two-level: utilization", |sample| sample.utilization),
        ];
        two_level.into_iter().chain(handed_out).collect()
    }

    fn on_stability(&self) -> Vec<Claim> {
        let fairness = [
            (TWO_LEVEL, (0.97, 0.99)),
            (MAX_MIN, (0.96, 0.99)),
            (LpReserved, (0.96, 0.99)),
            (LpTwoClass, (0.94, 0.99)),
            (StaticUniform, (0.95, 0.95)),
        ]
        .map(|(allocator, paper)| {
            let ours = range(self.by_scenario(allocator, |sample| sample.fairness));
            let reproduced = ours.0 >= paper.0 - 0.01 && ours.1 <= paper.1 + 0.01;
            Claim::new(
                format!("{allocator}: fairness, range"),
                span(paper, 2),
                span(ours, 3),
                reproduced,
            )
        });
        let cycles = |allocator, scenario| self.fresh(scenario, allocator).convergence().mean;
        let two_level = range(self.scenarios.map(|scenario| cycles(TWO_LEVEL, scenario)));
        let proportional = cycles(Proportional, "distributed");
        let unsettled = self.fresh("distributed", DivideByBreach).unsettled();
        let settling = [
            Claim::new(
                "two-level: cycles to settle",
                "1",
                span(two_level, 1),
                two_level.1 < 1.5,
            ),
            Claim::new(
                "proportional: cycles to settle, distributed",
                "59",
                format!("{proportional:.1}"),
                proportional > 30.0,
            ),
            Claim::new(
                "divide-by-breach: runs unsettled, distributed",
                "5 of 5",
                format!("{unsettled} of 5"),
                unsettled == 5,
            ),
        ];
        fairness.into_iter().chain(settling).collect()
    }
}
