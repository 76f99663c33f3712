//! The one budget that most tests need, and the promises that it is held to.

use serde_json::{Value, json};
use tidegate_wasm_tests::{Fleet, Flow, Request, Served, Stage};

pub const DOMAIN: &str = "shop.example.com";

/// A config with classes and the budget `shop`, which has these fields.
pub fn config(mut fields: Value) -> Value {
    fields["name"] = json!("shop");
    fields["domains"] = json!([DOMAIN]);
    json!({"class": {"trusted": true}, "budgets": [fields]})
}

pub fn best_effort() -> Request {
    Request::to(DOMAIN)
}

pub fn high() -> Request {
    Request::to(DOMAIN).high()
}

/// Promise 1, on every window.
#[track_caller]
pub fn assert_never_over(served: &Served, rpm: u64, burst: u64) {
    let (excess, allowed) = (served.excess_over(rpm), burst + 2 * rpm / 60);
    assert!(
        excess <= allowed as f64,
        "a window is {excess} over the rate; {allowed} is allowed"
    );
}

/// Promise 2, and its mirror: 97% to 103% of what is due.
#[track_caller]
pub fn assert_near(admitted: usize, due: usize) {
    let percent = admitted as f64 * 100.0 / due as f64;
    assert!(
        (97.0..=103.0).contains(&percent),
        "admitted {admitted}, where {due} are due"
    );
}

/// Two regions that share 100 requests a second, with all the demand in the first.
pub struct Flood {
    pub fleet: Fleet,
    /// Everything since the start.
    history: Vec<Served>,
}

impl Flood {
    const RPM: u64 = 6_000;
    const BURST: u64 = 20;

    /// Runs until the first region has borrowed the second's stake.
    pub fn borrowing() -> Self {
        let config = config(json!({"rpm": Self::RPM, "burst": Self::BURST}));
        let mut fleet = Fleet::new(&[2, 1], config);
        fleet.advance(Fleet::SETTLING);
        let mut flood = Self {
            fleet,
            history: Vec::new(),
        };
        flood.run(5);
        flood
    }

    /// Floods for so long, and counts what was admitted. Promise 1 must hold throughout.
    #[track_caller]
    pub fn run(&mut self, seconds: u64) -> usize {
        let served = self
            .fleet
            .offer(seconds, &[Flow::new(200, high())])
            .remove(0);
        let admitted = served.admitted();
        self.history.push(served);
        assert_never_over(
            &self.history.iter().cloned().collect(),
            Self::RPM,
            Self::BURST,
        );
        admitted
    }

    #[track_caller]
    pub fn assert_admits_the_budget(&mut self) {
        assert_near(self.run(5), 500);
    }

    #[track_caller]
    pub fn assert_admits_the_stake(&mut self) {
        assert_near(self.run(5), 250);
    }
}
