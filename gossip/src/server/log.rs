//! The log: one JSON object a line on stderr, written when something changes.

use std::collections::{BTreeMap, BTreeSet};
use std::convert::Infallible;
use std::time::{Duration, Instant};

use tidegate_protocol::status::{Notice, NoticeKind, Problem, ProblemKind};
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use super::counters::Totals;
use super::shared::Shared;

/// Strangers decide how many rejections there are, so each reason gets a line this often at most.
const REJECTION_INTERVAL: Duration = Duration::from_secs(60);

/// Starts the log, and makes any panic end the process: a restart is safe, and half an endpoint
/// that still answers its health checks is not.
pub fn open() {
    let lines = tracing_subscriber::fmt::layer()
        .json()
        .flatten_event(true)
        .with_target(false)
        .with_current_span(false)
        .with_span_list(false)
        .log_internal_errors(false)
        .with_writer(std::io::stderr);
    let ours = Targets::new().with_target(env!("CARGO_CRATE_NAME"), Level::INFO);
    tracing_subscriber::registry().with(lines).with(ours).init();
    std::panic::set_hook(Box::new(|panic| {
        tracing::error!(%panic, "panicked");
        std::process::abort();
    }));
}

/// The name of a kind or a state, as `/v1/status` spells it.
pub fn spelled(variant: impl serde::Serialize) -> String {
    match serde_json::to_value(variant) {
        Ok(serde_json::Value::String(name)) => name,
        _ => String::new(),
    }
}

/// Looks once an epoch for what has changed.
pub async fn follow(shared: &Shared) -> Infallible {
    let mut logged = Logged::default();
    loop {
        tokio::time::sleep(shared.epoch).await;
        logged.note_problems(shared.with(|endpoint, now| endpoint.problems(now)));
        logged.note_notices(shared.with(|endpoint, now| endpoint.notices(now)));
        let totals = shared.counters.totals().clone();
        logged.note_rejections(&totals);
    }
}

/// What the log has already said.
#[derive(Default)]
struct Logged {
    /// A message holds ages and counts that change, so it is no part of a problem's identity.
    problems: BTreeSet<(ProblemKind, String)>,
    notices: BTreeSet<(NoticeKind, String)>,
    rejections: BTreeMap<&'static str, (u64, Instant)>,
}

impl Logged {
    fn note_problems(&mut self, problems: Vec<Problem>) {
        let mut gone = std::mem::take(&mut self.problems);
        for problem in problems {
            let identity = (problem.kind, problem.subject.clone());
            if !gone.remove(&identity) && !self.problems.contains(&identity) {
                tracing::warn!(
                    kind = spelled(problem.kind),
                    subject = problem.subject,
                    detail = problem.message,
                    fix = problem.fix,
                    "problem appeared"
                );
            }
            self.problems.insert(identity);
        }
        for (kind, subject) in gone {
            tracing::info!(kind = spelled(kind), subject, "problem cleared");
        }
    }

    fn note_notices(&mut self, notices: Vec<Notice>) {
        let mut gone = std::mem::take(&mut self.notices);
        for notice in notices {
            let identity = (notice.kind, notice.subject.clone());
            if !gone.remove(&identity) {
                let (kind, subject, detail) =
                    (spelled(notice.kind), notice.subject, notice.message);
                if notice.kind == NoticeKind::StandingBy {
                    tracing::info!(kind, subject, detail, "notice appeared");
                } else {
                    tracing::warn!(kind, subject, detail, "notice appeared");
                }
            }
            self.notices.insert(identity);
        }
        for (kind, subject) in gone {
            tracing::info!(kind = spelled(kind), subject, "notice cleared");
        }
    }

    fn note_rejections(&mut self, totals: &Totals) {
        for (&reason, &(total, latest)) in &totals.rejected {
            let count = match self.rejections.get(reason) {
                None => total,
                Some((said, at)) if at.elapsed() >= REJECTION_INTERVAL => total - said,
                Some(_) => 0,
            };
            if count > 0 {
                tracing::warn!(reason, count, detail = %latest, "refused requests");
                self.rejections.insert(reason, (total, Instant::now()));
            }
        }
    }
}
