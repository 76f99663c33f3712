//! The alert rules and the dashboard, against what a real proxy and a real endpoint export.

use std::collections::BTreeSet;
use std::fs;
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::{Result, ensure};
use serde_json::{Value, json};
use tempfile::NamedTempFile;
use tidegate_protocol::Class;
use tidegate_protocol::status::ProblemKind;
use tidegate_rig::{Blueprint, Fleet, Load, http, wait_for, wait_until};

use crate::stage::artifacts;

const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../envoy-config/monitoring");
const ALERTS: &str = include_str!("../../../envoy-config/monitoring/alerts.yaml");
const ALERT_TESTS: &str = include_str!("../../../envoy-config/monitoring/alerts.test.yaml");
const DASHBOARD: &str = include_str!("../../../envoy-config/monitoring/dashboard.json");

fn promtool(args: &[&str], input: &str) -> Result<()> {
    let file = NamedTempFile::new()?;
    fs::write(&file, input)?;
    let mut command = Command::new("promtool");
    command.args(args).current_dir(FOLDER);
    let output = command.stdin(Stdio::from(file.reopen()?)).output()?;
    let said = [output.stdout, output.stderr].concat();
    ensure!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&said)
    );
    Ok(())
}

/// Each series of Tidegate's in a scrape, with its value.
fn series(scrape: &str) -> impl Iterator<Item = (&str, &str)> {
    let ours = scrape.lines().filter(|line| line.starts_with("tidegate_"));
    ours.filter_map(|line| line.rsplit_once(' '))
}

/// Has Prometheus's engine check that each query finds something in a scrape that has held still.
fn check_finds(queries: &BTreeSet<String>, scrape: &str) -> Result<()> {
    let input = |(series, value)| json!({ "series": series, "values": format!("{value}x5") });
    let test = |query| {
        let (expr, one) = (
            format!("sgn(count({query}))"),
            json!([{ "labels": "{}", "value": 1 }]),
        );
        json!({ "expr": expr, "eval_time": "5m", "exp_samples": one })
    };
    let tests = json!({ "tests": [{
        "interval": "1m",
        "input_series": Vec::from_iter(series(scrape).map(input)),
        "promql_expr_test": Vec::from_iter(queries.iter().map(test)),
    }]});
    promtool(&["test", "rules", "/dev/stdin"], &tests.to_string())
}

/// The parts of `text` that lie between `open` and the next `close`.
fn between<'a>(text: &'a str, open: &'a str, close: &'a str) -> impl Iterator<Item = &'a str> {
    let parts = text.split(open).skip(1);
    parts.filter_map(move |part| Some(part.split_once(close)?.0))
}

/// Every selector of Tidegate's metrics in `text`, as a name and its matchers.
fn selectors(text: &str) -> impl Iterator<Item = (&str, &str)> {
    text.match_indices("tidegate_").map(|(at, _)| {
        let end = text[at..].find(|c: char| c != '_' && !c.is_ascii_alphanumeric());
        let (name, rest) = text[at..].split_at(end.unwrap_or(text.len() - at));
        let matchers = rest.strip_prefix('{').and_then(|rest| rest.split_once('}'));
        (name, matchers.map_or("", |(matchers, _)| matchers))
    })
}

/// One query for each selector in the rules, or for each alternative that it has.
fn alert_queries() -> BTreeSet<String> {
    let queries = selectors(ALERTS).flat_map(|(name, matchers)| match matchers.split_once("=~") {
        None => vec![format!("{name}{{{matchers}}}")],
        Some((label, values)) => (values.trim_matches('"').split('|'))
            .map(|value| format!("{name}{{{label}=\"{value}\"}}"))
            .collect(),
    });
    queries.collect()
}

/// One query for each label that the rules' own tests give a series, so that those are true to life.
fn alert_test_queries() -> BTreeSet<String> {
    let tagged = selectors(ALERT_TESTS).filter(|(_, matchers)| !matchers.contains("untagged"));
    let queries = tagged.flat_map(|(name, matchers)| {
        let labels = matchers.split(',').filter_map(|one| one.split('=').next());
        // Prometheus adds this one.
        let labels = labels.filter(|&label| label != "instance");
        labels.map(move |label| format!("{name}{{{label}!=\"\"}}"))
    });
    queries.collect()
}

/// Each panel's queries, each selector in them, and each label that a legend names.
fn dashboard_queries() -> Result<BTreeSet<String>> {
    let filled = DASHBOARD
        .replace("$fleet", "default")
        .replace("$budget", "shop_example_com");
    let dashboard: Value = serde_json::from_str(&filled.replace("$__rate_interval", "5m"))?;
    let list = |value: &Value| value.as_array().cloned().unwrap_or_default();
    let mut queries = BTreeSet::new();
    for target in list(&dashboard["panels"])
        .iter()
        .flat_map(|panel| list(&panel["targets"]))
    {
        let [query, legend] = ["expr", "legendFormat"].map(|field| target[field].as_str().unwrap());
        let labelled = |label| format!("({query}) unless on ({label}) vector(0)");
        queries.extend(between(legend, "{{", "}}").map(labelled));
        queries.extend(selectors(query).map(|(name, matchers)| format!("{name}{{{matchers}}}")));
        queries.insert(query.to_owned());
    }
    for variable in list(&dashboard["templating"]["list"]) {
        let query = variable["query"].as_str().unwrap_or_default();
        let sources = between(query, "label_values(", ")").filter_map(|it| it.rsplit_once(", "));
        queries.extend(sources.map(|(of, label)| format!("{of} unless on ({label}) vector(0)")));
    }
    Ok(queries)
}

#[test]
fn the_dashboard_counts_a_pod_once_though_istios_own_monitor_scrapes_it_too() -> Result<()> {
    let targets = [
        r#"job="tidegate",instance="10.0.0.1:15090",pod="a""#,
        r#"job="istio",instance="10.0.0.1:15020",pod="a""#,
        r#"job="istio",instance="10.0.0.1:15020",pod="in-another-cluster""#,
        r#"job="envoy",instance="host:9901""#,
        r#"job="envoy",instance="host:9902""#,
    ];
    let queries = dashboard_queries()?.into_iter().filter(|it| {
        let is_of_proxies = |(name, _): (&str, _)| !name.starts_with("tidegate_endpoint");
        selectors(it).any(is_of_proxies) && it.contains("sum") && !it.contains("unless")
    });
    let tests = queries.map(|query| {
        let series = selectors(&query).flat_map(|(name, _)| {
            let series = |target| format!(r#"{name}{{fleet="default",budget="b",{target}}}"#);
            targets.map(|target| json!({ "series": series(target), "values": "0+60x5" }))
        });
        // Each proxy counts one a second.
        let value = match () {
            () if query.contains(" / ") => 1,
            () if query.contains("60 *") => 240,
            () => 4,
        };
        let samples = json!([{ "labels": "{}", "value": value }]);
        let test = json!({ "expr": format!("sum({query})"), "eval_time": "5m", "exp_samples": samples });
        json!({ "interval": "1m", "input_series": Vec::from_iter(series), "promql_expr_test": [test] })
    });
    let tests = Vec::from_iter(tests);
    assert_eq!(tests.len(), 10);
    promtool(
        &["test", "rules", "/dev/stdin"],
        &json!({ "tests": tests }).to_string(),
    )
}

#[test]
fn every_alert_passes_tests_of_its_own() -> Result<()> {
    promtool(&["check", "rules", "--lint-fatal", "alerts.yaml"], "")?;
    promtool(&["test", "rules", "alerts.test.yaml"], "")?;
    let alerts = BTreeSet::from_iter(between(ALERTS, "- alert: ", "\n"));
    assert_eq!(
        alerts,
        between(ALERT_TESTS, "- alertname: ", "\n").collect()
    );
    for kind in ProblemKind::ALL {
        // These are watched through the series for each peer, and for each budget.
        let watched = [ProblemKind::SilentRegion, ProblemKind::OriginOverloaded].contains(&kind);
        assert!(
            watched || ALERTS.contains(json!(kind).as_str().unwrap()),
            "{kind:?}"
        );
    }
    Ok(())
}

#[test]
fn the_alerts_and_the_dashboard_read_series_that_really_appear() -> Result<()> {
    let config = json!({ "budgets": [{ "domains": ["shop.example.com"], "rpm": 600 }],
        "quotas": [{ "domains": "*", "client": { "address": true }, "rate": "100000/day" }] });
    let mut blueprint = Blueprint::new(config, &[("eu", 1), ("us", 0)]);
    (blueprint.epoch, blueprint.workers) = (Duration::from_millis(500), 1);
    let mut fleet = Fleet::start(artifacts(), blueprint)?;
    let (load, proxy) = (Load::new("shop.example.com"), &fleet.regions[0].proxies[0]);
    let _streams = Class::ALL.map(|class| load.stream(proxy.address(), class, 50.0));
    wait_until("a wait", || {
        Ok(!proxy.stats("tidegate.waited_ms")?.is_empty())
    })?;
    let proxy = proxy.admin();

    // A proxy that starts while its endpoint is down, which is also a problem for the other region.
    fleet.regions[1].endpoint.kill();
    fleet.add_proxies(&[1], |_| ())?;
    let stranded = fleet.regions[1].proxies[0].admin();
    wait_until("the proxy to say that it has never had a plan", || {
        let scrape = http::get(stranded, "/stats/prometheus")?;
        Ok(series(&scrape).any(|one| one == ("tidegate_gossip_fallback{fleet=\"default\"}", "2")))
    })?;

    let endpoint = &fleet.regions[0].endpoint;
    let metrics = wait_for("a budget and a problem", || {
        let metrics = http::get(endpoint.admin(), "/metrics")?;
        let ready = metrics.contains("shop_example_com") && metrics.contains("silent-region\"} 1");
        let ready = ready && metrics.contains("rank=\"1\"");
        Ok(ready.then_some(metrics))
    })?;
    promtool(&["check", "metrics"], &metrics)?;
    let scrape = metrics + &http::get(proxy, "/stats/prometheus")?;
    for queries in [alert_queries(), alert_test_queries(), dashboard_queries()?] {
        assert!(queries.len() > 20, "{queries:?}");
        check_finds(&queries, &scrape)?;
    }
    assert!(scrape.contains("envoy_server_concurrency{tidegate=\"concurrency\"} 1\n"));
    let invented = BTreeSet::from(["tidegate_invented".to_owned()]);
    assert!(check_finds(&invented, &scrape).is_err());

    let manual = include_str!("../../../docs/monitoring.md");
    for (name, _) in series(&scrape).flat_map(|(series, _)| selectors(series)) {
        let name = name.trim_start_matches("tidegate_endpoint_");
        assert!(
            manual.contains(&format!("`{name}`")),
            "{name} is not in the manual"
        );
    }
    Ok(())
}
