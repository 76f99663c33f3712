use serde_json::{Value, json};
use tidegate_protocol::config::Classing;
use tidegate_protocol::matching::Kind;

use crate::{accepted, assert_refused, merged, with, with_budget, with_quota};

fn classing(class: &Value) -> Classing {
    let class = merged(json!({"trusted": true}), class.clone());
    accepted(&with(json!({"class": class}))).class
}

#[test]
fn case_and_surrounding_space_do_not_matter() {
    let class = classing(&json!({"high": [" Gold", "paid"]}));
    for value in ["gold", "GOLD", " \tgOld ", "Paid"] {
        assert!(class.is_high(value.as_bytes()), "{value:?}");
    }
    for value in [
        &b""[..],
        b" ",
        b"high",
        b"golden",
        b"go ld",
        b"gold\xff",
        b"\xc3\x28",
    ] {
        assert!(!class.is_high(value), "{value:?}");
    }
}

#[test]
fn a_high_value_may_have_a_wildcard_which_no_empty_value_matches() {
    let class = classing(&json!({"high": "paid-*"}));
    assert_eq!(
        ["Paid-EU", "paid", "paid-a,free"].map(|it| class.is_high(it.as_bytes())),
        [true, false, false]
    );
    assert!(!classing(&json!({"high": "*"})).is_high(b" "));
}

#[test]
fn a_repeated_header_is_high_only_if_every_value_is() {
    let class = classing(&json!({"high": ["gold", "paid"]}));
    assert!(class.is_high(b"gold, PAID,gold"));
    for value in ["gold,bot", "bot, gold", "gold,", ",gold", ","] {
        assert!(!class.is_high(value.as_bytes()), "{value:?}");
    }
}

#[test]
fn values_that_yaml_took_for_numbers_or_booleans_match_their_text() {
    let class = classing(&json!({"high": [1.0, true]}));
    assert!(class.is_high(b"1") && class.is_high(b"True"));
}

#[test]
fn the_source_is_a_lower_case_header_or_a_path_into_metadata() {
    let class = classing(&json!({"header": "X-Tier", "strip": true, "forward": "X-Class"}));
    assert_eq!(class.source, Some(Kind::Header("x-tier".into()).into()));
    assert_eq!(
        (class.strip, class.forward.as_deref()),
        (true, Some("x-class"))
    );

    let path = ["envoy.filters.http.jwt_authn", "claims", "Tier"];
    let class = classing(&json!({"metadata": path}));
    assert_eq!(
        class.source,
        Some(Kind::Metadata(path.map(String::from).into()).into())
    );
}

#[test]
fn no_header_is_read_and_nothing_is_reserved_unless_the_config_asks_for_it() {
    for (class, header, millionths) in [
        (json!(null), None, 0),
        (json!({}), None, 0),
        (json!({"trusted": false, "forward": "x-class"}), None, 0),
        (json!({"trusted": true}), Some("x-traffic-class"), 750_000),
        (json!({"header": "x-tier"}), Some("x-tier"), 750_000),
    ] {
        let config = accepted(&with(json!({"class": class})));
        assert_eq!(config.class.header(), header, "{class}");
        assert_eq!(config.budgets[0].high_share.millionths(), millionths);
    }
}

#[test]
fn a_header_may_set_a_cost_a_tier_or_a_rate_only_if_it_is_trusted() {
    let cost = |source| with_budget(json!({"cost": source}));
    let tiers = |source| {
        let tiers = merged(json!({"rates": {"top": "unlimited"}}), source);
        json!({"quotas": {"domains": "a", "rpm": 1, "client": {"address": true}, "tiers": tiers}})
    };
    let rate = |source| with_quota(json!({"rate_from": source}));
    let configs: [(&dyn Fn(Value) -> Value, _); 3] = [
        (&rate, "quotas[0].rate_from.header"),
        (&cost, "budgets[0].cost.header"),
        (&tiers, "quotas[0].tiers.header"),
    ];
    for (config, place) in configs {
        for source in [
            json!({"header": "X-A"}),
            json!({"header": "X-A", "trusted": false}),
        ] {
            assert_refused(&config(source), place, &["sending x-a", "`trusted: true`"]);
        }
        accepted(&config(json!({"header": "X-A", "trusted": true})));
        accepted(&config(json!({"metadata": ["authz", "a"]})));
    }
}

#[test]
fn classing_that_could_not_work_is_refused() {
    for (class, place, phrase) in [
        (
            json!({"header": "a", "metadata": ["b", "c"]}),
            "class",
            "keep one",
        ),
        (
            json!({"header": "x-tier: gold"}),
            "class.header",
            "no colon",
        ),
        (json!({"header": ":authority"}), "class.header", "no colon"),
        (json!({"header": "Host"}), "class.header", "another header"),
        (
            json!({"metadata": "ext_authz.tier"}),
            "class.metadata",
            "write a list",
        ),
        (
            json!({"metadata": ["a", "b\0c"]}),
            "class.metadata[1]",
            "control",
        ),
        (
            json!({"metadata": ["a", "b"], "strip": true}),
            "class.strip",
            "remove",
        ),
        (json!({"strip": true}), "class", "`class: {trusted: true}`"),
        (json!({"high": "gold"}), "class", "`class: {trusted: true}`"),
        (
            json!({"trusted": true, "high": "gold, paid"}),
            "class.high[0]",
            "on its own",
        ),
        (
            json!({"trusted": true, "high": ["gold", " "]}),
            "class.high[1]",
            "never match",
        ),
        (json!({"forward": true}), "class.forward", "name the header"),
        (json!({"strip": "maybe"}), "class.strip", "true or false"),
    ] {
        assert_refused(&with(json!({"class": class})), place, &[phrase]);
    }
}
