//! Seeded properties of a proxy that enforces its budgets alone.

use std::rc::Rc;

use proptest::prelude::*;
use serde_json::{Value, json};
use tidegate_filter::{Decision, Environment, Memory, Plugin, Request, Verdict, Worker};
use tidegate_protocol::{Class, Span, Time};

use crate::absurd::seeded;

struct Proxy {
    worker: Worker,
    data: Memory,
    now: Time,
}

impl Proxy {
    fn new(budgets: &Value) -> Self {
        let json = json!({"budgets": budgets}).to_string();
        let plugin = Plugin::new(json.as_bytes(), Environment::default()).unwrap();
        let now = Time(1_000_000);
        Self {
            worker: Worker::new(Rc::new(plugin), 1, now),
            data: Memory::default(),
            now,
        }
    }

    fn send(&mut self, budget: usize, class: Class, cost: u32, after: Span) -> Verdict {
        self.now = self.now + after;
        let mut request = Request::new(budget, class);
        request.cost = Some(cost);
        let offer = self.worker.offer(&mut self.data, request, 0, self.now);
        offer
            .verdict()
            .expect("a proxy that is alone holds nothing")
    }

    fn admitted_of(&mut self, count: usize, budget: usize) -> usize {
        let send = |_: &usize| {
            self.send(budget, Class::High, 1, Span::ZERO).decision == Decision::Admitted
        };
        (0..count).filter(send).count()
    }
}

#[test]
fn a_request_that_is_refused_above_gets_back_what_it_paid_below() {
    let mut proxy = Proxy::new(&json!([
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
    let mut proxy = Proxy::new(&json!([
        {"domains": "a", "rpm": 600, "burst": 100, "within": "origin"},
        {"domains": "b", "rpm": 600, "burst": 100, "within": "origin"},
        {"name": "origin", "rpm": 600, "burst": 100},
    ]));
    assert_eq!(proxy.admitted_of(120, 0), 100);
}

#[test]
fn a_refused_costly_request_withholds_nothing_that_was_in_the_bucket() {
    let mut proxy = Proxy::new(&json!([{"domains": "a", "rpm": 1, "burst": 20, "high_share": 1}]));
    assert_eq!(proxy.admitted_of(14, 0), 14);
    assert_eq!(
        proxy.send(0, Class::High, 10, Span::ZERO).decision,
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
        let mut proxy = Proxy::new(&budget);
        for (index, &(is_high, cost)) in requests.iter().enumerate() {
            let class = if is_high { Class::High } else { Class::BestEffort };
            let verdict = proxy.send(0, class, cost, Span::from_millis(101));
            if verdict.decision == Decision::Refused && index % 3 == 0 {
                let again = proxy.send(0, class, cost, verdict.reset);
                prop_assert_eq!(again.decision, Decision::Admitted, "request {} after {:?}", index, verdict);
            }
        }
    }
}
