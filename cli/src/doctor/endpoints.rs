//! Checks an endpoint, and the routes between its region and the others.

use tidegate_protocol::status::{NoticeKind, ProblemKind, Reach, RegionStatus, State, Status};

use super::report::{Report, Section};
use super::survey::Endpoint;

pub fn examine(Endpoint { pod, status }: &Endpoint, report: &mut Report) {
    let mut section = report.about(format!("endpoint {}", pod.metadata));
    let status = match status {
        Ok(status) => status,
        Err(error) if pod.is_ready() => {
            return section.fail(
                "endpoint",
                format!("its status cannot be read: {error:#}"),
                "allow `get` and `create` on pods/portforward, as `kubectl port-forward` needs",
            );
        }
        Err(_) => {
            let cause = pod.waits_for().map(|reason| format!(": {reason}"));
            return section.fail(
                "endpoint",
                format!("it is not ready{}", cause.unwrap_or_default()),
                "`kubectl describe pod` says why; it needs its image and the key's Secret",
            );
        }
    };
    if status
        .notices
        .iter()
        .any(|it| it.kind == NoticeKind::StandingBy)
    {
        return section.pass("endpoint", "it stands by for its twin");
    }
    match status.state {
        State::Serving => section.pass("endpoint", format!("it serves {}", status.region)),
        _ => section.warn("endpoint", "it does not serve yet"),
    }
    routes(status, &mut section);
    for problem in &status.problems {
        match problem.kind {
            // Every pod that is shut down causes this; one that runs has checks of its own.
            ProblemKind::SilentProxy => section.warn("status", &problem.message),
            _ if peers(status).any(|peer| peer.name == problem.subject) => {
                section.fail("route", &problem.message, &problem.fix);
            }
            _ => section.fail("status", &problem.message, &problem.fix),
        }
    }
    for notice in &status.notices {
        section.warn("status", &notice.message);
    }
}

fn peers(status: &Status) -> impl Iterator<Item = &RegionStatus> {
    status.regions.iter().filter(|it| it.reach != Reach::Own)
}

/// A route that is down is among the problems, once the endpoint has run for some epochs.
fn routes(status: &Status, section: &mut Section) {
    let is_troubled = |name: &str| status.problems.iter().any(|it| it.subject == name);
    for peer in peers(status).filter(|peer| !is_troubled(&peer.name)) {
        let hears_us = peer.hears.iter().flatten().any(|it| *it == status.region);
        if peer.reach == Reach::Direct && hears_us {
            section.pass("route", format!("it and {} hear each other", peer.name));
        } else {
            section.warn("route", format!("it and {} have yet to meet", peer.name));
        }
    }
}
