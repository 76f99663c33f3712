//! Puts into words why the filter's rules made of a request what they did.

use tidegate_allocator::{Rate, Share};
use tidegate_filter::BudgetClaim;
use tidegate_protocol::Class;
use tidegate_protocol::Span;
use tidegate_protocol::Unit;
use tidegate_protocol::config::{Charge, Config, Scope, Window};
use tidegate_protocol::matching::{Fit, PathPattern, Readings, View};

use super::Reason;
use super::probe::Probe;

/// No more are named of the budgets, or of the quotas, that cover the host and were passed over.
pub const MOST_RIVALS: usize = 5;

pub fn all(
    config: &Config,
    probe: &Probe,
    request: Option<BudgetClaim>,
    costs_above: &[u32],
    has_quotas: bool,
) -> Vec<Reason> {
    let reason = |about, answer: String, why: String| Reason { about, answer, why };
    let Some(request) = request else {
        let outcome = if has_quotas {
            ""
        } else {
            ", so it passes untouched"
        };
        let why = format!("no budget covers it at {}{outcome}", probe.authority);
        let none = reason("budget", "none".to_owned(), why);
        return [none]
            .into_iter()
            .chain(rivals(config, probe, &[]))
            .collect();
    };
    let chain: Vec<usize> = config.chain(request.budget).collect();
    let mut reasons = vec![reason(
        "budget",
        terms(config, chain[0]),
        matched(config, chain[0], probe),
    )];
    let mut costs_above = costs_above.iter();
    reasons.extend(chain.windows(2).map(|pair| {
        let [inner, outer] = [pair[0], pair[1]].map(|index| &config.budgets[index]);
        let mut why = format!(
            "{} is within it, so a request needs room here too",
            inner.name
        );
        if let Some(&cost) = inner.entry.and_then(|_| costs_above.next()) {
            why += &format!(", and costs {}", amount(outer.unit, cost));
        }
        reason("within", terms(config, pair[1]), why)
    }));
    reasons.extend(rivals(config, probe, &chain));
    let unit = config.budgets[request.budget].unit;
    let cost = (request.cost).map_or("exempt".to_owned(), |cost| amount(unit, cost));
    reasons.extend([
        reason(
            "class",
            request.class.to_string(),
            classed(config, probe, request.class),
        ),
        reason("cost", cost, costed(config, probe, request)),
    ]);
    reasons
}

/// What a request pays, if the config's `cost` gives it so much.
pub fn amount(unit: Unit, cost: u32) -> String {
    match (unit, cost) {
        (Unit::Requests, _) => cost.to_string(),
        (Unit::Tokens, 1) => "the tokens that its response uses".to_owned(),
        (Unit::Tokens, _) => format!("{cost} tokens, until its response states its usage"),
    }
}

pub fn rate(
    Window {
        requests, seconds, ..
    }: Window,
) -> String {
    match Span::UNITS.iter().find(|unit| unit.1 == seconds) {
        Some((unit, _)) => format!("{requests}/{unit}"),
        None => format!("{requests}/{seconds}s"),
    }
}

fn terms(config: &Config, index: usize) -> String {
    let budget = &config.budgets[index];
    if budget.is_unlimited {
        return format!("{}: unlimited", budget.name);
    }
    let rate = match budget.rate {
        Rate::ZERO => "blocked".to_owned(),
        _ => budget.unit.in_rate(&rate(budget.window)),
    };
    let burst = (budget.burst > 0).then(|| format!(", burst {}", budget.burst));
    let mode = match budget.enforced {
        Share::ALL => String::new(),
        Share::NONE => ", in shadow".to_owned(),
        part => format!(", {}% enforced", f64::from(part.millionths()) / 1e4),
    };
    format!("{}: {rate}{}{mode}", budget.name, burst.unwrap_or_default())
}

fn matched(config: &Config, index: usize, probe: &Probe) -> String {
    let (scope, domain) = (
        &config.budgets[index].scope,
        covering_domain(config, index, probe),
    );
    let mut parts = vec![format!("the domain {}", domain.unwrap_or_default())];
    parts.extend(covering_path(scope, probe).map(|prefix| format!("the path {prefix}")));
    parts.extend((!scope.methods.is_empty()).then(|| format!("the method {}", probe.method)));
    parts.extend(
        scope
            .when
            .iter()
            .map(|it| format!("the condition that {it}")),
    );
    let request = View::new(probe);
    let others =
        (0..config.budgets.len()).filter(|&it| covering_domain(config, it, probe).is_some());
    let mut others = others.map(|other| &config.budgets[other].scope);
    let how = if request.path().plain().is_none() && others.clone().any(|it| !it.paths.is_empty()) {
        "origins read this path in several ways, and it is the strictest that could cover it"
    } else if others.any(|it| it.conditions_fit(&request) == Fit::Maybe) {
        "the request has values that differ, and it is the strictest that could cover it"
    } else {
        "it is the most specific that covers the request"
    };
    format!("{how}, by {}", parts.join(" and "))
}

/// The first of a scope's conditions that the request does not meet, and why.
pub fn unmet(scope: &Scope, probe: &Probe) -> Option<String> {
    let request = View::new(probe);
    let condition = scope.when.iter().find(|it| it.fit(&request) == Fit::No)?;
    let instead = probe.says(&condition.source);
    Some(format!("it applies only when {condition}, and {instead}"))
}

fn rivals(config: &Config, probe: &Probe, chosen: &[usize]) -> Vec<Reason> {
    let is_rival =
        |index: &usize| !chosen.contains(index) && covering_domain(config, *index, probe).is_some();
    let rival = |index: usize| {
        let scope = &config.budgets[index].scope;
        let why = if !scope.covers_method(probe.method.as_bytes()) {
            format!("it is only for {}", scope.methods.join(", "))
        } else if !scope.paths.is_empty() && covering_path(scope, probe).is_none() {
            let paths = Vec::from_iter(scope.paths.iter().map(PathPattern::text));
            format!("it is only for {}", paths.join(", "))
        } else if let Some(why) = unmet(scope, probe) {
            why
        } else {
            "it covers the request too, but is less specific, or more lenient for an odd request"
                .to_owned()
        };
        Reason {
            about: "not",
            answer: config.budgets[index].name.clone(),
            why,
        }
    };
    let rivals = (0..config.budgets.len()).filter(is_rival);
    rivals.take(MOST_RIVALS).map(rival).collect()
}

fn classed(config: &Config, probe: &Probe, class: Class) -> String {
    let Some(source) = &config.class.source else {
        return "the config has no classes, so all requests are one".to_owned();
    };
    let says = probe.says(source);
    match (probe.shown(source), class) {
        (None, _) => says,
        (Some(_), Class::High) => format!("{says}, which is in `class.high`"),
        (Some(_), Class::BestEffort) => format!("{says}, which is not in `class.high`"),
    }
}

fn costed(config: &Config, probe: &Probe, request: BudgetClaim) -> String {
    let budget = &config.budgets[request.budget];
    if budget.is_unlimited {
        return "its budget is unlimited, and counts nothing".to_owned();
    }
    let readings = Readings::of(probe.path.as_bytes());
    let by_path = budget.costs.paths.charge(&readings);
    let source = budget.costs.source.as_ref();
    let stated = source.and_then(|source| probe.shown(source).map(|_| probe.says(source)));
    let path = match by_path {
        Charge::Cost(_) if !budget.costs.paths.is_empty() && readings.plain().is_none() => {
            "origins read this path in several ways, and that is the most that any costs"
        }
        Charge::Cost(1) if budget.unit == Unit::Tokens => "an estimate is reserved meanwhile",
        Charge::Cost(1) => "no prefix in `cost.paths` makes it more",
        Charge::Cost(_) => "that is what `cost.paths` gives its path",
        Charge::Exempt => return "its path is under `exempt`".to_owned(),
    };
    match (request.cost, stated) {
        (None, _) => "it is a preflight, and `cors.exempt_preflights` is set".to_owned(),
        (Some(cost), Some(stated)) if Charge::Cost(cost) > by_path => {
            format!("{stated}; a stated cost counts as a burst at most")
        }
        (_, Some(stated)) => format!("{path}; {stated}, which does not raise it"),
        (_, None) => path.to_owned(),
    }
}

fn covering_domain<'a>(config: &'a Config, index: usize, probe: &Probe) -> Option<&'a str> {
    config.budgets[index].domain_for(probe.authority.as_bytes())
}

/// The longest of its patterns that the path is under, as it is typed but for its case.
fn covering_path<'a>(scope: &'a Scope, probe: &Probe) -> Option<&'a PathPattern> {
    let path = probe.path.split('?').next().unwrap_or_default();
    let covering = scope.paths.iter().filter(|it| it.covers(path.as_bytes()));
    covering.max_by_key(|pattern| pattern.text().len())
}
