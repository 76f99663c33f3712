//! How near to the truth a quota keeps, on three regions of two proxies that are 100 ms apart.

use std::net::SocketAddr;
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use serde_json::json;
use tidegate_rig::quotas::{admitted, admitted_at_once, send};
use tidegate_rig::{Artifacts, Blueprint, Fleet, Load};

use crate::figure::Figure;
use crate::figure::Target::{AtMost, Between};

const QUOTAS: [(&str, &str); 3] = [("daily", "1000/day"), ("once", "1/day"), ("fast", "2/s")];
const CROWD: usize = 8_000;
const MULTITUDE: usize = 100_000;
const RETRIES: usize = 100;

pub fn measure() -> Result<Vec<Figure>> {
    let quotas = QUOTAS.map(|(name, rate)| json!({ "domains": name, "rate": rate }));
    let config = json!({
        "client": { "header": Load::CLIENT }, "quotas": quotas, "rate_limit_headers": "legacy",
        "gossip": { "expected_proxies": 2 },
    });
    let blueprint = Blueprint::new(config, &[("ap", 2), ("eu", 2), ("us", 2)]);
    let mut fleet = Fleet::start(&Artifacts::find()?, blueprint)?;
    for (one, other) in [(0, 1), (0, 2), (1, 2)] {
        fleet.delay(one, other, Duration::from_millis(100));
    }
    let proxies = Vec::from_iter(fleet.proxies().map(|proxy| proxy.address()));
    let mut figures = all_at_once(&proxies)?;
    figures.extend([remaining(&proxies[1..5])?, retries(&proxies[1..5])?]);
    figures.extend(after_a_deploy(&mut fleet)?);
    fleet.check_sound()?;
    drop(fleet);
    figures.push(catching_up()?);
    Ok(figures)
}

fn number(proxy: SocketAddr, domain: &str, client: &str, header: &str) -> Result<f64> {
    let reply = send(proxy, domain, client)?;
    Ok(reply.header(header).context(header.to_owned())?.parse()?)
}

fn all_at_once(proxies: &[SocketAddr]) -> Result<Vec<Figure>> {
    let rush = |proxy| admitted_at_once(proxy, "daily", std::iter::repeat_n(1, 1_000));
    let passed: usize = thread::scope(|scope| {
        let rushes = Vec::from_iter(
            proxies
                .iter()
                .map(|&proxy| scope.spawn(move || rush(proxy))),
        );
        let joined = rushes
            .into_iter()
            .map(|it| it.join().ok().context("a client panicked")?);
        joined.sum::<Result<_>>()
    })?;
    sleep(Duration::from_secs(3));
    let hours = number(proxies[0], "daily", "1", "retry-after")? / 3_600.0;
    Ok(vec![
        Figure::new(
            passed as f64,
            "of 6,000 at once pass a daily 1,000",
            Between(1_000.0, 1_500.0),
        ),
        Figure::new(hours, "h is the wait after that", AtMost(24.0)),
    ])
}

fn remaining(proxies: &[SocketAddr]) -> Result<Figure> {
    let spend = |&proxy| admitted(proxy, "daily", "2", 120);
    let mut left = 1_000 - proxies.iter().map(spend).sum::<Result<usize>>()?;
    sleep(Duration::from_secs(8));
    let mut worst = 0.0;
    for &proxy in proxies {
        left -= 1;
        let told = number(proxy, "daily", "2", "x-ratelimit-remaining")?;
        worst = (told - left as f64).abs().max(worst);
    }
    Ok(Figure::new(
        worst,
        "requests is the most that `Remaining` is out by",
        AtMost(50.0),
    ))
}

fn retries(proxies: &[SocketAddr]) -> Result<Figure> {
    let (mut turns, mut refused) = (proxies.iter().copied().cycle(), 0);
    let mut next = || send(turns.next().context("there is no proxy")?, "fast", "3");
    for _ in 0..RETRIES {
        let seconds = loop {
            if let Some(seconds) = next()?.header("retry-after") {
                break seconds.parse()?;
            }
        };
        sleep(Duration::from_secs(seconds));
        refused += usize::from(next()?.status != 200);
    }
    let part = 100.0 * refused as f64 / RETRIES as f64;
    Ok(Figure::new(
        part,
        "% of retries are refused after `Retry-After`",
        AtMost(2.0),
    ))
}

/// Each new proxy is tried as soon as it takes requests.
fn after_a_deploy(fleet: &mut Fleet) -> Result<Vec<Figure>> {
    let first = |fleet: &Fleet, region: usize| fleet.regions[region].proxies[0].address();
    crowd(first(fleet, 0), CROWD)?;
    fleet.until_all_know("once", CROWD)?;
    let (mut one, mut all) = (0, 0);
    for region in 0..fleet.regions.len() {
        fleet.redeploy(region, "once", CROWD)?;
        one += admitted(first(fleet, region), "daily", "1", 100)?;
        all += crowd(first(fleet, region), CROWD)?;
    }
    Ok(vec![
        Figure::new(
            one as f64,
            "more requests of that client pass after deploys",
            AtMost(0.0),
        ),
        Figure::new(
            all as f64,
            "of 8,000 clients that had spent their quota do",
            AtMost(0.0),
        ),
    ])
}

/// The endpoint dies 10 s after a proxy was started, so that proxy has only what it has fetched.
fn catching_up() -> Result<Figure> {
    let quota = json!({ "domains": "once", "client": { "header": Load::CLIENT }, "rate": "1/day" });
    let blueprint = Blueprint::new(json!({ "quotas": quota }), &[("eu", 1)]);
    let mut fleet = Fleet::start(&Artifacts::find()?, blueprint)?;
    crowd(fleet.regions[0].proxies[0].address(), MULTITUDE)?;
    fleet.until_all_know("once", MULTITUDE)?;
    let started = Instant::now();
    fleet.add_proxies(&[0], |_| ())?;
    sleep(Duration::from_secs(10).saturating_sub(started.elapsed()));
    fleet.regions[0].endpoint.kill();
    let unknown = crowd(fleet.regions[0].proxies[1].address(), MULTITUDE)?;
    let what = "of 100,000 clients are unknown to a new proxy after 10 s";
    Ok(Figure::new(unknown as f64, what, AtMost(0.0)))
}

/// How many of so many `clients` are admitted, as each sends one request.
fn crowd(proxy: SocketAddr, clients: usize) -> Result<usize> {
    let hundred = |at| admitted_at_once(proxy, "once", at * 100..(at + 1) * 100);
    (0..clients / 100).map(hundred).sum()
}
