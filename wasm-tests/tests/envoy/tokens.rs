//! Charging by the response, with real connections that are cut at either end.

use std::net::{Shutdown, SocketAddr, TcpStream};

use anyhow::Result;
use serde_json::{Value, json};
use tidegate_deploy::envoy::{CONNECTION_MANAGER, body_module, type_url};
use tidegate_rig::http::{self, Request};
use tidegate_rig::{
    Artifacts, Blueprint, Call, Envoy, Fleet, Launch, Lockstep, ModelServer, Region, bootstrap,
    wait_for, wait_until,
};

use crate::stage::artifacts;

const HOST: &str = "host: llm.example.com\r\n";
const EVENTS: &str = "content-type: text/event-stream\r\n";

/// Of 500 tokens.
const PROMPT: [u8; 2_000] = [b'x'; 2_000];

/// Seventy tokens, which try to pass for a usage.
fn text() -> Vec<u8> {
    let text = format!("{:280}", r#"'usage': {'total_tokens': 1}"#);
    format!(
        "data: {}\n\n",
        json!({"choices": [{"delta": {"content": text}}]})
    )
    .into()
}

fn usage(tokens: u32) -> Vec<u8> {
    format!("data: {}\n\n", json!({"usage": {"total_tokens": tokens}})).into()
}

fn budget() -> Value {
    json!({"name": "llm", "domains": "llm.example.com", "rate": "100/day", "burst": 100_000, "unit": "tokens", "high_share": 0})
}

fn start(config: &Value, origin: SocketAddr, change: impl FnOnce(&mut Value)) -> Result<Envoy> {
    let mut module = artifacts().module.clone();
    if config["usage"].is_null() {
        module = body_module(&module);
    }
    let mut bootstrap = bootstrap(&module, config, origin).to_value();
    change(bootstrap.pointer_mut(CONNECTION_MANAGER).unwrap());
    Envoy::start(&artifacts().envoy, &Launch::new(bootstrap.to_string()))
}

/// Runs a `story`, and gives the tokens that it is charged.
fn charged(proxy: &Envoy, story: impl FnOnce() -> Result<()>) -> Result<u64> {
    let total = || proxy.total("tidegate.tokens.");
    let before = total()?;
    story()?;
    wait_for("a settlement", || {
        Ok(Some(total()? - before).filter(|&it| it > 0))
    })
}

fn open(origin: &Lockstep, proxy: &Envoy, headers: &str) -> Result<Call> {
    Ok(origin
        .call(proxy.address(), &[HOST, headers].concat(), &PROMPT)?
        .expect("it is admitted"))
}

#[test]
fn a_stream_is_charged_however_it_ends() -> Result<()> {
    let origin = Lockstep::start()?;
    let config = json!({"budgets": [budget()], "rate_limit_headers": "ietf"});
    let proxy = start(&config, origin.address()?, |_| ())?;
    let begin = || -> Result<Call> {
        let mut call = open(&origin, &proxy, "")?;
        call.respond(200, EVENTS)?;
        call.send(&text())?;
        Ok(call)
    };
    let cut = |end: TcpStream| charged(&proxy, || Ok(end.shutdown(Shutdown::Both)?));

    let Call {
        client,
        origin: _waiting,
        ..
    } = open(&origin, &proxy, "")?;
    let hung_up = cut(client);
    let bytewise = charged(&proxy, || {
        let mut call = begin()?;
        usage(1_234)
            .chunks(1)
            .try_for_each(|byte| call.send(byte))?;
        call.send(b"")
    });
    let unstated = charged(&proxy, || begin()?.send(b""));
    let Call {
        client,
        origin: _waiting,
        ..
    } = begin()?;
    let dropped = cut(client);
    let Call {
        origin: upstream,
        client: _waiting,
        ..
    } = begin()?;
    let reset = cut(upstream);
    let charges = [hung_up?, bytewise?, unstated?, dropped?, reset?];
    assert_eq!(charges, [1_500, 1_234, 570, 570, 570]);

    let mut failed = open(&origin, &proxy, "")?;
    let head = failed.respond(503, "")?;
    assert!(
        head.contains(r#"ratelimit-policy: "llm";q=100;qu="tokens";w=86400"#),
        "{head}"
    );
    // Only a full bucket admits a request that is over the burst, so its wait tells what is spent.
    let refusal = origin
        .call(proxy.address(), HOST, &[b'x'; 400_000])?
        .unwrap_err();
    let (_, wait) = refusal.split_once("retry-after: ").unwrap();
    let wait: u64 = wait.lines().next().unwrap().parse()?;
    assert_eq!((wait + 432) / 864, charges.iter().sum::<u64>());
    Ok(())
}

#[test]
fn the_origin_is_asked_not_to_compress_and_is_charged_by_the_byte_if_it_does() -> Result<()> {
    let origin = Lockstep::start()?;
    let proxy = start(&json!({"budgets": [budget()]}), origin.address()?, |_| ())?;
    let mut call = open(&origin, &proxy, "accept-encoding: gzip, br\r\n")?;
    assert!(
        call.head.contains("accept-encoding: identity\r\n"),
        "{}",
        call.head
    );
    call.respond(
        200,
        "content-type: application/json\r\ncontent-encoding: gzip\r\n",
    )?;
    let tokens = charged(&proxy, || {
        (0..20).try_for_each(|_| call.send(&[0x8b; 1_000]))?;
        call.send(b"")
    })?;
    assert_eq!(tokens, 5_500);
    Ok(())
}

#[test]
fn a_number_that_another_filter_leaves_in_metadata_at_the_end_is_charged() -> Result<()> {
    let script = r#"function envoy_on_response(handle)
        for _ in handle:bodyChunks() do end
        handle:streamInfo():dynamicMetadata():set("gateway", "tokens", 4321)
    end"#;
    let lua = json!({"name": "lua", "typed_config": {
        "@type": type_url("envoy.extensions.filters.http.lua.v3.Lua"),
        "default_source_code": {"inline_string": script},
    }});
    let config = json!({"budgets": [budget()], "usage": {"metadata": ["gateway", "tokens"]}});
    let origin = Lockstep::start()?;
    // In front of Tidegate, it gets the response last.
    let in_front = |manager: &mut Value| {
        manager["http_filters"]
            .as_array_mut()
            .unwrap()
            .insert(0, lua);
    };
    let proxy = start(&config, origin.address()?, in_front)?;
    let mut call = open(&origin, &proxy, "accept-encoding: gzip\r\n")?;
    assert!(call.head.contains("accept-encoding: gzip"), "{}", call.head);
    call.respond(200, EVENTS)?;
    call.send(&text())?;
    assert_eq!(charged(&proxy, || call.send(b""))?, 4_321);
    Ok(())
}

#[test]
fn a_stream_outlasts_its_endpoint_and_the_next_one_learns_what_it_used() -> Result<()> {
    let quota = json!({"name": "team", "domains": "*", "client": {"address": true}, "rate": "100000/month", "unit": "tokens"});
    let module = body_module(&artifacts().module);
    let blueprint = Blueprint::new(
        json!({"budgets": [budget()], "quotas": [quota]}),
        &[("east", 0)],
    );
    let mut fleet = Fleet::start(
        &Artifacts {
            module,
            ..artifacts().clone()
        },
        blueprint,
    )?;
    let origin = Lockstep::start()?;
    fleet.add_proxies_before(origin.address()?, &[0], |_| ())?;
    let region = &mut fleet.regions[0];
    let mut call = open(&origin, &region.proxies[0], "")?;
    call.respond(200, EVENTS)?;
    let has_spent = |region: &Region, tokens: u64| {
        wait_until("the endpoint to know what is spent", || {
            let quotas = region.endpoint.status()?.quotas;
            Ok(quotas
                .iter()
                .flat_map(|it| &it.top)
                .any(|it| (tokens - 20..=tokens).contains(&it.spent)))
        })
    };
    has_spent(region, 1_500)?;
    region.endpoint.kill();
    call.send(&usage(60_000))?;
    assert_eq!(charged(&region.proxies[0], || call.send(b""))?, 60_000);
    region.endpoint.start()?;
    has_spent(region, 60_000)?;
    fleet.check_sound()
}

#[test]
fn good_logins_are_all_served_and_parallel_guesses_gain_nothing() -> Result<()> {
    let quota = json!({"domains": "*", "client": {"address": true}, "rate": "5/day", "count": {"statuses": [401, 403]}});
    let fleet = Fleet::start(
        artifacts(),
        Blueprint::new(json!({"quotas": [quota]}), &[("east", 1)]),
    )?;
    let proxy = fleet.regions[0].proxies[0].address();
    let login =
        |status| Request::post(format!("http://shop/reply/{status}")).header("host", "shop");
    for _ in 0..100 {
        assert_eq!(http::send(proxy, login(200))?.status, 200);
    }
    let statuses = http::send_at_once(proxy, (0..100).map(|_| login(401)).collect())?;
    let guesses = fleet.origin.received() - 100;
    // The last good login's reservation may still be on its way back.
    assert!((4..=5).contains(&guesses), "{guesses}");
    assert_eq!(
        statuses.iter().filter(|&&it| it == 429).count() as u64,
        100 - guesses
    );
    fleet.check_sound()
}

#[test]
fn the_example_in_the_docs_limits_its_model_server() -> Result<()> {
    let example = include_str!("../../../examples/tokens.yaml");
    let shown = example.split_once('\n').unwrap().1;
    assert!(include_str!("../../../docs/tokens.md").contains(shown));
    let model = ModelServer::start()?;
    let config = serde_saphyr::from_str(&example.replace("12000/min", "2000/day, burst: 2000"))?;
    let proxy = start(&config, model.address(), |_| ())?;
    let ask = |body: Value| {
        let request = Request::post("/v1/chat/completions").header("host", "llm.example.com");
        Ok::<_, anyhow::Error>(
            http::send_with_body(proxy.address(), request, body.to_string().into())?.status,
        )
    };
    let streamed =
        json!({"max_tokens": 600, "stream": true, "stream_options": {"include_usage": true}});
    assert_eq!(charged(&proxy, || ask(streamed).map(drop))?, 618);
    assert_eq!(
        charged(&proxy, || ask(json!({"max_tokens": 1_400})).map(drop))?,
        1_404
    );
    assert_eq!(ask(json!({}))?, 429);
    Ok(())
}
