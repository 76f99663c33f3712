use proptest::prelude::*;
use serde_json::json;
use tidegate_protocol::config::Config;
use tidegate_protocol::matching::host;

use crate::{accepted, assert_refused, seeded, with_budget};

/// One budget for each domain, named as the domain is typed.
fn budgets_for(domains: &[&str]) -> Config {
    let budget = |domain| json!({"name": domain, "domains": domain, "rpm": 60});
    accepted(&json!({"budgets": domains.iter().map(budget).collect::<Vec<_>>()}))
}

fn found(config: &Config, authority: impl AsRef<[u8]>) -> Option<&str> {
    let index = config.budget_for(authority.as_ref())?;
    Some(&config.budgets[index].name)
}

#[test]
fn case_port_and_trailing_dot_make_no_other_domain() {
    let spellings = [
        "api.example.com",
        "API.Example.com:443",
        "api.example.com.",
        "Api.Example.Com.:8443",
    ];
    for typed in spellings {
        let config = budgets_for(&[typed]);
        for sent in spellings
            .into_iter()
            .chain(["api.example.com:", "me:pw@api.example.com"])
        {
            assert_eq!(found(&config, sent), Some(typed), "{sent}");
        }
        for other in [
            "example.com",
            "xapi.example.com",
            "api.example.com.evil.example",
            "a.api.example.com",
        ] {
            assert_eq!(found(&config, other), None, "{other}");
        }
    }
}

#[test]
fn exact_beats_wildcard_and_the_longest_wildcard_wins_in_any_order() {
    let mut domains = [
        "*",
        "*.example.com",
        "*.eu.example.com",
        "api.eu.example.com",
    ];
    for _ in domains {
        domains.rotate_left(1);
        let config = budgets_for(&domains);
        assert_eq!(
            found(&config, "API.eu.example.com:80"),
            Some("api.eu.example.com")
        );
        assert_eq!(
            found(&config, "v2.api.eu.example.com"),
            Some("*.eu.example.com")
        );
        assert_eq!(found(&config, "eu.example.com"), Some("*.example.com"));
        assert_eq!(found(&config, "example.com"), Some("*"));
    }
}

#[test]
fn a_wildcard_covers_any_depth_but_not_the_apex() {
    let config = budgets_for(&["*.example.com"]);
    assert!(found(&config, "a.b.c.d.example.com.").is_some());
    assert_eq!(found(&config, "example.com"), None);
    assert_eq!(found(&config, "notexample.com"), None);
}

#[test]
fn a_host_that_envoy_routes_to_a_domain_gets_that_domains_budget() {
    let config = budgets_for(&["shop.example.com", "cheap.example.com", "*.example.org"]);
    for (sent, domain) in [
        ("shop.example.com:@x", "shop.example.com"),
        ("shop.example.com:@cheap.example.com", "shop.example.com"),
        ("a:b.example.org", "*.example.org"),
        ("a:b.example.org:80", "*.example.org"),
        ("[a].example.org", "*.example.org"),
    ] {
        assert_eq!(found(&config, sent), Some(domain), "{sent}");
    }
    assert_eq!(host(b"Shop.example.com:@x"), b"shop.example.com");
}

#[test]
fn an_overlong_name_does_not_slip_past_a_wildcard_or_into_an_exact_domain() {
    let longest = format!("{}example.com", "a.".repeat(121));
    assert_eq!(longest.len(), 253);
    let config = budgets_for(&["*.example.com", &longest]);
    assert_eq!(found(&config, longest.to_uppercase()), Some(&*longest));
    assert_eq!(found(&config, format!("x{longest}")), Some("*.example.com"));
    assert_eq!(
        found(&config, "x".repeat(60_000) + ".example.com"),
        Some("*.example.com")
    );
}

#[test]
fn only_the_catch_all_covers_a_missing_or_garbled_authority() {
    for authority in [&b""[..], b".", b":443", b"[", b"[]", b"\xff\xfe", b"@"] {
        assert_eq!(found(&budgets_for(&["*.com", "a"]), authority), None);
        assert_eq!(found(&budgets_for(&["*", "a"]), authority), Some("*"));
    }
}

#[test]
fn an_address_matches_however_it_is_spelled() {
    for typed in ["2001:db8::1", "[2001:DB8:0:0:0:0:0:1]", "[2001:db8::1]:443"] {
        let config = budgets_for(&[typed, "192.0.2.1"]);
        assert_eq!(config.budgets[0].domains, ["[2001:db8::1]"]);
        for sent in [
            "[2001:db8::1]",
            "[2001:0DB8::0001]:8443",
            "[2001:db8::1%25eth0]",
        ] {
            assert_eq!(found(&config, sent), Some(typed), "{sent}");
        }
        assert_eq!(found(&config, "[2001:db8::2]"), None);
        assert_eq!(found(&config, "192.0.2.1:80"), Some("192.0.2.1"));
    }
}

#[test]
fn a_name_typed_in_unicode_matches_its_punycode() {
    // The right-hand sides are from Python's `str.encode("idna")`.
    for (typed, sent) in [
        ("Bücher.example", "xn--bcher-kva.example"),
        ("*.bücher.example", "www.XN--BCHER-KVA.example"),
        ("例え。テスト", "xn--r8jz45g.xn--zckzah"),
        ("ПРИМЕР.рф", "xn--e1afmkfd.xn--p1ai"),
        ("उदाहरण.example", "xn--p1b6ci4b4b3a.example"),
        ("ΟΔΟΣ.example", "xn--pxavbq.example"),
    ] {
        assert_eq!(found(&budgets_for(&[typed]), sent), Some(typed));
    }
}

#[test]
fn a_domain_that_could_never_match_is_refused_with_the_fix() {
    for (typed, fix) in [
        (
            "https://api.example.com:8443/v1",
            "only its host, \"api.example.com\"",
        ),
        ("api.example.com/v1", "only the host, \"api.example.com\""),
        ("a.example.com, b.example.com", "as a list"),
        ("api.*.example.com", "whole first part"),
        ("*example.com", "whole first part"),
        (".example.com", "*.example.com"),
        ("", "api.example.com"),
        ("api.example.com:http", "remove the ':'"),
        ("bu\u{308}cher.example", "U+0308"),
        ("shop\u{200b}.example", "U+200B"),
        ("ｓｈｏｐ.example", "U+FF53"),
        (&"a".repeat(64), "63 bytes"),
        (&"ü".repeat(60), "63 bytes"),
        (&"a.".repeat(128), "253 bytes"),
    ] {
        let config = with_budget(json!({"domains": ["ok.example", typed]}));
        assert_refused(&config, "budgets[0].domains[1]", &[fix]);
    }
}

#[test]
fn a_domain_may_repeat_in_one_budget_but_not_in_two() {
    let twice = accepted(&with_budget(
        json!({"domains": ["a.example", "A.example:*"]}),
    ));
    assert_eq!(twice.budgets[0].domains, ["a.example"]);

    let config = json!({"budgets": [
        {"name": "books", "domains": "bücher.example", "rpm": 1},
        {"name": "other", "domains": "XN--bcher-kva.example.:443", "rpm": 1},
    ]});
    let phrases = [
        "xn--bcher-kva.example",
        "budgets[0] (\"books\")",
        "remove it",
    ];
    assert_refused(&config, "budgets[1].domains", &phrases);
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn every_domain_that_is_accepted_finds_its_budget(typed in r"(\*\.)?[a-cA-C0-9ü例İ.:\[\]_*-]{0,8}") {
        if let Ok(config) = crate::parse(&with_budget(json!({"domains": typed}))) {
            let sent = config.budgets[0].domains[0].replace('*', "x").to_uppercase() + ":443";
            prop_assert_eq!(config.budget_for(sent.as_bytes()), Some(0));
        }
    }

    #[test]
    fn the_catch_all_leaves_no_authority_without_a_budget(authority: Vec<u8>) {
        prop_assert!(found(&budgets_for(&["*", "*.a", "::1"]), authority).is_some());
    }
}
