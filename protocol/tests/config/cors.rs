use serde_json::json;

use crate::{accepted, assert_refused, with};

#[test]
fn an_origin_is_matched_as_browsers_spell_it() {
    let origins = [
        "HTTPS://App.Example.com:443/",
        "http://localhost:3000",
        "https://*.bücher.example",
    ];
    let config = accepted(&with(json!({"cors": {"origins": origins}})));
    let lists = |origin| config.cors.as_ref().unwrap().lists(origin);
    for origin in [
        "https://app.example.com",
        "http://localhost:3000",
        "https://a.xn--bcher-kva.example",
    ] {
        assert!(lists(origin), "{origin}");
    }
    for other in [
        "http://app.example.com",
        "https://app.example.com:8443",
        "http://localhost",
        "https://xn--bcher-kva.example",
        "https://evil.example/.xn--bcher-kva.example",
        "https://a\r\n.xn--bcher-kva.example",
    ] {
        assert!(!lists(other), "{other}");
    }
}

#[test]
fn mistakes_are_refused_with_the_fix() {
    for typo in [
        "app.example.com",
        "https://app.example.com/login",
        "https://*",
        "null",
    ] {
        let config = with(json!({"cors": {"origins": typo}}));
        assert_refused(&config, "cors.origins[0]", &["write a scheme and a host"]);
    }
    assert_refused(&with(json!({"cors": {}})), "cors", &["add `origins`"]);
    let refusal = json!({"headers": {"Access-Control-Allow-Origin": "*"}});
    let twice = with(json!({"cors": {"origins": "*"}, "refusal": refusal}));
    assert_refused(&twice, "cors.origins", &["remove it there"]);
}
