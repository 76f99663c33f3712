//! A budget's figures count those of the budgets within it.

use serde_json::{Value, json};

use super::{report, simulate};

const CONFIG: &str = "budgets:
  - {name: shop, domains: shop, rpm: 240, burst: 20}
  - {name: images, domains: shop, paths: /img, rpm: 6000, within: shop}";

/// A minute of 400 requests, of which 160 are for images.
fn log(header: &str, host: &str) -> String {
    let path = |n| if n % 5 < 2 { "/img/1" } else { "/" };
    let row = |n: u32| format!("{:.3},{}{host}\n", f64::from(n) * 0.149 + 0.01, path(n));
    format!("{header}\n{}", (0..400).map(row).collect::<String>())
}

fn figures(budget: &Value) -> Value {
    json!([
        budget["budget"],
        budget["requests"],
        budget["busiest_minute"]["demand"]
    ])
}

#[test]
fn a_budget_has_the_same_figures_alone_as_in_the_whole_replay() {
    let log = log("time,path,host", ",shop");
    let whole = &report(CONFIG, &log, &[])["budgets"];
    assert_eq!(figures(&whole[0]), json!(["shop", 400, 400]));
    assert_eq!(figures(&whole[1]), json!(["images", 160, 160]));
    // A minute admits 240 and the burst of 20.
    assert!(
        whole[0]["fleet"]["refused"].as_u64().unwrap().abs_diff(140) < 10,
        "{whole}"
    );

    assert_eq!(
        &report(CONFIG, &log, &["--budget", "shop"])["budgets"],
        whole
    );
    assert_eq!(
        report(CONFIG, &log, &["--budget", "images"])["budgets"],
        json!([whole[1]])
    );
}

#[test]
fn a_log_with_no_hosts_is_replayed_if_the_budgets_have_one_domain() {
    let with_hosts = report(CONFIG, log("time,path,host", ",shop"), &[]);
    assert_eq!(report(CONFIG, log("time,path", ""), &[]), with_hosts);
    let printed = simulate(CONFIG, "time\n1", &[]).succeeds();
    assert!(
        printed.contains("the log has no field for the path"),
        "{printed}"
    );
}

#[test]
fn rows_of_rates_count_in_the_budget_above_too() {
    let rows = "time,budget,class,rpm\n0,shop,best-effort,240\n0,images,best-effort,160";
    let whole = &super::super::report(CONFIG, rows, &[])["budgets"];
    assert_eq!(whole[0]["peak"]["rpm"], 400.0);
    assert!(whole[0]["policies"][0]["best-effort"]["refused"].as_u64() > Some(100));
    assert_eq!(
        &super::super::report(CONFIG, rows, &["--budget", "shop"])["budgets"],
        whole
    );
}

#[test]
fn what_a_quota_refuses_is_no_demand() {
    let config = format!(
        "{CONFIG}\nquotas: {{domains: shop, paths: /img, client: {{address: true}}, rate: 3/h}}"
    );
    let budgets = &report(&config, log("time,path", ""), &[])["budgets"];
    assert_eq!(figures(&budgets[0]), json!(["shop", 243, 243]));
}
