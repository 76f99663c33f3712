//! What one proxy makes of a client's spending: through edits, in headers, and when the client is busy.

use serde_json::{Value, json};
use tidegate_filter::Measurement;
use tidegate_protocol::{Span, limits};

use crate::lone::Proxy;
use crate::sample::committed;

const ALICE: &[(&str, &str)] = &[("x-key", "alice")];

fn config(rate: &str) -> Value {
    json!({"quotas": {"name": "api", "domains": "*", "client": {"header": "x-key"}, "rate": rate}})
}

impl Proxy {
    /// The same proxy, after an edit.
    fn with(self, config: &Value) -> Self {
        Self {
            worker: Self::new(config).worker,
            ..self
        }
    }

    fn wait(&mut self, span: Span) {
        self.now = self.now + span;
    }

    /// The value of a header in the reply to one request.
    fn told(&mut self, name: &str) -> String {
        let lines = self.send(ALICE);
        let mut values = lines
            .iter()
            .filter_map(|line| line.split_once(&format!("{name}: ")));
        values
            .next_back()
            .map(|it| it.1.to_owned())
            .unwrap_or_default()
    }

    fn writes(&self) -> u32 {
        self.data.0.values().map(|(_, version)| version.0).sum()
    }
}

#[test]
fn spending_is_kept_in_requests_when_the_rate_is_edited() {
    for (rate, room) in [
        ("8/day", 0),
        ("12/day", 2),
        ("100/week", 90),
        ("1000/month", 990),
    ] {
        let mut proxy = Proxy::new(&config("10/day"));
        assert_eq!(proxy.admits(20, ALICE), 10);
        assert_eq!(
            proxy.with(&config(rate)).admits(1_000, ALICE),
            room,
            "{rate}"
        );
    }
}

#[test]
fn a_higher_rate_applies_at_once_and_a_far_lower_one_shuts_no_client_out_for_long() {
    let mut proxy = Proxy::new(&config("10/day"));
    assert_eq!(proxy.admits(20, ALICE), 10);
    let mut proxy = proxy.with(&config("10/s"));
    assert_eq!(proxy.told("retry-after"), "1");
    proxy.wait(Span::SECOND);
    assert_eq!(proxy.admits(20, ALICE), 10);

    let mut proxy = proxy.with(&config("1000/day"));
    assert_eq!(proxy.admits(1_000, ALICE), 990);
    let mut proxy = proxy.with(&config("2/day"));
    let wait: u64 = proxy.told("retry-after").parse().unwrap();
    assert!((86_000..=86_400).contains(&wait), "{wait}");
    proxy.wait(Span::from_secs(wait));
    assert_eq!(proxy.admits(5, ALICE), 1);
}

#[test]
fn the_drafts_reset_is_the_time_until_there_is_more_and_the_legacy_one_until_all_is_back() {
    let budget = json!({"budgets": {"name": "api", "domains": "*", "rate": "5/min", "burst": 5}});
    for mut config in [config("5/min"), budget] {
        config["rate_limit_headers"] = json!("ietf");
        let mut proxy = Proxy::new(&config);
        assert_eq!(proxy.admits(3, ALICE), 3);
        proxy.wait(Span::from_millis(2_500));
        assert_eq!(proxy.told("ratelimit"), r#""api";r=1;t=10"#);
        assert_eq!(proxy.told("ratelimit"), r#""api";r=0;t=10"#);

        config["rate_limit_headers"] = json!("legacy");
        let mut proxy = proxy.with(&config);
        proxy.wait(Span::from_secs(10));
        assert_eq!(proxy.told("x-ratelimit-reset"), "60");
    }
}

#[test]
fn the_headers_tell_of_whichever_limit_would_stop_the_client_first() {
    for (budget, limit) in [
        (json!({"rate": "4/h", "burst": 4}), "4"),
        (json!({"rate": "4/h", "burst": 4, "mode": "shadow"}), "100"),
        (json!({"rate": "200/h", "burst": 200}), "100"),
        (json!({"rate": "1000/s", "burst": 4}), "100"),
    ] {
        let mut config = config("100/h");
        (config["budgets"], config["rate_limit_headers"]) = (budget, json!("legacy"));
        config["budgets"]["domains"] = json!("*");
        assert_eq!(
            Proxy::new(&config).told("x-ratelimit-limit"),
            limit,
            "{config}"
        );
    }
}

#[test]
fn a_busy_client_takes_few_trips_to_shared_data_and_is_still_held_to_its_burst() {
    let mut config = config("100000/day");
    config["rate_limit_headers"] = json!("legacy");
    let mut proxy = Proxy::new(&config);
    assert_eq!(proxy.admits(10_000, ALICE), 10_000);
    assert!(proxy.writes() < 250, "{}", proxy.writes());
    assert_eq!(proxy.told("x-ratelimit-remaining"), "89999");

    // What it had paid ahead goes back to the other workers.
    proxy.wait(Span::from_millis(200));
    proxy.measurements();
    assert_eq!(proxy.with(&config).admits(100_000, ALICE), 89_999);
}

#[test]
fn a_full_table_counts_the_clients_that_it_forgets() {
    let (mut proxy, clients) = (Proxy::new(&config("10/day")), limits::PROXY_TABS + 5_000);
    let mut forgotten = 0;
    for client in 0..clients {
        proxy.send(&[("x-key", &client.to_string())]);
        if client == 100_000 || client == clients - 1 {
            for measurement in proxy.measurements() {
                if let Measurement::Forgotten(0, count) = measurement {
                    forgotten += count;
                }
            }
            assert_eq!(forgotten > 0, client > 100_000);
        }
    }
    assert!((5_000..25_000).contains(&forgotten), "{forgotten}");
}

#[test]
fn another_build_of_the_module_finds_what_was_spent() {
    let mut proxy = Proxy::new(&config("10/day"));
    assert_eq!(proxy.admits(6, ALICE), 6);
    let (row, _) = proxy.data.0.values_mut().next().unwrap();
    *row = committed("worker/samples/v6/tabs.bin", || row.clone());
    assert_eq!(proxy.with(&config("10/day")).admits(10, ALICE), 4);
}
