//! A replay of real Envoy's own log refuses what that Envoy refused.

use std::fs;

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use serde_json::{Value, json};
use tidegate_deploy::envoy::CONNECTION_MANAGER;
use tidegate_rig::http::{self, Request};
use tidegate_rig::{Artifact, Envoy, Launch, Origin, wait_for};

use super::report;
use crate::run::{Scratch, tidegate};

const CONFIG: &str = "
class: {header: user-agent, high: app, trusted: true}
client: {address: true}
budgets:
  - {name: shop, domains: shop, rpm: 240, burst: 200, exempt: /healthz, cost: {paths: {/find: 3}}}
  - {name: images, domains: shop, paths: /img, rpm: 120, burst: 60, within: shop}
  - {name: closed, domains: shop, paths: /admin, rate: 0}
  - {name: login, domains: shop, paths: /login, rpm: 60000}
quotas:
  - {name: logins, domains: shop, paths: /login, client: {address: true}, rate: 3/h}";

const PATHS: [&str; 8] = [
    "/",
    "/",
    "/find?q=a",
    "/img/1",
    "/img/2",
    "/admin",
    "/login",
    "/healthz",
];
const REQUESTS: usize = 1_500;

/// The rendered bootstrap, behind one balancer. Its log is Istio's text, and it gets Istio's JSON too.
fn serve(origin: &Origin, config: &str, [text, json]: [&str; 2]) -> Envoy {
    let origin = origin.address().to_string();
    let ports = ["--listen", "127.0.0.1:0", "--admin", "127.0.0.1:0"];
    let render = [
        "render",
        "envoy",
        config,
        "--origin",
        &origin,
        "--access-log",
        text,
    ];
    let rendered = tidegate(render.iter().chain(&ports)).succeeds();
    let mut bootstrap: Value = serde_saphyr::from_str(&rendered).unwrap();
    let manager = bootstrap.pointer_mut(CONNECTION_MANAGER).unwrap();
    manager["xff_num_trusted_hops"] = json!(1);
    let mut logger = manager["access_log"][0].clone();
    logger["typed_config"]["path"] = json!(json);
    logger["typed_config"]["log_format"] = json!({"json_format": istio_json()});
    manager["access_log"].as_array_mut().unwrap().push(logger);
    let launch = Launch::new(bootstrap.to_string());
    Envoy::start(&Artifact::ENVOY.find(None).unwrap(), &launch).unwrap()
}

fn istio_json() -> Value {
    let mut fields = json!({
        "path": "%REQ(X-ENVOY-ORIGINAL-PATH?:PATH)%",
        "method": "%REQ(:METHOD)%",
        "authority": "%REQ(:AUTHORITY)%",
        "user_agent": "%REQ(USER-AGENT)%",
        "request_id": "%REQ(X-REQUEST-ID)%",
        "x_forwarded_for": "%REQ(X-FORWARDED-FOR)%",
        "upstream_service_time": "%RESP(X-ENVOY-UPSTREAM-SERVICE-TIME)%",
    });
    let plain = "start_time protocol response_code response_flags response_code_details \
        connection_termination_details upstream_transport_failure_reason bytes_received bytes_sent \
        duration upstream_host upstream_cluster upstream_local_address downstream_local_address \
        downstream_remote_address requested_server_name route_name";
    for name in plain.split_whitespace() {
        fields[name] = json!(format!("%{}%", name.to_uppercase()));
    }
    fields
}

#[test]
fn a_mixed_run_is_replayed_to_within_2_percent_from_istios_text_and_json() {
    let (scratch, origin) = (Scratch::new(), Origin::start().unwrap());
    let logs = ["text.log", "json.log"].map(|name| scratch.file(name, ""));
    let config = scratch.file("tidegate.yaml", CONFIG);
    let envoy = serve(&origin, &config, logs.each_ref().map(|it| &**it));
    let mut rng = Pcg64Mcg::seed_from_u64(0);
    let send = |turn| {
        // Each client makes up a first hop, and the balancer adds the true one.
        let hops = format!(
            "10.0.{}.{}, 192.0.2.{}",
            turn / 256,
            turn % 256,
            rng.random_range(1..=12)
        );
        let request = Request::get(PATHS[rng.random_range(0..PATHS.len())]).header("host", "shop");
        let agent = if rng.random_bool(0.2) {
            "app"
        } else {
            "a browser"
        };
        let request = request
            .header("x-forwarded-for", hops)
            .header("user-agent", agent);
        http::send(envoy.address(), request).unwrap().status
    };
    let refused = (0..REQUESTS).map(send).filter(|&it| it == 429).count();

    for path in &logs {
        let read = || {
            Ok(Some(fs::read_to_string(path)?).filter(|it| it.matches('\n').count() == REQUESTS))
        };
        let log = wait_for("Envoy to write its log", read).unwrap();
        let logged = |cause: &str| {
            log.matches(&format!("tidegate_rate_limited{{{cause}"))
                .count()
        };
        assert_eq!(logged(""), refused);
        for cause in [
            "budget=shop,class=high",
            "budget=images,class=best-effort",
            "quota=logins,class=high",
        ] {
            assert!(logged(&format!("{cause},client=192.0.2.")) > 0, "{cause}");
        }

        let report = report(CONFIG, &log, &[]);
        let [shop, closed, logins] = [
            &report["budgets"][0],
            &report["budgets"][2],
            &report["quotas"][0],
        ];
        for (replayed, by_envoy) in [
            (shop, logged("budget=shop") + logged("budget=images")),
            (closed, logged("budget=closed")),
            (logins, logged("quota=logins")),
        ] {
            let replayed = replayed["fleet"]["refused"].as_f64().unwrap();
            println!("Envoy refused {by_envoy}, and the replay {replayed}");
            assert!(by_envoy > 50 && (replayed / by_envoy as f64 - 1.0).abs() <= 0.02);
        }
    }
}
