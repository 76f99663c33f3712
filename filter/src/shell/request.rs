//! One HTTP request: its budget, class and cost, and what becomes of it.

use std::rc::Rc;

use proxy_wasm::hostcalls;
use proxy_wasm::traits::{Context, HttpContext};
use proxy_wasm::types::{Action, MapType};
use tidegate_protocol::config::{AccessLog, Budget, Charge, Classing, RateLimitHeaders, Source};
use tidegate_protocol::{Class, limits};

use super::host::{self, Host};
use super::reply;
use super::root::Filter;
use crate::{Decision, Verdict};

pub struct Request {
    filter: Option<Rc<Filter>>,
    /// The budget and verdict to tell the client of in the origin's response.
    to_tell: Option<(usize, Verdict)>,
}

impl Request {
    pub fn new(filter: Option<Rc<Filter>>) -> Self {
        Self {
            filter,
            to_tell: None,
        }
    }
}

impl Context for Request {}

// The build drops the exports of the other callbacks: see scripts/trim_exports.py.
impl HttpContext for Request {
    fn on_http_request_headers(&mut self, _: usize, _: bool) -> Action {
        let Some(filter) = &self.filter else {
            return Action::Continue;
        };
        let config = filter.plugin.config();
        let Some(index) = config.budget_for(&header(":authority").unwrap_or_default()) else {
            return Action::Continue;
        };
        let (budget, class) = (&config.budgets[index], class_of(&config.class));
        let verdict = cost_of(budget).map(|cost| {
            (filter.worker.borrow_mut()).admit(&mut Host, index, class, cost, host::now())
        });

        let decision = verdict.map(|verdict| verdict.decision);
        let is_logged = match config.access_log {
            AccessLog::All => true,
            AccessLog::Refusals => decision.is_some_and(|d| d != Decision::Admitted),
            AccessLog::None => false,
        };
        if is_logged {
            annotate(budget, class, decision.map_or("exempt", Decision::name));
        }
        if let Some(refused) = verdict.filter(|v| v.decision == Decision::Refused) {
            reply::refuse(config, budget, refused, header("content-type").as_deref());
            return Action::Pause;
        }
        pass_on(&config.class, class);
        // A budget in shadow is invisible to clients.
        if config.rate_limit_headers != RateLimitHeaders::None && budget.enforced.millionths() > 0 {
            self.to_tell = verdict.map(|verdict| (index, verdict));
        }
        Action::Continue
    }

    fn on_http_response_headers(&mut self, _: usize, _: bool) -> Action {
        if let (Some((index, verdict)), Some(filter)) = (self.to_tell.take(), &self.filter) {
            let config = filter.plugin.config();
            reply::advise(config, &config.budgets[index], verdict);
        }
        Action::Continue
    }
}

/// The first value of a request header.
fn header(name: &str) -> Option<Vec<u8>> {
    let value = hostcalls::get_map_value_bytes(MapType::HttpRequestHeaders, name);
    value.ok().flatten()
}

/// Every value of a request header, joined by commas. It is slower than [`header`].
fn joined_header(name: &str) -> Option<Vec<u8>> {
    host::property(vec!["request", "headers", name])
}

fn metadata(path: &[String]) -> Option<Vec<u8>> {
    let keys = path.iter().map(String::as_str);
    host::property(
        ["metadata", "filter_metadata"]
            .into_iter()
            .chain(keys)
            .collect(),
    )
}

fn class_of(classing: &Classing) -> Class {
    let is_high = |value: Option<Vec<u8>>| value.is_some_and(|value| classing.is_high(&value));
    let is_high = match &classing.source {
        // The first value may be the client's own, with the classifier's after it.
        Source::Header(name) => is_high(header(name)) && is_high(joined_header(name)),
        Source::Metadata(path) => is_high(metadata(path)),
    };
    if is_high {
        Class::High
    } else {
        Class::BestEffort
    }
}

/// `None` if the request is exempt.
fn cost_of(budget: &Budget) -> Option<u32> {
    let by_path = if budget.paths.is_empty() {
        1
    } else {
        match budget.paths.charge(&header(":path").unwrap_or_default()) {
            Charge::Exempt => return None,
            Charge::Cost(cost) => cost,
        }
    };
    let stated = budget.cost_source.as_ref().and_then(|source| match source {
        Source::Header(name) => crate::cost::from_text(&joined_header(name)?),
        Source::Metadata(path) => crate::cost::from_metadata(&metadata(path)?),
    });
    Some(by_path.max(stated.unwrap_or(0).min(limits::COST)))
}

/// Leaves the decision in the filter state, where access logs can read it.
fn annotate(budget: &Budget, class: Class, decision: &str) {
    let facts = [
        ("tidegate.budget", budget.name.as_str()),
        ("tidegate.class", class.name()),
        ("tidegate.decision", decision),
    ];
    for (key, value) in facts {
        host::set_state(key, value);
    }
}

fn pass_on(classing: &Classing, class: Class) {
    if let (true, Source::Header(name)) = (classing.strip, &classing.source) {
        let _ = hostcalls::remove_map_value(MapType::HttpRequestHeaders, name);
    }
    if let Some(name) = &classing.forward {
        let _ = hostcalls::set_map_value(MapType::HttpRequestHeaders, name, Some(class.name()));
    }
}
