//! The class and the cost, from the claims of a token that Envoy's JWT filter has verified.

use std::sync::LazyLock;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD as BASE64;
use hmac::{Hmac, Mac};
use serde_json::{Value, json};
use sha2::Sha256;
use tidegate_deploy::envoy::type_url;

use crate::gateway::{Client, Gateway, budget, classed_budget, plugin};

const JWT_FILTER: &str = "envoy.filters.http.jwt_authn";
const ISSUERS_KEY: &str = "the key of the issuer in these tests";

static GATEWAY: LazyLock<Gateway> = LazyLock::new(|| {
    let keys =
        json!({ "keys": [{ "kty": "oct", "alg": "HS256", "k": BASE64.encode(ISSUERS_KEY) }] });
    let jwt = json!({ "name": JWT_FILTER, "typed_config": {
        "@type": type_url("envoy.extensions.filters.http.jwt_authn.v3.JwtAuthentication"),
        "providers": { "issuer": {
            "local_jwks": { "inline_string": keys.to_string() },
            "payload_in_metadata": "claims",
        } },
        "rules": [{ "match": { "prefix": "/" }, "requires": { "allow_missing_or_failed": {} } }],
    } });
    let costed = json!({ "cost": { "metadata": [JWT_FILTER, "claims", "cost"] } });
    let config = json!({
        "class": { "metadata": [JWT_FILTER, "claims", "tier"], "high": ["gold", true, 1] },
        "budgets": [
            classed_budget("tiers"),
            budget("kinds", 40, json!({ "high_share": 0.5 })),
            budget("number", 10, costed.clone()),
            budget("list", 10, costed.clone()),
            budget("text", 10, costed),
        ],
    });
    Gateway::with_filters([("jwt", vec![jwt, plugin("jwt", &config)])])
});

fn bearing(client: &Client, claims: &Value, key: &str) -> Client {
    let parts = [&json!({ "alg": "HS256" }), claims].map(|part| BASE64.encode(part.to_string()));
    let signed = parts.join(".");
    let mac = Hmac::<Sha256>::new_from_slice(key.as_bytes()).unwrap();
    let signature = BASE64.encode(mac.chain_update(&signed).finalize().into_bytes());
    client.header("authorization", format!("Bearer {signed}.{signature}"))
}

#[test]
fn only_a_verified_claim_makes_a_request_high() {
    let client = GATEWAY.client("jwt", "tiers");
    client.exhaust();
    let status = |tier, key| {
        bearing(&client, &json!({ "tier": tier }), key)
            .send()
            .status
    };
    assert_eq!(status(json!("gold"), ISSUERS_KEY), 200);
    assert_eq!(status(json!(" Gold "), ISSUERS_KEY), 200);
    assert_eq!(status(json!("gold"), "a key that the client made up"), 429);
    for other in [json!("tin"), json!(7), json!(null), json!({ "gold": true })] {
        assert_eq!(status(other, ISSUERS_KEY), 429);
    }
    assert_eq!(
        client.class("gold").header("tier", "gold").send().status,
        429
    );
    assert!(!GATEWAY.envoy.has_trapped());
}

#[test]
fn a_list_a_boolean_or_a_number_can_make_a_request_high() {
    let client = GATEWAY.client("jwt", "kinds");
    client.exhaust();
    let status = |tier: &Value| {
        bearing(&client, &json!({ "tier": tier }), ISSUERS_KEY)
            .send()
            .status
    };
    for high in [
        json!(["gold"]),
        json!(["tin", "gold"]),
        json!(true),
        json!(1),
        json!([7, 1]),
    ] {
        assert_eq!(status(&high), 200, "{high}");
    }
    for other in [
        json!([]),
        json!(["tin", false]),
        json!(false),
        json!(1.5),
        json!([["gold"]]),
    ] {
        assert_eq!(status(&other), 429, "{other}");
    }
}

#[test]
fn a_claim_sets_the_cost_as_a_number_as_text_or_as_the_most_in_a_list() {
    for (name, cost) in [
        ("number", json!(5)),
        ("text", json!("5")),
        ("list", json!([2, "5", true])),
    ] {
        let client = bearing(
            &GATEWAY.client("jwt", name),
            &json!({ "cost": cost }),
            ISSUERS_KEY,
        );
        assert_eq!(client.admitted_of(10), 2, "as {name}");
    }
}
