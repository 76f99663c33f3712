//! Budgets by path and method, and budgets within budgets, on one proxy.

use std::sync::LazyLock;

use serde_json::{Value, json};

use crate::gateway::{Gateway, budget};

static GATEWAY: LazyLock<Gateway> = LazyLock::new(|| {
    let at = |name, burst, host: &str, mut settings: Value| {
        settings["domains"] = json!(format!("{host}.example.com"));
        budget(name, burst, settings)
    };
    let shared = |name, burst, mode| budget(name, burst, json!({ "domains": null, "mode": mode }));
    let within = |parent: &str| json!({ "within": parent });
    let budgets = [
        budget("shop", 100, json!({ "rpm": 2 })),
        at(
            "export",
            2,
            "shop",
            json!({ "paths": "/export", "methods": "POST" }),
        ),
        at(
            "closed",
            1,
            "shut",
            json!({ "paths": "/admin", "rpm": null, "rate": 0 }),
        ),
        shared("origin", 5, "enforce"),
        budget("a", 3, within("origin")),
        budget("b", 10, within("origin")),
        shared("trial", 1, "shadow"),
        budget("c", 3, within("trial")),
        shared("strict", 4, "enforce"),
        budget("d", 1, json!({ "within": "strict", "mode": "shadow" })),
        budget("site", 4, json!({})),
        at(
            "search",
            2,
            "site",
            json!({ "paths": "/search", "within": "site" }),
        ),
    ];
    Gateway::with_configs([(
        "plain",
        json!({ "class": { "trusted": true }, "budgets": budgets, "rate_limit_headers": "ietf" }),
    )])
});

#[test]
fn the_most_specific_budget_gets_a_request_and_an_odd_spelling_gains_nothing() {
    let shop = GATEWAY.client("plain", "shop");
    let export = shop.method("POST").path("/export/all?now");
    assert_eq!(export.admitted_of(3), 2);
    for odd in [
        "/EXPORT",
        "/%65xport",
        "//export",
        "/a/../export",
        "/export;a",
        "/.%2fexport",
    ] {
        assert_eq!(export.path(odd).send().status, 429, "{odd}");
    }
    for other in [
        shop.path("/export"),
        export.path("/exports"),
        export.path("/cart;a"),
    ] {
        let reply = other.send();
        assert_eq!(reply.header("ratelimit-policy"), Some("\"shop\";q=2;w=60"));
    }
}

#[test]
fn a_rate_of_zero_blocks_and_names_no_time_to_retry() {
    let client = GATEWAY.client("plain", "shut");
    for class in ["high", "low"] {
        let reply = client.path("/admin/users").class(class).send();
        assert_eq!((reply.status, reply.header("retry-after")), (429, None));
        assert_eq!(
            reply.header("ratelimit-policy"),
            Some("\"closed\";q=0;w=60")
        );
        assert_eq!(reply.header("ratelimit"), Some("\"closed\";r=0"));
    }
    assert_eq!(client.admitted_of(3), 3);
}

#[test]
fn headers_logs_and_metrics_name_the_budget_that_refused() {
    let [a, b] = ["a", "b"].map(|name| GATEWAY.client("plain", name));
    // Its own refusals spend nothing of the origin's five.
    assert_eq!(a.admitted_of(6), 3);
    let told = |reply: tidegate_rig::http::Reply| {
        let limit = reply.header("ratelimit").unwrap().split(";t=").next();
        (reply.status, limit.unwrap().to_owned())
    };
    assert_eq!(told(b.send()), (200, "\"origin\";r=1".into()));
    assert_eq!(b.admitted_of(3), 1);
    for (client, by) in [(a, "a"), (b, "origin")] {
        let client = client.path("/logged");
        assert_eq!(told(client.send()), (429, format!("\"{by}\";r=0")));
        assert_eq!(
            GATEWAY.logged(&client),
            format!("429 {by} best-effort refused")
        );
    }
    for (name, admitted, refused) in [("a", 3, 4), ("b", 2, 0), ("origin", 5, 3)] {
        GATEWAY.assert_metric(&format!("admitted.best-effort.{name}"), admitted);
        GATEWAY.assert_metric(&format!("refused.best-effort.{name}"), refused);
    }
}

#[test]
fn each_level_is_in_shadow_or_enforced_by_itself() {
    let [c, d] = ["c", "d"].map(|name| GATEWAY.client("plain", name));
    assert_eq!(c.admitted_of(2), 2);
    let reply = c.path("/logged").send();
    assert_eq!(reply.header("ratelimit-policy"), Some("\"c\";q=1;w=60"));
    assert_eq!(
        GATEWAY.logged(&c.path("/logged")),
        "200 trial best-effort would-refuse"
    );
    assert_eq!(c.admitted_of(2), 0);
    GATEWAY.assert_metric("would_refuse.best-effort.trial", 2);
    assert_eq!(d.admitted_of(6), 4);
}

#[test]
fn a_budget_is_shared_by_its_own_requests_and_those_within_it() {
    let site = GATEWAY.client("plain", "site");
    assert_eq!(site.path("/search").admitted_of(3), 2);
    assert_eq!(site.admitted_of(3), 2);
    GATEWAY.assert_metric("admitted.best-effort.site", 4);
    GATEWAY.assert_metric("refused.best-effort.site", 1);
    let names = GATEWAY.envoy.stats("wasmcustom.tidegate.").unwrap();
    assert!(!names.keys().any(|name| name.contains("own")), "{names:?}");
}
