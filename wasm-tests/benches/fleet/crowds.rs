//! Visitors beside floods that hide their clients: by coming in pulses, or from whole networks.

use std::net::Ipv4Addr;

use anyhow::Result;
use serde_json::json;
use tidegate_rig::{Ceiling, Load, Samples, Stream, Trial};

use crate::EPOCH;
use crate::figure::Figure;
use crate::figure::Target::AtLeast;

const RATE: f64 = 40.0;
const CEILING: Ceiling = Ceiling {
    rpm: RATE as u64 * 60,
    burst: RATE as u64 * 10,
    epoch: EPOCH,
};
const FLOOD: f64 = 6.0 * RATE;

/// Three proxies behind a load balancer, and visitors who each have a network of their own.
fn visited() -> Result<(Trial, Load, Vec<Stream>)> {
    let config = json!({ "client": { "address": true } });
    let mut trial = Trial::start(CEILING, &[("eu", 0)], config)?;
    trial.fleet.add_proxies(&[0; 3], |bootstrap| {
        let chain = &mut bootstrap["static_resources"]["listeners"][0]["filter_chains"][0];
        chain["filters"][0]["typed_config"]["xff_num_trusted_hops"] = json!(1);
    })?;
    trial.fleet.wait_until_whole()?;
    let visitors = (0..1_000).map(|n| Ipv4Addr::new(100, 64, 0, 1).to_bits() + (n << 8));
    let visitors = trial.load.from_clients(visitors);
    let streams = trial.spread(&visitors, RATE * 0.3);
    trial.run(5)?;
    Ok((trial, visitors, streams))
}

/// The first `hosts` addresses of so many /24s, in an order that mixes them.
fn attackers(trial: &Trial, networks: u32, hosts: u32) -> Load {
    let first = Ipv4Addr::new(198, 18, 0, 0).to_bits();
    let address = |n| first + ((n % networks) << 8) + n / networks;
    trial.load.from_clients((0..networks * hosts).map(address))
}

fn in_pulses(on: u32, off: u32) -> Result<Figure> {
    let (trial, visitors, streams) = visited()?;
    let attackers = attackers(&trial, 20, 1);
    let mut pulses = Vec::new();
    for _ in 0..=30 / (on + off) {
        let flood = trial.spread(&attackers, FLOOD);
        pulses.push(visitors.during(&trial.run(on)?.period));
        drop(flood);
        trial.run(off)?;
    }
    drop(streams);
    trial.finish()?;
    let later: Samples = pulses[1..].iter().flat_map(Samples::iter).collect();
    let what = format!("% of visitors served from the second pulse of {on} s on and {off} s off");
    Ok(Figure::new(later.tally().served(), what, AtLeast(90.0)))
}

fn from_networks(networks: u32) -> Result<Figure> {
    let (trial, visitors, streams) = visited()?;
    let flood = trial.spread(&attackers(&trial, networks, 256), FLOOD);
    trial.run(19)?;
    let served = visitors.during(&trial.run(20)?.period).tally().served();
    drop((streams, flood));
    trial.finish()?;
    let what = format!("% of visitors served from the twentieth second of {networks} /24s");
    Ok(Figure::new(served, what, AtLeast(95.0)))
}

pub fn measure() -> Result<Vec<Figure>> {
    let pulses = [(2, 3), (5, 10), (9, 3)].map(|(on, off)| in_pulses(on, off));
    (pulses.into_iter().chain([4, 10].map(from_networks))).collect()
}
