use std::sync::LazyLock;

use serde_json::json;
use tidegate_rig::http::{self, Reply, Request, Version};

use crate::gateway::{Gateway, budget, classed_budget};

const BODY: &str = "{\"error\": \"100% of «shop» is <gone>\"}";

static GATEWAY: LazyLock<Gateway> = LazyLock::new(|| {
    let few = |name| budget(name, 3, json!({}));
    // One request every half second.
    let brisk = budget("brisk", 1, json!({ "rpm": 120 }));
    let daily = |field: &str, rate| json!({ "domains": format!("{field}.example.com"), "name": field, field: rate });
    let headers =
        json!({ "content-type": "application/json", "x-help": "https://example.com/limits" });
    let refusal = json!({ "status": 503, "body": BODY, "headers": headers });
    Gateway::with_configs([
        (
            "plain",
            json!({ "class": { "trusted": true }, "budgets": [few("slow"), few("grpc"), classed_budget("log"), brisk] }),
        ),
        (
            "custom",
            json!({ "budgets": [few("page"), few("grpc-503")], "refusal": refusal }),
        ),
        (
            "ietf",
            json!({ "budgets": [few("ietf"), daily("rate", json!("10/day")), daily("rpm", json!(0.006_944))], "rate_limit_headers": "ietf" }),
        ),
        (
            "legacy",
            json!({ "budgets": [few("legacy"), budget("both", 10, json!({}))], "rate_limit_headers": "legacy" }),
        ),
        (
            "all",
            json!({ "class": { "trusted": true }, "budgets": [classed_budget("log-all")], "access_log": "all" }),
        ),
        (
            "none",
            json!({ "class": { "trusted": true }, "budgets": [classed_budget("log-none")], "access_log": "none" }),
        ),
    ])
});

#[track_caller]
fn number(reply: &Reply, header: &str) -> u64 {
    let value = reply.header(header).and_then(|value| value.parse().ok());
    value.unwrap_or_else(|| panic!("no number in {header}: {reply:?}"))
}

#[test]
fn a_refusal_is_a_429_that_says_when_to_come_back() {
    let refusal = GATEWAY.client("plain", "slow").exhaust();
    assert_eq!(
        (refusal.status, &*refusal.body),
        (429, "Too many requests\n")
    );
    assert_eq!(refusal.header("x-envoy-ratelimited"), Some("true"));
    assert!(
        (30..=120).contains(&number(&refusal, "retry-after")),
        "{refusal:?}"
    );
    assert_eq!(refusal.header("ratelimit"), None);
    assert_eq!(refusal.header("x-ratelimit-limit"), None);
    let client = GATEWAY.client("plain", "slow").path("/details");
    client.send();
    assert_eq!(
        GATEWAY.details(&client),
        "tidegate_rate_limited{budget=slow,class=best-effort}"
    );
}

#[test]
fn retry_after_is_one_second_for_a_shorter_wait() {
    assert_eq!(
        number(&GATEWAY.client("plain", "brisk").exhaust(), "retry-after"),
        1
    );
}

#[test]
fn the_status_body_and_headers_can_be_chosen() {
    let refusal = GATEWAY.client("custom", "page").exhaust();
    assert_eq!((refusal.status, &*refusal.body), (503, BODY));
    let types: Vec<_> = refusal.headers.get_all("content-type").iter().collect();
    assert_eq!(types, ["application/json"]);
    assert_eq!(refusal.header("x-help"), Some("https://example.com/limits"));
    assert!(number(&refusal, "retry-after") > 0);
}

#[test]
fn a_grpc_client_gets_resource_exhausted_whatever_the_status() {
    for (listener, name) in [("plain", "grpc"), ("custom", "grpc-503")] {
        let client = GATEWAY.client(listener, name);
        client.exhaust();
        for content_type in ["application/grpc", "application/grpc+proto"] {
            let call = Request::post(format!("http://{name}.example.com/shop.Cart/Add"))
                .version(Version::HTTP_2)
                .header("content-type", content_type)
                .header("te", "trailers");
            let reply = http::send(client.address, call).unwrap();
            assert_eq!(
                (reply.status, number(&reply, "grpc-status")),
                (200, 8),
                "{reply:?}"
            );
            assert_eq!(reply.header("content-type"), Some("application/grpc"));
            assert_eq!(reply.body, "");
        }
    }
}

#[test]
fn ietf_headers_count_down_to_the_refusal() {
    let client = GATEWAY.client("ietf", "ietf");
    for (status, remaining) in [(200, 2), (200, 1), (200, 0), (429, 0)] {
        let reply = client.send();
        assert_eq!(reply.status, status);
        assert_eq!(reply.header("ratelimit-policy"), Some("\"ietf\";q=1;w=60"));
        let limit = reply.header("ratelimit").unwrap_or_default();
        let seconds = limit.strip_prefix(&format!("\"ietf\";r={remaining};t="));
        assert!(
            seconds.is_some_and(|t| t.parse::<u32>().is_ok()),
            "{reply:?}"
        );
    }
}

#[test]
fn legacy_headers_count_down_to_the_refusal() {
    let client = GATEWAY.client("legacy", "legacy");
    let replies = [(); 4].map(|()| client.send());
    let each = |header| replies.each_ref().map(|reply| number(reply, header));
    assert_eq!(each("x-ratelimit-limit"), [1; 4]);
    assert_eq!(each("x-ratelimit-remaining"), [2, 1, 0, 0]);
    assert!(each("x-ratelimit-reset")[3] > 0);
    assert_eq!(
        (replies[3].status, replies[3].header("ratelimit")),
        (429, None)
    );
}

#[test]
fn the_stricter_of_the_origins_legacy_headers_and_ours_is_kept_whole() {
    for (remaining, reset, expected) in [
        (0, 900, [20, 0]),
        (19, 900, [1, 8]),
        (7, 900, [20, 7]),
        (6, 1, [1, 6]),
    ] {
        let theirs = format!(
            "x-ratelimit-limit=20&x-ratelimit-remaining={remaining}&x-ratelimit-reset={reset}"
        );
        let reply = GATEWAY
            .client("legacy", "both")
            .path(&format!("/reply/200?{theirs}"))
            .send();
        let told =
            ["limit", "remaining"].map(|name| number(&reply, &format!("x-ratelimit-{name}")));
        assert_eq!(told, expected);
        assert_eq!(
            number(&reply, "x-ratelimit-reset") == reset,
            expected[0] == 20
        );
        assert_eq!(reply.headers.get_all("x-ratelimit-limit").iter().count(), 1);
    }
}

#[test]
fn ten_a_day_is_told_as_that_with_a_wait_that_is_long_enough() {
    for name in ["rate", "rpm"] {
        let refusal = GATEWAY.client("ietf", name).exhaust();
        let policy = format!("\"{name}\";q=10;w=86400");
        assert_eq!(refusal.header("ratelimit-policy"), Some(&*policy));
        assert!(
            (8_600..=8_641).contains(&number(&refusal, "retry-after")),
            "{refusal:?}"
        );
    }
}

#[test]
fn access_logs_name_the_budget_class_and_decision_as_far_as_asked() {
    for (listener, name, of_admitted, of_refused) in [
        ("plain", "log", "200 - - -", "429 log best-effort refused"),
        (
            "all",
            "log-all",
            "200 log-all high admitted",
            "429 log-all best-effort refused",
        ),
        ("none", "log-none", "200 - - -", "429 - - -"),
    ] {
        let client = GATEWAY.client(listener, name);
        client.exhaust();
        let requests = [client.path("/first").class("high"), client.path("/second")];
        let lines = requests.map(|request| {
            request.send();
            GATEWAY.logged(&request)
        });
        assert_eq!(lines, [of_admitted, of_refused]);
    }
}
