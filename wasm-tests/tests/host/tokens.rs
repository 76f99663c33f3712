//! What requests are charged by their responses. Time stands still, so what is left is exact.

use serde_json::{Value, json};
use tidegate_protocol::Span;
use tidegate_wasm_tests::{Module, OpenStream, Plugin, Proxy, Request, Response};

const HOST: &str = "llm.example.com";
const BURST: u64 = 100_000;
const EVENTS: [(&str, &str); 1] = [("content-type", "text/event-stream; charset=utf-8")];

/// What a request with no body reserves before any response has been seen.
const FIRST_GUESS: u64 = 1_000;

fn budget() -> Value {
    json!({"name": "llm", "domains": HOST, "rate": "100/day", "burst": BURST, "unit": "tokens"})
}

/// One with that budget, and one with the like as a quota.
fn configs() -> [Value; 2] {
    let mut quota = budget();
    quota["client"] = json!({"header": "x-team"});
    [json!({"budgets": [budget()]}), json!({"quotas": [quota]})]
}

fn plugin(mut config: Value) -> Plugin {
    config["rate_limit_headers"] = "legacy".into();
    let module = if config["usage"].is_null() {
        Module::for_bodies()
    } else {
        Module::shipped()
    };
    Plugin {
        module,
        ..Plugin::from(&config)
    }
}

fn usage(tokens: u64) -> String {
    format!("data: {}\n\n", json!({"usage": {"total_tokens": tokens}}))
}

fn text(tokens: usize) -> String {
    format!(
        "data: {}\n\n",
        json!({"choices": [{"delta": {"content": "word".repeat(tokens)}}]})
    )
}

/// A request whose prompt is of so many tokens.
fn prompt(tokens: u64) -> Request {
    Request::to(HOST).with("content-length", (4 * tokens).to_string())
}

fn begin(proxy: &mut Proxy, request: &Request, headers: &[(&str, &str)]) -> OpenStream {
    let stream = proxy.workers()[0].open(request);
    proxy.workers()[0].respond(&stream, 200, headers);
    stream
}

fn finish(proxy: &mut Proxy, stream: OpenStream, body: &str) -> Response {
    proxy.workers()[0].send_chunk(&stream, body.as_bytes(), true);
    proxy.workers()[0].close(stream)
}

/// The tokens that are gone from the burst, as the second worker tells a request that then fails.
fn spent(proxy: &mut Proxy) -> u64 {
    let worker = &mut proxy.workers()[1];
    let stream = worker.open(&Request::to(HOST));
    worker.respond(&stream, 500, &[]);
    let response = worker.close(stream);
    let remaining = response
        .headers
        .text("x-ratelimit-remaining-tokens")
        .unwrap();
    BURST - FIRST_GUESS - remaining.parse::<u64>().unwrap()
}

/// What a `story` is charged, which must be the same by a budget and by a quota.
#[track_caller]
fn charged(usage: &Value, story: impl Fn(&mut Proxy)) -> u64 {
    let [by_budget, by_quota] = configs().map(|mut config| {
        config["usage"] = usage.clone();
        let mut proxy = Proxy::serving(2, plugin(config));
        story(&mut proxy);
        spent(&mut proxy)
    });
    assert_eq!(by_budget, by_quota);
    by_budget
}

#[test]
fn a_request_reserves_its_prompt_and_a_reply_and_is_then_charged_its_usage() {
    for tokens in [40, 9_000] {
        let story = |proxy: &mut Proxy| {
            let stream = begin(proxy, &prompt(500), &EVENTS);
            assert_eq!(spent(proxy), 500 + FIRST_GUESS);
            let body = text(3) + &usage(tokens);
            assert_eq!(finish(proxy, stream, &body).body, body.as_bytes());
        };
        assert_eq!(charged(&Value::Null, story), tokens);
    }
}

#[test]
fn the_next_request_reserves_what_replies_have_lately_used() {
    let story = |proxy: &mut Proxy| {
        for tokens in [520, 540] {
            let stream = begin(proxy, &prompt(500), &EVENTS);
            finish(proxy, stream, &usage(tokens));
        }
        let _open = begin(proxy, &prompt(100), &EVENTS);
    };
    assert_eq!(charged(&Value::Null, story), 520 + 540 + 130);
}

#[test]
fn usage_may_come_from_a_header_or_from_metadata_with_the_plain_module() {
    let path = ["io.envoy.ai_gateway", "llm_total_token"];
    for (value, tokens) in [
        ("345", 345),
        ("-345", 1_500),
        ("1e30", 1_500),
        ("many", 1_500),
        ("0", 1_500),
    ] {
        let story = |proxy: &mut Proxy| {
            let request = prompt(500).with_metadata(&path, value);
            let stream = begin(proxy, &request, &[("x-tokens", value)]);
            finish(proxy, stream, "{}");
        };
        assert_eq!(charged(&json!({"header": "x-tokens"}), story), tokens);
        assert_eq!(charged(&json!({"metadata": path}), story), tokens);
    }
}

#[test]
fn a_stream_that_states_no_usage_is_charged_for_what_passed() {
    let dropped = |proxy: &mut Proxy| {
        let stream = begin(proxy, &prompt(500), &EVENTS);
        proxy.workers()[0].send_chunk(&stream, text(70).as_bytes(), false);
        proxy.workers()[0].close(stream);
    };
    assert_eq!(charged(&Value::Null, dropped), 570);
    let absurd = |proxy: &mut Proxy| {
        let stream = begin(proxy, &prompt(500), &EVENTS);
        finish(proxy, stream, &(text(70) + &usage(1 << 50)));
    };
    assert_eq!(charged(&Value::Null, absurd), 570);
    let unread = |proxy: &mut Proxy| {
        let stream = begin(proxy, &prompt(500), &[("content-encoding", "br")]);
        finish(proxy, stream, &"?".repeat(20_000));
    };
    assert_eq!(charged(&Value::Null, unread), 5_500);
    assert_eq!(charged(&json!({"header": "x-tokens"}), unread), 5_500);
}

#[test]
fn an_error_gives_the_reservation_back() {
    for status in [302, 400, 429, 503] {
        let story = |proxy: &mut Proxy| {
            let stream = proxy.workers()[0].open(&prompt(500));
            proxy.workers()[0].respond(&stream, status, &EVENTS);
            finish(proxy, stream, &usage(700));
        };
        assert_eq!(charged(&Value::Null, story), 0);
    }
}

#[test]
fn a_request_over_the_burst_needs_all_of_it_and_is_paid_off_in_full() {
    for mut config in configs() {
        let limit = config.as_object_mut().unwrap().values_mut().next().unwrap();
        limit[0]["rate"] = "1000/s".into();
        let mut proxy = Proxy::serving(2, plugin(config.clone()));
        let (giant, small) = (prompt(3 * BURST), Request::to(HOST));
        assert!(proxy.send(&small).admitted());
        assert!(!proxy.send(&giant).admitted());
        proxy.advance(Span::from_secs(200));
        assert!(
            proxy.admits(100, &small) >= 25,
            "its refusal leaves others a burst"
        );

        let mut proxy = Proxy::serving(2, plugin(config));
        let stream = begin(&mut proxy, &giant, &EVENTS);
        assert!(finish(&mut proxy, stream, &usage(3 * BURST)).admitted());
        proxy.advance(Span::from_secs(199));
        assert!(!proxy.workers()[1].send(&small).admitted());
        proxy.advance(Span::from_secs(3));
        assert!(proxy.workers()[1].send(&small).admitted());
    }
}

#[test]
fn a_debt_of_centuries_is_not_forgotten() {
    for config in configs() {
        let mut proxy = Proxy::serving(2, plugin(config));
        let stream = begin(&mut proxy, &prompt(1), &EVENTS);
        finish(&mut proxy, stream, &usage(10_000_000));
        assert_eq!(proxy.admits(2, &prompt(1)), 0);
    }
}

#[test]
fn a_stream_is_settled_under_the_config_that_admitted_it() {
    for config in configs() {
        let mut proxy = Proxy::serving(2, plugin(config.clone()));
        let stream = begin(&mut proxy, &prompt(500), &EVENTS);
        let mut edited = config;
        edited["access_log"] = "all".into();
        proxy.load(plugin(edited)).unwrap();
        finish(&mut proxy, stream, &usage(9_000));
        assert_eq!(spent(&mut proxy), 9_000);
    }
}

#[test]
fn each_level_is_charged_in_its_own_unit_and_by_its_own_cost() {
    let stated = json!({"header": "x-tokens", "trusted": true});
    let lower =
        json!({"name": "requests", "domains": HOST, "rate": "1/day", "burst": 8, "within": "llm"});
    for (unit, cost, admitted) in [
        ("tokens", json!({}), 8),
        ("tokens", stated.clone(), 5),
        ("requests", stated, 5),
    ] {
        let mut upper = budget();
        (upper["domains"], upper["unit"], upper["cost"]) = (Value::Null, unit.into(), cost);
        let mut proxy = Proxy::serving(1, plugin(json!({"budgets": [lower, upper]})));
        assert_eq!(
            proxy.admits(10, &prompt(9).with("x-tokens", "20000")),
            admitted
        );
    }
}

#[test]
fn a_quota_may_have_a_cost_and_its_tiers_count_tokens() {
    let tiers = json!({"header": "x-plan", "trusted": true, "rates": {"pro": "9000/day"}});
    let client = json!({"header": "x-plan"});
    let config = json!({"quotas": [
        {"domains": HOST, "client": client, "rate": "3000/day", "unit": "tokens", "tiers": tiers},
        {"domains": "shop", "client": client, "rate": "20/day", "cost": {"paths": {"/": 6}}},
    ]});
    let mut proxy = Proxy::serving(1, plugin(config));
    let plans =
        ["free", "pro"].map(|plan| proxy.admits(20, &Request::to(HOST).with("x-plan", plan)));
    assert_eq!(plans, [3, 9]);
    assert_eq!(proxy.admits(20, &Request::to("shop")), 3);
}

#[test]
fn in_shadow_nothing_is_refused_and_metrics_count_every_token() {
    let [mut config, quotas] = configs();
    config["quotas"] = quotas["quotas"].clone();
    (config["budgets"][0]["mode"], config["quotas"][0]["mode"]) =
        ("shadow".into(), "shadow".into());
    let mut proxy = Proxy::serving(1, plugin(config));
    for body in [usage(60_000), text(70), usage(60_000), usage(60_000)] {
        let stream = begin(&mut proxy, &prompt(500), &EVENTS);
        assert!(finish(&mut proxy, stream, &body).admitted());
    }
    proxy.advance(Span::SECOND);
    let metric = |name| proxy.metric(&format!("{name}.best-effort.llm"));
    assert_eq!(
        ["admitted", "would_refuse", "limit_tpm"].map(metric),
        [2, 2, 0]
    );
    assert_eq!(["tokens", "estimated_tokens"].map(metric), [180_570, 570]);
    let metric = |name| proxy.metric(&format!("quota_{name}.llm"));
    assert_eq!(
        ["would_refuse", "tokens", "estimated_tokens"].map(metric),
        [2, 180_570, 570]
    );
}

#[test]
fn the_plain_module_refuses_a_config_that_reads_bodies_and_names_the_other() {
    let [config, _] = configs();
    let mut proxy = Proxy::serving(1, &json!({"budgets": {"domains": HOST, "rpm": 5}}));
    let refusal = proxy.load(&config).unwrap_err().0;
    assert!(refusal.contains("load tidegate-body.wasm"), "{refusal}");
    let (plain, other) = (Module::shipped(), Module::for_bodies());
    let more = other
        .callbacks()
        .into_iter()
        .filter(|it| !plain.callbacks().contains(it));
    assert_eq!(
        Vec::from_iter(more),
        ["proxy_on_response_body", "proxy_on_vm_start"]
    );
}

#[test]
fn a_thousand_open_streams_take_little_memory_whatever_they_send() {
    let mut config = json!({"budgets": [budget()]});
    config["budgets"][0]["burst"] = 100_000_000.into();
    let mut proxy = Proxy::serving(1, plugin(config));
    let before = proxy.vm_memory();
    let streams = Vec::from_iter((0..1_000).map(|_| begin(&mut proxy, &prompt(500), &EVENTS)));
    let endless = format!("data: {}\"{}", "{\"a\":[".repeat(1_000), "x".repeat(20_000));
    for stream in &streams {
        proxy.workers()[0].send_chunk(stream, endless.as_bytes(), false);
    }
    proxy.workers()[0].send_chunk(&streams[0], &vec![b'x'; 16 << 20], false);
    let added = proxy.vm_memory() - before;
    println!("they added {} KiB", added >> 10);
    assert!(added < 2 << 20);
}
