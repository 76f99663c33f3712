//! Trials as Markdown tables.

use crate::case::{Setup, Traffic};
use crate::trial::{Figure, Trial};

const CPU: Figure = |turn| turn.cpu_micros;
const THROUGHPUT: Figure = |turn| turn.answers.per_second;
const P50: Figure = |turn| turn.answers.p50_micros;
const P99: Figure = |turn| turn.answers.p99_micros;

/// The most that an admitted request may cost in the first set-up, as a multiple of the second.
const TARGETS: [(Setup, Setup, f64); 4] = [
    (Setup::Tidegate, Setup::Empty, 1.10),
    (Setup::Tidegate, Setup::Local, 1.30),
    (Setup::Tidegate, Setup::Remote, 0.50),
    (Setup::Large, Setup::Tidegate, 1.03),
];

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

/// Each target that the trials bear on, judged by the median, and the twins for comparison.
pub fn targets(trials: &[Trial]) -> String {
    let targets = TARGETS.map(|(setup, base, most)| (setup, base, Some(most)));
    let mut rows = Vec::new();
    for (setup, base, most) in targets
        .into_iter()
        .chain([(Setup::Twin, Setup::Tidegate, None)])
    {
        for trial in trials {
            if let Traffic::BestEffort | Traffic::High = trial.case.traffic
                && let Some(ratios) = trial.ratios(CPU, setup, base)
            {
                let verdict = match most {
                    Some(most) if ratios.median() <= most => format!("{most:.2}, met"),
                    Some(most) => format!("{most:.2}, **missed**"),
                    None => "none: this is the noise".to_owned(),
                };
                let (pair, case) = (format!("{setup} ÷ {base}"), trial.case.to_string());
                rows.push(vec![pair, case, format!("{ratios:.3}"), verdict]);
            }
        }
    }
    if rows.is_empty() {
        return String::new();
    }
    let head = ["CPU a request", "case", "ratio", "target"];
    format!("### Targets\n\n{}", table(&head, rows))
}

fn table(head: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> String {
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
        let (setups, turns) = costs.iter().map(|&(s, c)| (s, c.map(turn).into())).unzip();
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
| Tidegate | 30.0 | 2.00 (1.75–2.00) | 0.50 (0.50–0.58) | 1.00 (1.00–1.00) | 4.00 (3.12–4.00) |
| local_ratelimit | 20.0 | 1 | 1 | 1 | 1 |
";
        assert_eq!(super::costs(&trial(Traffic::High, &costs)), expected);
    }

    #[test]
    fn targets_are_judged_by_the_median_of_admitted_traffic() {
        let costs = [
            (Setup::Tidegate, [10.0, 12.0, 14.0]),
            (Setup::Empty, [10.0; 3]),
            (Setup::Local, [10.0; 3]),
        ];
        let trials = [Traffic::High, Traffic::Refused].map(|traffic| trial(traffic, &costs));
        let expected = "\
### Targets

| CPU a request | case | ratio | target |
| --- | --- | --- | --- |
| Tidegate ÷ empty filter | Admitted high, 1 worker | 1.200 (1.100–1.300) | 1.10, **missed** |
| Tidegate ÷ local_ratelimit | Admitted high, 1 worker | 1.200 (1.100–1.300) | 1.30, met |
";
        assert_eq!(targets(&trials), expected);
        assert_eq!(targets(&trials[1..]), "");
    }
}
