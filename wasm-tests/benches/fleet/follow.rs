//! An origin that queues loses half of its capacity, behind three fleets at once: one that follows it, one
//! with a fixed budget, and one with that and Envoy's `adaptive_concurrency`.

use std::time::{Duration, Instant};

use anyhow::Result;
use serde_json::{Value, json};
use tidegate_deploy::envoy::{CONNECTION_MANAGER, type_url};
use tidegate_protocol::Class;
use tidegate_rig::{Artifacts, Blueprint, Fleet, Load, Stream, pause};

use crate::figure::Figure;
use crate::figure::Target::{AtLeast, AtMost};

const DOMAIN: &str = "shop.example.com";

/// In requests a second.
const BUDGET: f64 = 100.0;
const HEALTHY: f64 = 150.0;
const HALVED: f64 = 50.0;

const SETTLING: Duration = Duration::from_secs(20);
const MEASURED: Duration = Duration::from_secs(60);

/// A stream has few requests in flight, so it takes several to fill a queue.
const STREAMS: usize = 3;

struct Contender {
    _streams: Vec<Stream>,
    load: Load,
    fleet: Fleet,
}

pub fn measure() -> Result<Vec<Figure>> {
    let following = Contender::start(&json!({"latency": "250ms"}), None)?;
    let fixed = Contender::start(&Value::Null, None)?;
    let adaptive = Contender::start(&Value::Null, Some(&adaptive_concurrency()))?;
    let all = [&following, &fixed, &adaptive];
    let set_capacity = |rate| all.map(|it| it.fleet.origin.set_capacity(Some(rate)));
    pause(SETTLING)?;
    set_capacity(HALVED);
    pause(SETTLING)?;
    let start = Instant::now();
    pause(MEASURED)?;
    let end = Instant::now();
    set_capacity(HEALTHY);
    while following.fleet.in_force()? != Some(BUDGET) && end.elapsed() < 2 * MEASURED {
        pause(Duration::from_millis(250))?;
    }
    let back = end.elapsed().as_secs_f64();

    let [[high, used], fixed, adaptive] = all.map(|contender| {
        let samples = contender.load.during(&(start..end));
        let (high, capacity) = (
            samples.of(Class::High),
            HALVED * (end - start).as_secs_f64(),
        );
        [
            high.prompt() as f64 / high.tally().demand() as f64,
            samples.prompt() as f64 / capacity,
        ]
        .map(|it| 100.0 * it)
    });
    for (name, [high, used]) in [
        ("a fixed budget", fixed),
        ("adaptive_concurrency", adaptive),
    ] {
        println!("  with {name}: {high:.1}% of the high class, and {used:.1}% of the capacity");
    }
    following.fleet.check_sound()?;
    Ok(vec![
        Figure::new(
            high,
            "% of the high class answered within a second",
            AtLeast(94.0),
        ),
        Figure::new(used, "% of the capacity well used", AtLeast(90.0)),
        Figure::new(back, "s until the whole budget is back", AtMost(60.0)),
    ])
}

impl Contender {
    /// Two regions of one proxy, which have that `filter` after Tidegate.
    fn start(follow: &Value, filter: Option<&Value>) -> Result<Self> {
        let config =
            json!({"budgets": [{"domains": DOMAIN, "rpm": BUDGET * 60.0, "follow": follow}]});
        let blueprint = Blueprint::new(config, &[("eu", 0), ("us", 0)]);
        let mut fleet = Fleet::start(&Artifacts::find()?, blueprint)?;
        fleet.delay(0, 1, Duration::from_millis(100));
        fleet.add_proxies(&[0, 1], |bootstrap| {
            let manager = bootstrap.pointer_mut(CONNECTION_MANAGER);
            if let Some(filters) = manager.and_then(|it| it["http_filters"].as_array_mut()) {
                filters.splice(1..1, filter.cloned());
            }
        })?;
        fleet.wait_until_whole()?;
        fleet.origin.set_capacity(Some(HEALTHY));
        let (load, mut streams) = (Load::new(DOMAIN), Vec::new());
        for proxy in fleet.proxies().flat_map(|it| [it.address(); STREAMS]) {
            for (class, demand) in [(Class::High, 0.12), (Class::BestEffort, 1.5)] {
                // Streams that began together would send in clumps.
                pause(Duration::from_millis(47))?;
                streams.push(load.stream(proxy, class, demand * BUDGET / (2 * STREAMS) as f64));
            }
        }
        Ok(Self {
            _streams: streams,
            load,
            fleet,
        })
    }
}

/// With the settings of the example in Envoy's manual.
fn adaptive_concurrency() -> Value {
    json!({"name": "adaptive", "typed_config": {
        "@type": type_url("envoy.extensions.filters.http.adaptive_concurrency.v3.AdaptiveConcurrency"),
        "gradient_controller_config": {
            "sample_aggregate_percentile": {"value": 90},
            "concurrency_limit_params": {"concurrency_update_interval": "0.1s"},
            "min_rtt_calc_params": {"jitter": {"value": 10}, "interval": "60s", "request_count": 50},
        },
    }})
}
