//! Gives a request its cost: by its path, unless a header or metadata states a higher one.

use tidegate_allocator::Share;
use tidegate_protocol::config::{Charge, Config, Costs};
use tidegate_protocol::limits;
use tidegate_protocol::matching::{Facts, Source, View};

use super::cors;

/// `None` if the request is exempt, or its budget is unlimited.
#[inline(always)]
pub fn of(config: &Config, index: usize, request: &View<'_, impl Facts>) -> Option<u32> {
    let budget = &config.budgets[index];
    if budget.is_unlimited || cors::is_exempt(config, request.facts) {
        return None;
    }
    under(&budget.costs, request, || least_burst(config, index))
}

/// `None` if its path is exempt. A stated cost counts as a `burst` at most, so that one request
/// cannot shut others out for longer than that takes to refill.
#[inline(always)]
pub fn under(
    costs: &Costs,
    request: &View<'_, impl Facts>,
    burst: impl FnOnce() -> u32,
) -> Option<u32> {
    let by_path = if costs.paths.is_empty() {
        1
    } else {
        match costs.paths.charge(request.path()) {
            Charge::Exempt => return None,
            Charge::Cost(cost) => cost,
        }
    };
    Some(costs.source.as_ref().map_or(by_path, |source| {
        by_path.max(stated(source, request.facts).min(burst()).min(limits::COST))
    }))
}

/// Whether a budget's `exempt` has the request's path.
pub fn is_exempt(config: &Config, index: usize, request: &View<'_, impl Facts>) -> bool {
    config.budgets[index].costs.paths.charge(request.path()) == Charge::Exempt
}

/// Of a budget, and of those above it that charge the same and refuse anything.
pub fn least_burst(config: &Config, index: usize) -> u32 {
    let parent = |index: usize| config.budgets[index].tree_parent();
    let above = std::iter::successors(parent(index), |&index| parent(index));
    let binding = (above.map(|it| &config.budgets[it])).filter(|it| it.enforced > Share::NONE);
    let least = binding.fold(config.budgets[index].burst, |least, b| least.min(b.burst));
    least.try_into().unwrap_or(u32::MAX)
}

/// The largest number in any list, so that a client gains nothing by adding its own.
#[inline(never)]
fn stated(source: &Source, facts: &impl Facts) -> u32 {
    let number = |item: &[u8]| str::from_utf8(item).ok()?.trim().parse::<f64>().ok();
    let mut most = 0.0;
    source.for_each(facts, |text| {
        most = (text.split(|&byte| byte == b',').filter_map(number)).fold(most, f64::max);
    });
    most.ceil() as u32
}

#[cfg(test)]
mod tests {
    use tidegate_protocol::matching::Kind;

    use super::*;

    #[test]
    fn a_repeated_header_costs_its_largest_value() {
        let source = Kind::Header("x-cost".into()).into();
        let cost = |lines: [&str; 2]| stated(&source, &&lines.map(|line| ("x-cost", line))[..]);
        assert_eq!(cost(["1, 40 ,junk,-3", "7"]), 40);
        assert_eq!(cost(["99999999999999", ""]), u32::MAX);
        assert_eq!(cost(["2.5", "NaN"]), 3);
        assert_eq!(cost(["too dear", ","]), 0);
    }
}
