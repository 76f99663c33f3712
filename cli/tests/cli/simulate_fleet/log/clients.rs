//! A replay takes the client that the filter would, and says so where it cannot.

use serde_json::{Value, json};

use super::{report, simulate};

const BY_ADDRESS: &str = "quotas: [{name: q, domains: shop, client: {address: true}, rate: 3/h}]";

const ISTIO: &str = r#"[2026-03-02T09:00:01.250Z] "GET / HTTP/2" 200 - via_upstream - "-" 0 9 3 2 "10.0.0.N,192.0.2.1" "curl" "id" "shop" "10.0.0.5:80" outbound|80||shop 10.0.0.2:4100 10.0.0.2:8080 192.0.2.1:4N - default"#;
const ISTIO_JSON: &str = r#"{"start_time":"2026-03-02T09:00:01.250Z","authority":"shop","x_forwarded_for":"10.0.0.N,192.0.2.1","downstream_remote_address":"192.0.2.1:4N"}"#;
const ENVOY: &str = r#"[2026-03-02T09:00:01.250Z] "GET / HTTP/2" 200 - 0 9 3 2 "10.0.0.N,192.0.2.1" "curl" "id" "shop" "10.0.0.5:80""#;
const NGINX: &str = r#"192.0.2.1 - - [02/Mar/2026:09:00:01 +0000] "GET / HTTP/1.1" 200 9 "-" "curl" "10.9.9.9, 10.0.0.N""#;

/// Twelve requests from 192.0.2.1, each with another address before that.
fn log(format: &str) -> String {
    let line = |n: u8| format.replace('N', &n.to_string()) + "\n";
    (1..=12).map(line).collect()
}

fn refused(report: &Value) -> &Value {
    &report["quotas"][0]["fleet"]["refused"]
}

#[test]
fn a_client_cannot_choose_its_address_by_the_header_that_it_sends() {
    for (format, field) in [
        (ISTIO, "downstream_remote_address"),
        (ISTIO_JSON, "downstream_remote_address"),
        (ENVOY, "x-forwarded-for"),
        (NGINX, "remote_addr"),
    ] {
        let report = report(BY_ADDRESS, log(format), &[]);
        assert_eq!(refused(&report), 9, "{format}");
        assert_eq!(report["clients"]["taken_from"], json!({field: 12}));
    }
}

#[test]
fn behind_a_balancer_the_forwarded_address_can_be_used() {
    let printed = simulate(BY_ADDRESS, log(NGINX), &[]).succeeds();
    assert!(
        printed.contains("with a client from remote_addr: 12"),
        "{printed}"
    );
    assert!(printed.contains("give --trusted-hops 1"), "{printed}");
    for format in [ISTIO, ISTIO_JSON, ENVOY, NGINX] {
        let behind = |hops| report(BY_ADDRESS, log(format), &["--trusted-hops", hops]);
        assert_eq!(
            ["0", "1", "5"].map(|it| refused(&behind(it)).clone()),
            [9, 0, 9],
            "{format}"
        );
    }
    let printed = simulate(BY_ADDRESS, log(NGINX), &["--trusted-hops", "1"]).succeeds();
    assert!(
        printed.contains("from x-forwarded-for, by --trusted-hops 1: 12"),
        "{printed}"
    );
}

#[test]
fn what_stood_in_for_a_client_is_said_beside_the_figure() {
    let by_key = BY_ADDRESS.replace("address: true", "header: x-api-key");
    let by_either = BY_ADDRESS.replace("address: true", "header: x-api-key, address: true");
    let stand_in = "with downstream_remote_address standing in for the header x-api-key, which the log lacks: 12";
    let anonymous = "time,host\n".to_owned() + &log("1,shop");
    for (config, log, doubt) in [
        (&*by_key, log(ISTIO), stand_in),
        (&by_either, log(ISTIO), stand_in),
        (
            BY_ADDRESS,
            anonymous,
            "with no client, so counted as one: 12",
        ),
    ] {
        let printed = simulate(config, log, &[]).succeeds();
        let last = Vec::from_iter(printed.lines().rev().take(2).map(str::trim));
        assert!(
            last[1].starts_with("q ") && last[1].ends_with("9 (75.00%)"),
            "{printed}"
        );
        assert_eq!(last[0], doubt);
    }
    let keyed = "time,host,client,x-api-key\n".to_owned() + &log("1,shop,192.0.2.1,key-N");
    let quota = &report(&by_key, keyed, &[])["quotas"][0];
    assert_eq!(
        json!([quota["fleet"]["refused"], quota["doubts"]]),
        json!([0, null])
    );
}
