use proptest::prelude::*;
use serde_json::{Value, json};
use tidegate_protocol::config::Config;

use crate::request::Request;
use crate::{accepted, assert_refused, seeded, with_budgets as config};

fn name<'a>(config: &'a Config, method: &str, host: &str, path: &str) -> &'a str {
    let lines = [(":method", method), (":authority", host), (":path", path)];
    let lines = lines.map(|(name, value)| format!("{name}={value}"));
    Request(&lines.each_ref().map(String::as_str)).budget(config)
}

fn shop() -> Vec<Value> {
    vec![
        json!({"name": "shop"}),
        json!({"name": "writes", "methods": ["post", "PUT"], "rpm": 3_000}),
        json!({"name": "api", "paths": "/api/", "rpm": 600}),
        json!({"name": "export", "paths": ["/api/export", "/dump"], "methods": "POST", "rpm": 10}),
        json!({"name": "static", "paths": "/static", "rpm": 90_000}),
        json!({"name": "login", "domains": ["*", "*.example.com"], "paths": "/login", "rpm": 60}),
        json!({"name": "feed", "domains": "blog.example.com", "paths": "/feed"}),
    ]
}

#[test]
fn the_domain_decides_first_then_the_path_then_the_method_in_any_order_of_budgets() {
    for budgets in [shop(), shop().into_iter().rev().collect()] {
        let config = accepted(&config(&budgets));
        for (method, host, path, expected) in [
            ("GET", "shop", "/", "shop"),
            ("GET", "shop", "/apis", "shop"),
            ("PUT", "shop", "/cart", "writes"),
            ("PUT", "shop", "/api?a=/dump", "api"),
            ("GET", "shop", "/api/export", "api"),
            ("POST", "shop", "/api/export/all", "export"),
            ("post", "SHOP", "/dump", "export"),
            ("GET", "shop", "/static/a.css", "static"),
            ("GET", "shop", "/login", "shop"),
            ("GET", "blog", "/feed", "feed"),
            ("GET", "blog", "/login", "login"),
            ("GET", "blog", "/", "none"),
        ] {
            let host = format!("{host}.example.com:443");
            assert_eq!(
                name(&config, method, &host, path),
                expected,
                "{method} {host} {path}"
            );
        }
        assert_eq!(name(&config, "GET", "[::1]", "/login"), "login");
    }
}

#[test]
fn an_odd_path_gets_the_strictest_budget_that_it_could_be_for() {
    let config = accepted(&config(&shop()));
    for (method, host, path, expected) in [
        ("POST", "shop", "/API/Export", "export"),
        ("POST", "shop", "/api//export", "export"),
        ("POST", "shop", "/static/../dump", "export"),
        ("GET", "shop", "/static/%2e%2e/dump", "api"),
        ("GET", "shop", "/STATIC/a.css", "shop"),
        ("GET", "shop", "/cart;jsessionid=1", "shop"),
        ("GET", "blog", "/feed/../login", "login"),
        ("GET", "blog", "/%6cogin", "login"),
        ("GET", "blog", "/posts//1", "none"),
    ] {
        let host = format!("{host}.example.com");
        assert_eq!(
            name(&config, method, &host, path),
            expected,
            "{method} {host} {path}"
        );
    }
}

#[test]
fn get_covers_head_unless_a_budget_lists_that() {
    let get = json!({"name": "get", "methods": "GET", "paths": ["/a", "/b"]});
    let head = json!({"name": "head", "methods": "HEAD", "paths": "/a", "rpm": 90_000});
    let config = accepted(&config(&[json!({"name": "any", "paths": "/b"}), get, head]));
    let name = |(method, path)| name(&config, method, "shop.example.com", path);
    let requests = [("HEAD", "/a"), ("HEAD", "/b"), ("GET", "/a"), ("PUT", "/b")];
    assert_eq!(requests.map(name), ["head", "get", "get", "any"]);
}

#[test]
fn a_budget_in_shadow_is_no_way_around_an_enforced_one() {
    let trial = json!({"name": "trial", "paths": "/export", "rpm": 1, "mode": "shadow"});
    let config = accepted(&config(&[json!({"name": "shop"}), trial]));
    assert_eq!(name(&config, "GET", "shop.example.com", "/export"), "trial");
    assert_eq!(
        name(&config, "GET", "shop.example.com", "/export/../cart"),
        "shop"
    );
}

#[test]
fn a_budget_without_a_name_takes_its_first_method_domain_and_path() {
    let narrow = json!({"paths": ["/export/", "/b"], "methods": "post"});
    let config = accepted(&config(&[json!({}), narrow]));
    let labels = config
        .budgets
        .iter()
        .map(|budget| (&*budget.name, &*budget.label));
    assert_eq!(
        labels.collect::<Vec<_>>()[1],
        (
            "POST shop.example.com/export",
            "POST_shop_example_com_export"
        )
    );
    assert_eq!(config.budget_for(b"shop.example.com"), Some(0));
}

#[test]
fn a_tie_is_refused_and_names_both_budgets() {
    for (first, second, field, tie) in [
        (
            json!({"paths": "/a"}),
            json!({"paths": ["/b", "/A/"]}),
            "paths",
            "shop.example.com/A",
        ),
        (
            json!({"methods": ["GET", "PUT"]}),
            json!({"methods": "put"}),
            "methods",
            "PUT shop",
        ),
        (
            json!({}),
            json!({"paths": "/"}),
            "domains",
            "shop.example.com",
        ),
    ] {
        let place = format!("budgets[1].{field}");
        assert_refused(
            &config(&[first, second]),
            &place,
            &[tie, "already in budgets[0]"],
        );
    }
}

#[test]
fn mistaken_paths_and_methods_are_refused_with_the_fix() {
    let many: Vec<String> = (0..1_001).map(|n| format!("/{n}")).collect();
    let domains: Vec<String> = (0..101).map(|n| format!("d{n}")).collect();
    for (fields, place, fix) in [
        (json!({"paths": []}), ".paths", "remove the field"),
        (
            json!({"paths": "export"}),
            ".paths[0]",
            "start it with a slash",
        ),
        (json!({"paths": "/api/**"}), ".paths[0]", "leave it out"),
        (
            json!({"methods": "GET, POST"}),
            ".methods[0]",
            "write a list",
        ),
        (json!({"methods": "*"}), ".methods[0]", "remove `methods`"),
        (
            json!({"paths": "/a", "name": "a", "domains": null}),
            "",
            "`domains` is required",
        ),
        (json!({"paths": many}), ".paths", "over 1000 paths"),
        (
            json!({"paths": many[1..], "domains": domains}),
            "",
            "over 100000 combinations",
        ),
    ] {
        assert_refused(&config(&[fields]), &format!("budgets[0]{place}"), &[fix]);
    }
}

proptest! {
    #![proptest_config(seeded(500))]

    /// Each piece is a spelling that some origin reads as the plain one in its place.
    #[test]
    fn no_spelling_of_a_path_escapes_its_budget(
        before in prop::sample::select(&["/", "//", "/./", "/x/../", "/x/%2e%2e/", "/%2f", "/\\"][..]),
        name_of_it in prop::sample::select(&["dump", "DUMP", "%64ump", "%2564ump", "dump.", "dump%20"][..]),
        after in prop::sample::select(&["", "/", "/a", ";a", "?a", "%2fa", "\\a", "#a"][..]),
    ) {
        let path = format!("{before}{name_of_it}{after}");
        let config = accepted(&config(&shop()));
        prop_assert_eq!(name(&config, "POST", "shop.example.com", &path), "export");
    }
}
