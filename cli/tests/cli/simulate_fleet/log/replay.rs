//! What the fleet and the central limiter make of a log's requests.

use serde_json::{Value, json};

use super::super::{ALONE, TWO_BUDGETS, TWO_REGIONS};
use super::{envoy, report, simulate};
use crate::run::tidegate;

/// CSV rows at an even pace, each ending in `rest`.
fn rows(from: f64, count: u32, per_second: f64, rest: &str) -> String {
    let row = |n| format!("{:.4}{rest}\n", from + 0.01 + f64::from(n) / per_second);
    (0..count).map(row).collect()
}

fn refused(report: &Value, limiter: &str) -> u64 {
    report["budgets"][0][limiter]["refused"].as_u64().unwrap()
}

#[test]
fn the_example_prints_what_the_docs_show_of_the_log() {
    let args = "simulate fleet examples/tidegate.yaml --log examples/access.log --proxies 3";
    let printed = tidegate(args.split(' ')).succeeds();
    let docs = include_str!("../../../../../docs/sizing.md");
    assert!(docs.contains(&printed), "docs/sizing.md lacks:\n{printed}");
    assert!(printed.contains("central limiter"), "{printed}");
}

#[test]
fn a_flood_is_refused_beyond_the_rate_and_the_burst_even_in_shadow() {
    let config = TWO_REGIONS.replace("rpm: 1200", "rpm: 1200, mode: shadow");
    let log = format!("time,class\n{}", rows(0.0, 3_600, 60.0, ",high"));
    let report = report(&config, log, &["--proxies", "2", "--epoch", "500ms"]);
    assert_eq!(report["proxies_per_region"], 2);
    let shop = &report["budgets"][0];
    assert_eq!(shop["fleet"]["requests"], 3_600);
    assert_eq!(shop["busiest_minute"]["budget_percent"], 300.0);
    // A minute admits 1,200 and the burst of 200.
    assert!(refused(&report, "central").abs_diff(2_200) < 30, "{report}");
    assert!(refused(&report, "fleet").abs_diff(2_200) < 200, "{report}");
}

#[test]
fn requests_find_their_budgets_by_path_and_method_and_draw_on_those_above() {
    let config = "budgets:
      - {name: origin, rpm: 1, burst: 30, high_share: 0}
      - {name: shop, domains: a, rate: 100/s, within: origin}
      - {name: closed, domains: a, paths: /admin, methods: POST, rate: 0}";
    let [gets, posts] =
        ["GET", "POST"].map(|method| rows(0.0, 50, 10.0, &format!(",a,{method},/admin")));
    let log = format!("time,host,method,path\n{gets}{posts}");
    let budgets = &report(config, &log, &[])["budgets"];
    let refused =
        [0, 1, 2].map(|it| json!([budgets[it]["budget"], budgets[it]["central"]["refused"]]));
    assert_eq!(
        refused,
        [
            json!(["origin", 20]),
            json!(["shop", 20]),
            json!(["closed", 50])
        ]
    );
    assert!(
        simulate(config, &log, &[])
            .succeeds()
            .contains("all of it blocked")
    );
}

#[test]
fn a_request_draws_its_cost() {
    let config = "budgets: {domains: a, rpm: 1, burst: 100, cost: {paths: {/a: 10}}}";
    let log = format!("time,class,path\n{}", rows(0.0, 25, 10.0, ",high,/a"));
    assert_eq!(refused(&report(config, log, &[]), "central"), 15);
}

#[test]
fn refusals_are_shown_by_class_where_both_occur() {
    let high = format!("time,class\n{}", rows(0.0, 10, 1.0, ",high"));
    let both = high.clone() + &rows(0.0, 1_000, 100.0, ",best-effort");
    let central = &report(ALONE, &both, &[])["budgets"][0]["central"];
    assert_eq!(central["high"]["refused"], 0);
    assert!(central["best-effort"]["refused"].as_u64() > Some(500));
    assert!(
        simulate(ALONE, both, &[])
            .succeeds()
            .contains("best-effort")
    );
    assert!(
        !simulate(ALONE, high, &[])
            .succeeds()
            .contains("best-effort")
    );
}

#[test]
fn only_requests_with_no_region_are_given_one() {
    let log = "time,region\n1,EU\n2,us\n3,";
    assert_eq!(report(TWO_REGIONS, log, &[])["without_region"], 1);
    assert_eq!(report(ALONE, log, &[])["lines"]["replayed"], 3);
}

#[test]
fn without_regions_in_the_log_the_parts_are_told_and_a_run_repeats() {
    let log = format!("time\n{}", "7\n".repeat(400));
    let printed = simulate(TWO_REGIONS, &log, &[]).succeeds();
    assert!(printed.contains("eu 67%, us 33%"), "{printed}");
    assert_eq!(printed, simulate(TWO_REGIONS, &log, &[]).succeeds());
}

#[test]
fn the_order_of_the_lines_makes_no_difference() {
    let forward = rows(0.0, 900, 10.0, "") + &rows(45.005, 900, 100.0, "");
    let mut sorted: Vec<&str> = forward.lines().collect();
    sorted.sort_by(|a, b| a.parse::<f64>().unwrap().total_cmp(&b.parse().unwrap()));
    let of = |rows: &str| report(ALONE, format!("time\n{rows}"), &[]);
    assert_eq!(of(&forward), of(&sorted.join("\n")));
}

#[test]
fn years_of_idleness_are_skipped_and_leave_the_buckets_full() {
    // It takes 100 minutes to refill.
    let config = "budgets: {domains: a, rpm: 1, burst: 100}";
    let clump = |at| rows(at, 150, 50.0, ",high");
    let log = format!("time,class\n{}{}", clump(0.0), clump(9e7));
    assert_eq!(refused(&report(config, log, &[]), "central"), 100);
}

#[test]
fn the_busiest_minute_may_begin_at_any_time() {
    let log = "time\n09:00:00.5\n09:01:40\n09:01:50\n09:02:39\n09:02:40";
    let minute = &report(ALONE, log, &[])["budgets"][0]["busiest_minute"];
    assert_eq!(minute["from"], "09:01:40");
    assert_eq!(minute["demand"], 3);
}

#[test]
fn each_request_goes_to_its_hosts_budget() {
    let hosts = ["shop.example.com", "api.example.com", "-"];
    let log = hosts.map(|host| envoy("01.250", host, "/")).concat();
    let requests = |report: &Value| {
        let budgets = report["budgets"].as_array().unwrap().iter();
        Value::from_iter(budgets.map(|b| json!([b["budget"], b["requests"]])))
    };
    let all = report(TWO_BUDGETS, &log, &[]);
    assert_eq!(requests(&all), json!([["shop", 1], ["api", 2]]));

    let one = report(TWO_BUDGETS, &log, &["--budget", "shop"]);
    assert_eq!(requests(&one), json!([["shop", 1]]));
    assert_eq!(one["lines"]["other_budgets"], 2);

    assert_eq!(report(ALONE, &log, &[])["lines"]["no_budget"]["count"], 2);
    let named = report(TWO_BUDGETS, "time,budget\n1,api", &[]);
    assert_eq!(requests(&named), json!([["api", 1]]));
}

#[test]
fn a_log_with_no_host_goes_to_the_named_budget_whatever_its_domains() {
    let config = "
budgets:
  - {name: any, domains: '*', rpm: 60}
  - {name: wild, domains: '*.example.com', rpm: 60}
  - {name: address, domains: '[2001:db8::1]', rpm: 60}";
    for name in ["any", "wild", "address"] {
        let report = report(config, "time\n1", &["--budget", name]);
        assert_eq!(report["budgets"][0]["budget"], name);
    }
}
