//! Who a request is from, and how its quotas and its budget bear on each other.

use serde_json::{Value, json};
use tidegate_filter::Measurement;
use tidegate_protocol::Span;
use tidegate_protocol::wire::Tally;

use crate::lone::{Headers, Proxy};

impl Proxy {
    fn client(&self, headers: Headers<'_>) -> String {
        self.read(headers).client.unwrap().to_string()
    }
}

fn by(client: &Value) -> Proxy {
    Proxy::new(&json!({"client": client, "budgets": {"domains": "*", "rpm": 1}}))
}

/// Three a minute for each `x-key`, with `fields` laid over that.
fn quota(fields: Value) -> Value {
    let mut quota =
        json!({"name": "api", "domains": "*", "client": {"header": "x-key"}, "rate": "3/min"});
    let Value::Object(fields) = fields else {
        panic!("{fields} is no mapping")
    };
    quota.as_object_mut().unwrap().extend(fields);
    quota
}

const ALICE: (&str, &str) = ("x-key", "alice");
const BOB: (&str, &str) = ("x-key", "bob");

#[test]
fn an_address_has_no_port_and_an_ipv6_client_is_its_network() {
    let proxy = by(&json!({"address": true}));
    for (address, client) in [
        ("192.0.2.7:4100", "192.0.2.7"),
        ("192.0.2.7:0", "192.0.2.7"),
        ("[::ffff:192.0.2.7]:80", "192.0.2.7"),
        ("[2001:db8:1:2:a:b:c:d]:443", "2001:db8:1:2::/64"),
        ("[fe80::1%3]:443", "fe80::/64"),
        ("/run/envoy.sock", "(no client)"),
    ] {
        assert_eq!(proxy.client(&[("address", address)]), client);
    }
}

#[test]
fn a_repeated_or_padded_header_makes_no_new_client() {
    let proxy = by(&json!({"header": "x-key", "address": true}));
    let client = |values: &[&str]| {
        let lines = values.iter().map(|&value| ("x-key", value));
        proxy.client(&Vec::from_iter(lines.chain([("address", "192.0.2.7:1")])))
    };
    let alice = client(&["alice"]);
    assert!(alice.starts_with("key:") && alice != client(&["bob"]));
    for same in [
        &[" alice\t"][..],
        &["alice", "alice"],
        &["alice,", ""],
        &[", alice ,alice"],
    ] {
        assert_eq!(client(same), alice, "{same:?}");
    }
    for several in [&["alice", "x"][..], &["y", "alice"], &["alice, z"]] {
        assert_eq!(client(several), "(no client)");
    }
    assert_eq!([client(&[]), client(&[" , "])], ["192.0.2.7"; 2]);
}

#[test]
fn metadata_comes_first_and_no_header_can_claim_its_client() {
    let proxy = by(&json!({"metadata": ["jwt", "sub"], "header": "x-key"}));
    let alice = proxy.client(&[("jwt/sub", "alice")]);
    assert_eq!(proxy.client(&[("jwt/sub", "alice"), BOB]), alice);
    assert_ne!(proxy.client(&[ALICE]), alice);
    assert_eq!(
        proxy.client(&[("jwt/sub", ""), ALICE]),
        proxy.client(&[ALICE])
    );
}

#[test]
fn keyed_by_host_each_name_under_a_wildcard_has_its_own_rate() {
    let fields = json!({"domains": "*.example.com", "client": {"header": "host"}, "except": "WWW.example.com"});
    let mut proxy = Proxy::new(&json!({"quotas": quota(fields)}));
    let hosts = [
        "a.example.com",
        "A.example.com.:8443",
        "b.example.com",
        "www.example.com:443",
    ];
    assert_eq!(
        hosts.map(|host| proxy.admits(5, &[(":authority", host)])),
        [3, 0, 3, 5]
    );
}

#[test]
fn requests_with_no_client_are_one_client() {
    let mut proxy = Proxy::new(&json!({"quotas": quota(json!({}))}));
    assert_eq!(
        [proxy.admits(2, &[]), proxy.admits(2, &[("x-key", " ")])],
        [2, 1]
    );
}

#[test]
fn a_clients_headers_are_its_own_and_it_is_admitted_when_it_was_told() {
    let mut proxy = Proxy::new(&json!({"rate_limit_headers": "ietf", "quotas": quota(json!({}))}));
    let policy = r#"ratelimit-policy: "api";q=3;w=60"#;
    let told = |state| {
        [
            format!("add {policy}"),
            format!(r#"add ratelimit: "api";{state}"#),
        ]
    };
    assert_eq!(proxy.send(&[ALICE]), told("r=2;t=20"));
    assert_eq!(proxy.admits(2, &[ALICE]), 2);
    proxy.now = proxy.now + Span::from_secs(5);
    let refusal = [
        "log tidegate.quota=api",
        "log tidegate.quota_decision=refused",
        "log tidegate.decision=refused",
        r#"429 "Too many requests\n""#,
        "retry-after: 15",
        "x-envoy-ratelimited: true",
        policy,
        r#"ratelimit: "api";r=0;t=15"#,
    ];
    assert_eq!(proxy.send(&[ALICE]), refusal);
    assert_eq!(proxy.send(&[BOB]), told("r=2;t=20"));
    for (seconds, admitted) in [(14, 0), (1, 1)] {
        proxy.now = proxy.now + Span::from_secs(seconds);
        assert_eq!(proxy.admits(2, &[ALICE]), admitted);
    }
}

#[test]
fn a_quotas_refusal_spends_no_budget_and_a_budgets_no_quota() {
    let budget = json!({"domains": "*", "rate": "1/s", "burst": 4, "high_share": 0});
    let quota = quota(json!({"rate": "3/day"}));
    let mut proxy = Proxy::new(&json!({"budgets": budget, "quotas": quota}));
    assert_eq!(
        [proxy.admits(50, &[ALICE]), proxy.admits(50, &[BOB])],
        [3, 1]
    );
    let [
        Measurement::Quota(0, by_quota),
        Measurement::Budgets(readings),
    ] = &proxy.measurements()[..]
    else {
        panic!("there is one quota, and a budget");
    };
    let tally = |admitted, refused| Tally {
        admitted,
        refused,
        would_refuse: 0,
    };
    assert_eq!(readings[0].tallies.best_effort, tally(4, 49));
    assert_eq!(*by_quota, tally(4, 47));
    proxy.now = proxy.now + Span::from_secs(10);
    assert_eq!(proxy.admits(50, &[BOB]), 2);
}

#[test]
fn one_quotas_refusal_spends_none_of_another_and_the_longest_wait_is_told() {
    let daily = quota(json!({"name": "daily", "rate": "6/day"}));
    let mut proxy = Proxy::new(&json!({"quotas": [quota(json!({})), daily]}));
    assert_eq!(proxy.admits(50, &[ALICE]), 3);
    proxy.now = proxy.now + Span::MINUTE;
    assert_eq!(proxy.admits(50, &[ALICE]), 3);
    let done = proxy.send(&[ALICE]);
    assert_eq!(done[0], "log tidegate.quota=daily");
    assert!(done.contains(&"retry-after: 14340".to_owned()), "{done:?}");
}

#[test]
fn a_tier_or_an_exception_gives_another_rate() {
    let rates = json!({"business": "8/min", "enterprise": "unlimited", "banned": 0});
    let tiers = json!({"header": "x-plan", "trusted": true, "rates": rates});
    let quota = quota(json!({"tiers": tiers, "except": ["10.0.0.0/8", "bob"]}));
    let mut proxy = Proxy::new(&json!({"quotas": quota}));
    let plans = [
        " Business",
        "enterprise",
        "banned",
        "free",
        "enterprise, free",
    ];
    assert_eq!(
        plans.map(|plan| proxy.admits(20, &[ALICE, ("x-plan", plan)])),
        [8, 20, 0, 0, 0]
    );
    assert_eq!(
        proxy.admits(20, &[("x-key", "carol"), ("x-plan", "free")]),
        3
    );
    assert_eq!(proxy.admits(20, &[BOB]), 20);
    assert_eq!(proxy.admits(20, &[ALICE, ("address", "10.9.8.7:1")]), 20);
    assert_eq!(proxy.admits(20, &[("x-key", "10.9.8.7")]), 3);
    let banned = proxy.send(&[ALICE, ("x-plan", "banned")]);
    assert!(!banned.iter().any(|line| line.starts_with("retry-after")));
}

#[test]
fn a_quota_in_shadow_is_seen_in_logs_and_metrics_and_not_by_clients() {
    let quota = quota(json!({"mode": "shadow"}));
    let mut proxy = Proxy::new(&json!({"rate_limit_headers": "ietf", "quotas": quota}));
    assert_eq!(proxy.admits(3, &[ALICE]), 3);
    let logged = [
        "log tidegate.quota=api",
        "log tidegate.quota_decision=would-refuse",
    ];
    assert_eq!(proxy.send(&[ALICE]), logged);
    let [Measurement::Quota(0, tally)] = proxy.measurements()[..] else {
        panic!("there is one quota");
    };
    assert_eq!(
        (tally.admitted, tally.refused, tally.would_refuse),
        (3, 0, 1)
    );
}

#[test]
fn a_path_that_its_budget_exempts_is_spared_all_but_a_quota_that_names_paths() {
    let budget = json!({"domains": "*", "rpm": 6_000, "exempt": ["/healthz", "/login"]});
    let login = quota(json!({"name": "login", "paths": "/login", "rate": "5/min"}));
    let mut proxy = Proxy::new(&json!({"budgets": budget, "quotas": [quota(json!({})), login]}));
    let admitted = ["/healthz", "/login", "/"].map(|path| proxy.admits(9, &[(":path", path)]));
    assert_eq!(admitted, [9, 5, 3]);
}

#[test]
fn a_damaged_row_of_tabs_is_replaced() {
    for damage in [
        vec![],
        vec![9; 33],
        vec![1; 20],
        [vec![1], vec![0xff; 2_048]].concat(),
    ] {
        let mut proxy = Proxy::new(&json!({"quotas": quota(json!({}))}));
        assert_eq!(proxy.admits(1, &[ALICE]), 1);
        proxy
            .data
            .0
            .values_mut()
            .for_each(|value| value.0.clone_from(&damage));
        assert_eq!(proxy.admits(9, &[ALICE]), 3);
    }
}
