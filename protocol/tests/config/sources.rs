//! Who a request's client is.

use serde_json::{Value, json};
use tidegate_protocol::ClientId;

use crate::request::{Request, hasher};
use crate::{accepted, assert_refused, with, with_quota};

fn client(client: &Value, lines: &[&str]) -> ClientId {
    Request(lines).client(&accepted(&with_quota(json!({"client": client}))))
}

#[track_caller]
fn assert_named(source: &Value, key: &str, spellings: &[&[&str]]) {
    for lines in spellings {
        assert_eq!(
            client(source, lines),
            hasher().header(key.as_bytes()),
            "{lines:?}"
        );
    }
}

#[test]
fn a_token_is_one_client_whatever_its_scheme() {
    assert_named(
        &json!({"header": "authorization"}),
        "tok",
        &[
            &["authorization=tok"],
            &["authorization=Bearer tok"],
            &["authorization=bEARER \t tok "],
            &["authorization=Token tok"],
            &["authorization=Bearer tok", "authorization=bearer  tok"],
        ],
    );
    assert_named(
        &json!({"header": "x-key"}),
        "tok",
        &[&["x-key=BEARER  tok"]],
    );
    assert_named(
        &json!({"header": "x-key"}),
        "Ada Lovelace",
        &[&["x-key=Ada Lovelace"]],
    );
}

#[test]
fn a_comma_in_a_comment_or_in_quotes_is_part_of_the_name() {
    for name in [
        "Mozilla/5.0 (KHTML, like (a, b) Gecko) Safari",
        r#""Doe, Jane""#,
    ] {
        assert_named(
            &json!({"header": "k"}),
            name,
            &[&[&format!("k={name}")], &[&format!("k={name},{name}, ")]],
        );
    }
}

#[test]
fn a_key_is_decoded_as_an_origin_would() {
    assert_named(
        &json!({"query": "api_key"}),
        "a b+",
        &[
            &[":path=/?api_key=a+b%2B"],
            &[":path=/?x=1;API%5fkey=%61%20b%2b+#c"],
            &[":path=/?api_key=&api_key=a+b%2B"],
        ],
    );
    assert_named(
        &json!({"cookie": "sid"}),
        "a+b=",
        &[
            &["cookie=sid=a+b="],
            &["cookie=xsid=1", "cookie=x=1;  sid = \"%61+b%3D\" ; y"],
        ],
    );
}

#[test]
fn values_that_differ_name_no_client() {
    let source = json!({"header": "k", "query": "k", "cookie": "k", "address": true});
    for lines in [
        &["k=alice", "k=1"][..],
        &["k=alice, 1"],
        &["k=(1, alice"],
        &["k=\"1, alice"],
        &["k=(1), alice"],
        &[":path=/?k=alice&K=1"],
        &["cookie=k=alice", "cookie=k=1"],
    ] {
        let lines = [lines, &["address=192.0.2.1"]].concat();
        assert_eq!(client(&source, &lines), ClientId::Nobody, "{lines:?}");
    }
}

#[test]
fn a_key_is_the_same_client_wherever_a_request_puts_it_but_never_one_that_metadata_names() {
    let source = json!({"metadata": ["a", "b"], "header": "k", "query": "k", "cookie": "k"});
    assert_named(
        &source,
        "x",
        &[
            &["k=x", ":path=/?k=y"],
            &[":path=/?k=x", "cookie=k=y"],
            &["cookie=k=x"],
        ],
    );
    assert_eq!(client(&source, &["a/b=x", "k=y"]), hasher().metadata(b"x"));
    assert_eq!(
        client(&source, &["a/b=x", "a/b=y"]),
        hasher().metadata(b"x,y")
    );
}

#[test]
fn each_combination_of_a_lists_values_is_a_client() {
    let list = json!([{"header": "a"}, {"header": "b"}]);
    let requests = [
        &["a=1", "b=2"][..],
        &["a=2", "b=1"],
        &["a=12"],
        &["b=12"],
        &["a=1"],
        &[],
    ];
    let clients = std::collections::BTreeSet::from(requests.map(|lines| client(&list, lines)));
    assert_eq!(clients.len(), requests.len());
    assert_eq!(
        client(&list, &["b=2", "a=1", "c=3"]),
        client(&list, requests[0])
    );
    assert_eq!(client(&list, &["a=1", "b=2,3"]), ClientId::Nobody);
}

#[test]
fn an_address_is_its_ipv4_one_if_it_has_one_and_else_its_network() {
    for (source, address, expected) in [
        (json!(true), "64:ff9b::198.51.100.1", "198.51.100.1"),
        (json!(true), "64:ff9b:1:fffe::198.51.100.2", "198.51.100.2"),
        (json!(true), "::ffff:198.51.100.3", "198.51.100.3"),
        (json!(true), "2001:db8::198.51.100.1", "2001:db8::/64"),
        (
            json!({"prefix": [24, 48]}),
            "64:ff9b::198.51.100.1",
            "198.51.100.0/24",
        ),
        (
            json!({"prefix": [24, 48]}),
            "2001:db8:1:2::3",
            "2001:db8:1::/48",
        ),
        (json!({"prefix": 20}), "198.51.100.1", "198.51.96.0/20"),
        (json!({"prefix": [0, 0]}), "198.51.100.1", "0.0.0.0/0"),
    ] {
        let client = client(
            &json!({"address": source}),
            &[&format!("address={address}")],
        );
        assert_eq!(client.to_string(), expected);
    }
}

#[test]
fn an_address_in_a_header_is_the_one_that_the_proxy_in_front_added() {
    for (header, hops, value, expected) in [
        ("cf-connecting-ip", 1, "2001:db8::1:2", "2001:db8::/64"),
        (
            "cf-connecting-ip",
            1,
            "10.0.0.1, 198.51.100.1",
            "198.51.100.1",
        ),
        ("cf-connecting-ip", 1, "unknown", "192.0.2.9"),
        (
            "cloudfront-viewer-address",
            1,
            "198.51.100.1:46532",
            "198.51.100.1",
        ),
        (
            "cloudfront-viewer-address",
            1,
            "2001:db8::a:b:c:d:443",
            "2001:db8::/64",
        ),
        (
            "x-forwarded-for",
            1,
            "10.0.0.1, 198.51.100.1:5000,192.0.2.9",
            "198.51.100.1",
        ),
        (
            "x-forwarded-for",
            1,
            "10.0.0.1, [2001:db8::1]:5000",
            "2001:db8::/64",
        ),
        (
            "x-forwarded-for",
            1,
            "10.0.0.1, 198.51.100.1,192.0.2.9",
            "198.51.100.1",
        ),
        (
            "x-forwarded-for",
            2,
            "10.0.0.1, 198.51.100.1, 203.0.113.1:80,192.0.2.9",
            "198.51.100.1",
        ),
        ("x-forwarded-for", 2, "10.0.0.1,192.0.2.9", "192.0.2.9"),
    ] {
        let source = json!({"address": {"header": header, "hops": hops}});
        let client = client(
            &source,
            &[&format!("{header}={value}"), "address=192.0.2.9"],
        );
        assert_eq!(client.to_string(), expected, "{header}: {value}");
    }
}

#[test]
fn a_header_of_addresses_that_is_read_as_text_is_warned_of() {
    for name in [
        "cf-connecting-ip",
        "cloudfront-viewer-address",
        "x-forwarded-for",
        "x-real-ip",
    ] {
        let warnings = accepted(&with(json!({"client": {"header": name}}))).warnings();
        let [warning] = &warnings[..] else {
            panic!("{warnings:?}")
        };
        assert_eq!(warning.place.to_string(), "client.header");
        assert!(
            warning
                .message
                .contains(&format!("`address: {{header: {name}}}`"))
        );
    }
}

#[test]
fn a_source_that_could_not_work_is_refused_with_the_fix() {
    for (client, place, fix) in [
        (json!([]), "", "list 1 to 8"),
        (json!([{"address": true}, {}]), "[1]", "names no client"),
        (json!({"query": "a=b"}), ".query", "write one alone"),
        (json!({"cookie": true}), ".cookie", "write one alone"),
        (
            json!({"address": "cf-connecting-ip"}),
            ".address",
            "true or false",
        ),
        (
            json!({"address": {"headr": "a"}}),
            ".address.headr",
            r#"did you mean "header""#,
        ),
        (
            json!({"address": {"hops": 2}}),
            ".address.hops",
            "in a `header`",
        ),
        (
            json!({"address": {"prefix": [48, 24]}}),
            ".address.prefix[0]",
            "from 0 to 32",
        ),
        (
            json!({"address": {"prefix": [32, 128]}}),
            ".address.prefix[1]",
            "from 0 to 64",
        ),
        (json!({"path": "org"}), ".path", "/orgs/{org}"),
    ] {
        assert_refused(
            &with(json!({"client": client})),
            &format!("client{place}"),
            &[fix],
        );
    }
}
