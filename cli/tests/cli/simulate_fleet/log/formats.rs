//! Each format gives the same requests their time, host, path and client.

use serde_json::{Value, json};

use super::{envoy, report, simulate};

const CONFIG: &str = "
regions: [eu, us]
gossip: {cluster: gossip, expected_proxies: 1}
class: {trusted: true}
budgets:
  - {name: shop, domains: shop.example.com, rpm: 1200, exempt: /healthz, cost: {paths: {/find: 5}}}";

/// The seconds past 09:00 and the paths of three requests, of which one is exempt.
const REQUESTS: [(&str, &str); 3] = [("01", "/"), ("02", "/healthz"), ("04", "/find?q=a")];

const ENVOY: &str = r#"[2026-03-02T09:00:SS.250Z] "GET PATH HTTP/1.1" 200 - 0 12 3 - "10.0.0.1, CLIENT" "a "quoted" agent" "id" "shop.example.com:443" "10.0.0.5:80""#;
const ISTIO: &str = r#"[2026-03-02T09:00:SS.250Z] "GET PATH HTTP/2" 503 UF upstream_reset - "TLS error: 1 2" 0 91 3 - "-" "curl" "id" "shop.example.com" "10.0.0.5:80" outbound|80||shop 10.0.0.2:4100 10.0.0.2:8080 CLIENT:PORT - default"#;
const ISTIO_JSON: &str = r#"{"start_time":"2026-03-02T09:00:SS.250Z","method":"GET","path":"PATH","authority":"shop.example.com","upstream_host":"10.0.0.5:80","x_forwarded_for":null,"downstream_remote_address":"CLIENT:PORT","duration":3}"#;
const GATEWAY_JSON: &str = r#"{":authority":"shop.example.com","start_time":"2026-03-02T09:00:SS.250Z","x-envoy-origin-path":"PATH","x-forwarded-for":"CLIENT"}"#;
const COMMON: &str = r#"CLIENT - ann lee [02/Mar/2026:10:00:SS +0100] "GET PATH HTTP/1.0" 200 12"#;
const COMBINED: &str = r#"CLIENT - - [02/Mar/2026:04:00:SS -0500] "GET PATH HTTP/1.1" 200 12 "-" "a \"quoted\" agent""#;
const VHOST: &str = r#"shop.example.com:80 CLIENT - - [02/Mar/2026:09:00:SS +0000] "GET PATH HTTP/1.1" 200 12 "-" "curl""#;
const NGINX: &str =
    r#"CLIENT - - [02/Mar/2026:09:00:SS +0000] "GET PATH HTTP/1.1" 200 12 "-" "curl" "-""#;
const CADDY: &str = r#"{"level":"info","ts":17724420SS.25,"logger":"http.log.access","msg":"handled request","request":{"remote_ip":"10.0.0.1","client_ip":"CLIENT","proto":"HTTP/2.0","method":"GET","host":"shop.example.com","uri":"PATH","headers":{"User-Agent":["curl"]}},"duration":0.003,"status":200}"#;
const TRAEFIK: &str = r#"{"ClientAddr":"CLIENT:PORT","ClientHost":"CLIENT","DownstreamStatus":200,"Duration":3000000,"RequestHost":"shop.example.com","RequestMethod":"GET","RequestPath":"PATH","StartUTC":"2026-03-02T09:00:SS.25Z","level":"info","msg":"","request_User-Agent":"curl","time":"2026-03-02T09:09:09Z"}"#;
const CSV: &str = r#""a, b",2026-03-02T09:00:SS.250Z,https://shop.example.comPATH,CLIENT"#;
const CSV_HEADER: &str = "Agent,@timestamp,URL,Client IP\n";
const FORMATS: [&str; 10] = [
    ENVOY,
    ISTIO,
    ISTIO_JSON,
    GATEWAY_JSON,
    COMMON,
    COMBINED,
    VHOST,
    NGINX,
    CADDY,
    TRAEFIK,
];

fn line(format: &str, seconds: &str, path: &str, client: usize, port: usize) -> String {
    let line = format.replace("SS", seconds).replace("PATH", path);
    let line = line.replace("CLIENT", &format!("192.0.2.{client}"));
    line.replace("PORT", &port.to_string()) + "\n"
}

fn log(format: &str) -> String {
    (REQUESTS.map(|(seconds, path)| line(format, seconds, path, 1, 80))).concat()
}

#[track_caller]
fn assert_read(log: &str) -> Value {
    let report = report(CONFIG, log, &[]);
    let (lines, shop) = (&report["lines"], &report["budgets"][0]);
    let found = json!([
        report["from"],
        lines["unreadable"]["count"],
        lines["exempt"],
        shop["requests"],
        shop["busiest_minute"]["demand"],
    ]);
    assert_eq!(found, json!(["2026-03-02T09:00:01Z", 0, 1, 2, 6]), "{log}");
    report
}

#[test]
fn every_format_is_read() {
    for format in FORMATS {
        assert_read(&log(format));
    }
    assert_read(&(CSV_HEADER.to_owned() + &log(CSV)));
}

#[test]
fn every_format_names_the_same_clients_whatever_their_ports() {
    // One bucket in each of many proxies makes the refusals depend on who went where.
    let config = "
regions: [eu, us]
gossip: {cluster: gossip, expected_proxies: 4}
budgets: [{domains: shop.example.com, rpm: 1, burst: 400}]";
    let refused = |header: &str, format: &str| {
        let lines = (0..300).map(|n| line(format, "01", "/", n % 3, 1_000 + n));
        let log = header.to_owned() + &lines.collect::<String>();
        report(config, log, &[])["budgets"][0]["fleet"].clone()
    };
    let expected = refused("", ENVOY);
    for format in [ISTIO, ISTIO_JSON, GATEWAY_JSON, CADDY, TRAEFIK] {
        assert_eq!(refused("", format), expected, "{format}");
    }
    assert_eq!(refused(CSV_HEADER, CSV), expected);
}

#[test]
fn what_gathers_logs_may_put_its_prefix_before_any_format() {
    for prefix in [
        "[pod/gateway-7d9/istio-proxy] ",
        "[pod/gateway-7d9/istio-proxy] 2026-03-02T09:05:00.123456789Z ",
        "2026-03-02T10:05:00.123456789+01:00 stdout F ",
        "gateway-1  | ",
        "shop_gateway_1 | 2026-03-02T09:05:00.123456789Z ",
        "gateway-7d9-x2k istio-proxy ",
        "default gateway-7d9-x2k nginx 2026-03-02T10:05:00.123456789+01:00 ",
    ] {
        for format in FORMATS {
            assert_read(&log(&format!("{prefix}{format}")));
        }
        assert_read(&format!(
            "{prefix}{CSV_HEADER}{}",
            log(&format!("{prefix}{CSV}"))
        ));
    }
    for format in FORMATS {
        let docker = json!({"log": format, "stream": "stdout", "time": "2026-03-02T09:05:00Z"});
        assert_read(&log(&docker.to_string()));
    }
}

#[test]
fn a_line_that_only_looks_prefixed_is_read_whole() {
    let barred = log("shop.example.com | 2026-03-02T09:00:SS.250Z | PATH");
    assert_read(&format!("host | time | path\n{barred}"));
    assert_read(&log(&COMMON.replace("CLIENT", "dial-up")));
}

#[test]
fn any_field_can_be_named_by_a_flag_and_the_errors_name_the_flag() {
    let log = log(
        r#"{"level":"info","at":{"utc":"2026-03-02T09:00:SS.250Z"},"req":{"site":"shop.example.com","target":"PATH","tier":["high"]}}"#,
    );
    let fields = [
        "time=at.utc",
        "host=req.site",
        "path=req.target",
        "x-traffic-class=req.tier",
    ];
    let flags = fields.map(|field| ["--field", field]).concat();
    let shop = &report(CONFIG, &log, &flags)["budgets"][0];
    assert_eq!(
        json!([
            shop["fleet"]["high"]["requests"],
            shop["busiest_minute"]["demand"]
        ]),
        json!([2, 6])
    );
    assert_eq!(
        report(CONFIG, "when,url\n1,/", &["--field", "time=When"])["lines"]["replayed"],
        1
    );

    for (flags, phrase) in [
        (&[][..], "name its fields with --field"),
        (
            &flags[2..],
            "has no time; name its field with --field time=NAME",
        ),
        (
            &["--field", "host=req.hots"],
            "--field \"host=req.hots\": no line has that field",
        ),
        (&["--field", "host"], "such as host=request.host"),
    ] {
        let error = simulate(CONFIG, &log, flags).fails();
        assert!(error.contains(phrase), "no {phrase:?} in: {error}");
    }
}

#[test]
fn caddys_and_traefiks_headers_are_read() {
    let config = CONFIG.replace(
        "{trusted: true}",
        "{header: user-agent, high: curl, trusted: true}",
    );
    for format in [CADDY, TRAEFIK] {
        assert_eq!(
            report(&config, log(format), &[])["budgets"][0]["fleet"]["high"]["requests"],
            2
        );
    }
}

#[test]
fn the_proxys_messages_and_tcp_connections_are_not_requests() {
    let others = [
        "[2026-03-02 08:59:00.000][1][info][main] [source/server/server.cc:9] \"starting\" now",
        "2026-03-02T08:59:00.000000Z\tinfo\tEnvoy proxy is ready",
        r#"{"level":"info","time":"2026-03-02T08:59:00Z","msg":"ready"}"#,
        r#"{"start_time":"2026-03-02T08:59:00Z","method":null,"path":null,"authority":null}"#,
        r#"[2026-03-02T08:59:00.000Z] "- - -" 0 - - - "-" 9 9 1 - "-" "-" "-" "-" "10.0.0.5:80""#,
        r#"192.0.2.1 - - [02/Mar/2026:08:59:00 +0000] "-" 408 0"#,
    ];
    let report = assert_read(&(others.join("\n") + "\n" + &log(ISTIO)));
    assert_eq!(report["lines"]["not_requests"], others.len());
}

#[test]
fn joined_csv_files_may_order_their_columns_differently() {
    assert_read(
        "time,path\n2026-03-02T09:00:01Z,/\n,\n\
         path,time\n/healthz,2026-03-02T09:00:02Z\n/find,2026-03-02T09:00:04Z",
    );
}

#[test]
fn a_stray_heading_does_not_turn_a_text_log_into_csv() {
    let request = envoy("01.250", "shop.example.com", "/");
    let report = report(CONFIG, format!("{request}time\n{request}"), &[]);
    assert_eq!(report["lines"]["replayed"], 2);
}

#[test]
fn class_and_cost_come_from_the_fields_that_the_config_names() {
    let by_header = "
class: {header: x-plan, high: gold}
budgets: {domains: a, rpm: 1200, cost: {header: x-units, trusted: true}}";
    let by_metadata = "
class: {metadata: [authz, x_plan], high: gold}
budgets: {domains: a, rpm: 1200, cost: {metadata: [authz, x_units]}}";
    let log = "time,X-Plan,class,x_units\n1.5,gold,,7\n2,high,,\n3,,high,\n4,,Gold,\n5,,other,";
    for config in [by_header, by_metadata] {
        let budget = &report(config, log, &[])["budgets"][0];
        assert_eq!(budget["fleet"]["high"]["requests"], 3);
        assert_eq!(budget["fleet"]["best-effort"]["requests"], 2);
        assert_eq!(budget["busiest_minute"]["demand"], 11);
    }
}
