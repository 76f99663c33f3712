//! Whether the promises held.

use std::time::Duration;

use tidegate_rig::{Agreement, Tally, Window};

use super::scenario::CEILING;

/// What one run measured.
#[derive(Clone, Copy, Debug)]
pub struct Findings {
    /// The window that came nearest to the ceiling.
    pub tightest: Option<Window>,
    /// The percentage of the budget that was admitted in the attack, once settled.
    pub used: f64,
    /// The longest that the machine stood still in the attack.
    pub stall: Duration,
    /// The high class in the attack, once settled.
    pub high_in_attack: Tally,
    /// Peacetime, and recovery once settled.
    pub calm: Tally,
    pub agreement: Agreement,
    /// Every request of the run.
    pub all: Tally,
    /// The origin's own count.
    pub received: u64,
    /// Proxies in which the module trapped.
    pub traps: usize,
}

struct Promise {
    name: &'static str,
    kept: bool,
    evidence: String,
}

pub fn all_kept(findings: &Findings) -> bool {
    promises(findings).iter().all(|promise| promise.kept)
}

pub fn summary(findings: &Findings) -> String {
    let line = |Promise {
                    name,
                    kept,
                    evidence,
                }| {
        let mark = if kept { "kept" } else { "BROKEN" };
        format!("\n  {mark:<6} {name:<23} {evidence}")
    };
    let (received, demand) = (findings.received, findings.all.demand());
    let lines = promises(findings).map(line).concat();
    let mut summary =
        format!("\nThe origin received {received} of {demand} requests. The promises:{lines}");
    if !all_kept(findings) && CEILING.is_upset_by(findings.stall) {
        let millis = findings.stall.as_millis();
        summary += &format!(
            "\nThis machine stalled for {millis} ms. That loses loans, as an unhealthy network would."
        );
    }
    summary
}

fn promises(findings: &Findings) -> [Promise; 6] {
    let &Findings {
        tightest,
        used,
        high_in_attack,
        calm,
        agreement,
        all,
        received,
        traps,
        ..
    } = findings;
    let promise = |name, kept, evidence| Promise {
        name,
        kept,
        evidence,
    };
    // Windows are made of what clients saw admitted, so the origin must have seen no more.
    let unseen = received.saturating_sub(all.admitted + all.failed);
    let window = match (unseen, tightest) {
        (0, Some(window)) => format!("the tightest window had {window}"),
        (0, None) => "nothing was admitted".to_owned(),
        _ => format!("{unseen} requests reached the origin though they were refused"),
    };
    let (high, offered) = (high_in_attack.served(), calm.demand());
    [
        promise(
            "Never over",
            unseen == 0 && tightest.is_none_or(|window| window.holds()),
            window,
        ),
        promise(
            "Never idle",
            used >= 97.0,
            format!("{used:.1}% of the budget admitted in the attack (at least 97%)"),
        ),
        promise(
            "High class first",
            high >= 99.0,
            format!("{high:.1}% of the high class served in the attack (at least 99%)"),
        ),
        promise(
            "Invisible in peacetime",
            calm.refused * 1000 < offered,
            format!(
                "{} of {offered} refused at 70% of the budget (under 0.1%)",
                calm.refused
            ),
        ),
        promise(
            "Same split everywhere",
            agreement.holds(),
            agreement.to_string(),
        ),
        promise(
            "Never the outage",
            all.failed == 0 && traps == 0,
            format!(
                "{} requests failed, and {traps} proxies trapped",
                all.failed
            ),
        ),
    ]
}

#[cfg(test)]
mod tests {
    use super::*;

    const fn tally(admitted: u64, refused: u64) -> Tally {
        Tally {
            admitted,
            refused,
            failed: 0,
        }
    }

    /// Each figure is the worst that keeps its promise.
    const BARELY: Findings = Findings {
        tightest: Some(Window {
            length: Duration::from_secs(30),
            admitted: 4200,
            allowed: 4200.0,
        }),
        used: 97.0,
        stall: Duration::ZERO,
        high_in_attack: tally(990, 10),
        calm: tally(1999, 1),
        agreement: Agreement {
            epochs: 50,
            same: 50,
            exact: 50,
        },
        all: tally(6000, 7000),
        received: 6000,
        traps: 0,
    };

    #[track_caller]
    fn assert_breaks(name: &str, worsen: impl FnOnce(&mut Findings)) {
        let mut findings = BARELY;
        worsen(&mut findings);
        let summary = summary(&findings);
        assert!(!all_kept(&findings), "{summary}");
        assert!(summary.contains(&format!("BROKEN {name}")), "{summary}");
        assert_eq!(summary.matches("BROKEN").count(), 1, "{summary}");
    }

    #[test]
    fn one_step_past_a_bound_breaks_that_promise_alone() {
        assert!(all_kept(&BARELY));
        assert_breaks("Never over", |f| f.tightest.as_mut().unwrap().admitted += 1);
        assert_breaks("Never over", |f| f.received += 1);
        assert_breaks("Never idle", |f| f.used = 96.9);
        assert_breaks("High class first", |f| f.high_in_attack.refused += 1);
        assert_breaks("Invisible in peacetime", |f| f.calm = tally(1998, 2));
        assert_breaks("Same split everywhere", |f| f.agreement.same -= 1);
        assert_breaks("Never the outage", |f| f.all.failed = 1);
        assert_breaks("Never the outage", |f| f.traps = 1);
    }

    #[test]
    fn a_stall_is_named_beside_a_broken_promise_and_excuses_nothing() {
        let stalled = Findings {
            stall: Duration::from_millis(450),
            ..BARELY
        };
        assert!(!summary(&stalled).contains("stalled"));
        let idle = Findings {
            used: 90.0,
            ..stalled
        };
        assert!(summary(&idle).contains("stalled for 450 ms") && !all_kept(&idle));
    }

    #[test]
    fn a_phase_without_traffic_keeps_no_promise() {
        assert_breaks("High class first", |f| f.high_in_attack = tally(0, 0));
        assert_breaks("Invisible in peacetime", |f| f.calm = tally(0, 0));
    }
}
