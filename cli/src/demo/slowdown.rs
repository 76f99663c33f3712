//! The demo's last act, in which the origin slows down and the budget follows it.

use std::time::{Duration, Instant};

use anyhow::Result;
use tidegate_protocol::{Class, PerClass};
use tidegate_rig::{Envoy, Fleet, Load, pause};

use super::scenario::{DOMAIN, REGIONS, VISITORS};
use super::screen::Screen;

/// Requests a second: what each region gets, and what the origin is left able to serve.
const DEMAND: PerClass<f64> = PerClass {
    high: 3.0,
    best_effort: 13.0,
};
const CAPACITY: f64 = 50.0;

const STRIDE: Duration = Duration::from_secs(4);

/// Shows it for about that `length` of time, and leaves the origin as it found it.
pub fn run(fleet: &Fleet, length: Duration, screen: &mut Screen) -> Result<()> {
    let demand = DEMAND.total() * REGIONS.len() as f64;
    screen.keep(&format!(
        "\nSlow origin: it can now serve {CAPACITY} of {demand} requests a second, and the rest queue"
    ))?;
    let load = Load::new(DOMAIN).from_clients(VISITORS);
    let streams = |proxy| Class::ALL.map(|class| load.stream(proxy, class, DEMAND[class]));
    let _streams = Vec::from_iter(fleet.proxies().map(Envoy::address).map(streams));
    fleet.origin.set_capacity(Some(CAPACITY));
    for stride in 1..=length.div_duration_f64(STRIDE) as u32 {
        let start = Instant::now();
        pause(STRIDE)?;
        let high = load.during(&(start..Instant::now())).of(Class::High);
        let prompt = 100 * high.prompt() / high.tally().demand().max(1);
        let (seconds, in_force) = (
            (STRIDE * stride).as_secs(),
            fleet.in_force()?.unwrap_or_default(),
        );
        screen.keep(&format!(
            "  {seconds:>3} s  budget in force {in_force:>3.0}/s  high class answered within 1 s {prompt:>3}%"
        ))?;
    }
    fleet.origin.set_capacity(None);
    Ok(())
}
