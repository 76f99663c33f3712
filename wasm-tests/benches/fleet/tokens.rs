//! Streams from a model server in two regions, under a budget of requests within one of tokens.

use std::net::SocketAddr;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use serde_json::json;
use tidegate_deploy::envoy::body_module;
use tidegate_rig::http::{self, Request};
use tidegate_rig::{Artifacts, Blueprint, Fleet, ModelServer};

use crate::figure::Figure;
use crate::figure::Target::{AtLeast, Between};

const TOKENS: u32 = 1_200_000;
const REQUESTS: u32 = 1_800;

/// The burst is spent in this time, before the minute that is measured.
const SETTLING: Duration = Duration::from_secs(20);
const MINUTE: Duration = Duration::from_secs(60);

/// One request in so many is high.
const HIGH: u32 = 16;

/// What came of the requests that were sent in the minute.
struct Minute {
    tokens: f64,
    requests: f64,
    high_served: f64,
}

pub fn measure() -> Result<Vec<Figure>> {
    let config = json!({
        "gossip": {"expected_proxies": 2},
        "budgets": [
            {"name": "requests", "domains": "llm", "rpm": REQUESTS, "within": "tokens"},
            {"name": "tokens", "rate": format!("{TOKENS}/min"), "unit": "tokens"},
        ],
    });
    let (mut artifacts, model) = (Artifacts::find()?, ModelServer::start()?);
    artifacts.module = body_module(&artifacts.module);
    let mut fleet = Fleet::start(&artifacts, Blueprint::new(config, &[("eu", 0), ("us", 0)]))?;
    fleet.delay(0, 1, Duration::from_millis(100));
    fleet.add_proxies_before(model.address(), &[0, 0, 1, 1], |_| ())?;
    let proxies = Vec::from_iter(fleet.proxies().map(|proxy| proxy.address()));

    let long = offer(&proxies, 4 * TOKENS / 1_000, 1_000)?;
    let short = offer(&proxies, 4 * REQUESTS, 100)?;
    fleet.check_sound()?;
    let [tokens, requests] = [
        long.tokens / f64::from(TOKENS),
        short.requests / f64::from(REQUESTS),
    ];
    Ok(vec![
        Figure::new(
            100.0 * tokens,
            "% of the tokens used by long streams",
            Between(95.0, 105.0),
        ),
        Figure::new(
            long.high_served,
            "% of the high class served",
            AtLeast(99.0),
        ),
        Figure::new(
            100.0 * requests,
            "% of the requests admitted of short ones",
            Between(97.0, 103.0),
        ),
        Figure::new(
            short.high_served,
            "% of the high class served",
            AtLeast(99.0),
        ),
    ])
}

/// Sends requests at `rpm` to proxies at random. They use so many `tokens` on average.
fn offer(proxies: &[SocketAddr], rpm: u32, tokens: usize) -> Result<Minute> {
    let (mut rng, began) = (Pcg64Mcg::seed_from_u64(1), Instant::now());
    let outcomes = thread::scope(|scope| {
        let (mut at, mut streams) = (Duration::ZERO, Vec::new());
        while at < SETTLING + MINUTE {
            at += (MINUTE / rpm).mul_f64(-(1.0 - rng.random::<f64>()).ln());
            tidegate_rig::pause(at.saturating_sub(began.elapsed()))?;
            let (proxy, is_high) = (
                proxies[rng.random_range(..proxies.len())],
                rng.random_ratio(1, HIGH),
            );
            let sizes = [(); 2].map(|()| rng.random_range(..tokens - 20));
            let stream = scope.spawn(move || stream(proxy, is_high, sizes));
            streams.extend((at >= SETTLING).then_some((is_high, stream)));
        }
        let join = |(is_high, stream): (bool, thread::ScopedJoinHandle<'_, _>)| {
            Ok((
                is_high,
                stream.join().ok().context("a client panicked").flatten()?,
            ))
        };
        streams
            .into_iter()
            .map(join)
            .collect::<Result<Vec<(bool, Option<f64>)>>>()
    })?;
    let high = || outcomes.iter().filter(|(is_high, _)| *is_high);
    Ok(Minute {
        tokens: outcomes.iter().filter_map(|it| it.1).sum(),
        requests: outcomes.iter().filter_map(|it| it.1).count() as f64,
        high_served: 100.0 * high().filter_map(|it| it.1).count() as f64 / high().count() as f64,
    })
}

/// The tokens that the model says it used, if the request was admitted.
fn stream(proxy: SocketAddr, is_high: bool, [prompt, reply]: [usize; 2]) -> Result<Option<f64>> {
    let class = if is_high { "high" } else { "best-effort" };
    let request = Request::post("/")
        .header("host", "llm")
        .header("x-traffic-class", class);
    let body = json!({
        "prompt": "tide".repeat(prompt),
        "max_tokens": reply,
        "stream": true,
        "stream_options": {"include_usage": true},
    });
    let reply = http::send_with_body(proxy, request, body.to_string().into())?;
    if reply.status == 429 {
        return Ok(None);
    }
    let (_, usage) =
        (reply.body.split_once("\"total_tokens\": ")).context("a stream has no usage")?;
    Ok(Some(usage.split('}').next().unwrap_or_default().parse()?))
}
