//! Seeded properties of a proxy that enforces its budgets alone.

use proptest::prelude::*;
use serde_json::{Value, json};
use tidegate_filter::{BareHttp, BudgetClaim, Decision, Verdict};
use tidegate_protocol::{Class, Span};

use crate::absurd::seeded;
use crate::lone::Proxy;

impl Proxy {
    fn of(budgets: &Value) -> Self {
        Self::new(&json!({"budgets": budgets}))
    }

    fn decide(&mut self, budget: usize, class: Class, cost: u32, after: Span) -> Verdict {
        self.now = self.now + after;
        let (mut http, cost) = (BareHttp::new(0, self.now), Some(cost));
        let request = BudgetClaim {
            budget,
            class,
            cost,
        }
        .into();
        let ruling = self.worker.on_request(&mut self.data, &mut http, request);
        (ruling.outcome.verdict()).expect("a proxy that is alone holds nothing")
    }

    fn admitted_of(&mut self, count: usize, budget: usize) -> usize {
        let send = |_: &usize| {
            self.decide(budget, Class::High, 1, Span::ZERO).decision == Decision::Admitted
        };
        (0..count).filter(send).count()
    }
}

#[test]
fn a_request_that_is_refused_above_gets_back_what_it_paid_below() {
    let mut proxy = Proxy::of(&json!([
        {"domains": "a", "rate": "1/day", "burst": 10, "within": "origin"},
        {"name": "origin", "rate": "4/min", "burst": 4},
    ]));
    let mut admitted = Vec::new();
    for _ in 0..4 {
        admitted.push(proxy.admitted_of(50, 0));
        proxy.now = proxy.now + Span::MINUTE;
    }
    assert_eq!(admitted, [4, 4, 2, 0]);
}

#[test]
fn one_budget_alone_can_spend_the_whole_burst_of_the_one_above() {
    let mut proxy = Proxy::of(&json!([
        {"domains": "a", "rpm": 600, "burst": 100, "within": "origin"},
        {"domains": "b", "rpm": 600, "burst": 100, "within": "origin"},
        {"name": "origin", "rpm": 600, "burst": 100},
    ]));
    assert_eq!(proxy.admitted_of(120, 0), 100);
}

#[test]
fn a_refused_costly_request_withholds_nothing_that_was_in_the_bucket() {
    let mut proxy = Proxy::of(&json!([{"domains": "a", "rpm": 1, "burst": 20, "high_share": 1}]));
    assert_eq!(proxy.admitted_of(14, 0), 14);
    assert_eq!(
        proxy.decide(0, Class::High, 10, Span::ZERO).decision,
        Decision::Refused
    );
    assert_eq!(proxy.admitted_of(10, 0), 6);
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn whoever_waits_as_long_as_they_are_told_is_admitted(
        rate in prop::sample::select(&["10/day", "7/h", "1/min", "600/min"][..]),
        burst in prop::sample::select(&[1, 3, 10, 100][..]),
        high_share in prop::sample::select(&[0.0, 0.1, 0.75, 1.0][..]),
        requests in prop::collection::vec((any::<bool>(), prop::sample::select(&[1, 1, 2, 10, 70][..])), 1..40),
    ) {
        let budget = json!([{"domains": "a", "rate": rate, "burst": burst, "high_share": high_share}]);
        let mut proxy = Proxy::of(&budget);
        for (index, &(is_high, cost)) in requests.iter().enumerate() {
            let class = if is_high { Class::High } else { Class::BestEffort };
            let verdict = proxy.decide(0, class, cost, Span::from_millis(101));
            if verdict.decision == Decision::Refused && index % 3 == 0 {
                let again = proxy.decide(0, class, cost, verdict.reset);
                prop_assert_eq!(again.decision, Decision::Admitted, "request {} after {:?}", index, verdict);
            }
        }
    }
}
