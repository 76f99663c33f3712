//! What one endpoint and its links carry in fleets too large to start on one machine.
//!
//! An endpoint's work depends on its own proxies and not on its peers', so only the first region
//! gets a full roster. Bytes are message bodies, and time and memory leave out the HTTP stack.
//!
//! A number among the arguments picks one row, counted from 1.

use serde_json::json;
use tidegate_protocol::{Class, Span};
use tidegate_simulator::fleet::{Blueprint, Fault, Fleet, Load, Violation};

/// The endpoint meters a budget at a proxy for two minutes after a request, so its work grows for
/// that long. The floods settle sooner.
const SETTLE: Span = Span::from_secs(130);
const SECONDS: u64 = 5;

/// Each region's stake in each budget. An active budget is offered a tenth of it in the first
/// region. A contended one is offered that everywhere, and is flooded in one region.
const STAKE_RPM: f64 = 600.0;

struct Scene {
    regions: usize,
    proxies: usize,
    budgets: usize,
    active: usize,
    contended: usize,
}

fn main() -> Result<(), Violation> {
    println!(
        "| regions | proxies | budgets | active | contended | busiest link, both ways | \
         with its proxies | endpoint time | endpoint heap |"
    );
    println!("{}|", "| ---: ".repeat(9));
    let picked: Option<usize> = std::env::args().find_map(|arg| arg.parse().ok());
    let rows = [
        (3, 4, 10, 10, 1),
        (22, 5, 10_000, 1_000, 100),
        (22, 5, 10_000, 10_000, 1_000),
        (22, 100, 1_000, 1_000, 100),
        (64, 500, 1_000, 1_000, 100),
    ];
    for (row, (regions, proxies, budgets, active, contended)) in (1..).zip(rows) {
        if picked.is_some_and(|picked| picked != row) {
            continue;
        }
        let scene = Scene {
            regions,
            proxies,
            budgets,
            active,
            contended,
        };
        let figures = measure(scene.start())?;
        println!("| {regions} | {proxies} | {budgets} | {active} | {contended} | {figures} |");
    }
    Ok(())
}

impl Scene {
    fn start(&self) -> Fleet {
        let rpm = STAKE_RPM * self.regions as f64;
        let budget = |n| json!({"domains": [format!("d{n}.example.com")], "rpm": rpm});
        let mut blueprint = Blueprint::uniform(1, self.regions, 1, 1);
        blueprint.config["budgets"] = (0..self.budgets).map(budget).collect();
        let mut fleet = Fleet::new(blueprint).expect("the config is valid");
        (1..self.proxies).for_each(|_| fleet.apply(Fault::StartProxy(0)));
        for budget in 0..self.active {
            let mut offer = |region, class, rpm| {
                let load = Load::new(region, class, rpm);
                fleet.offer(Load { budget, ..load });
            };
            offer(0, Class::High, STAKE_RPM / 10.0);
            if budget < self.contended {
                (1..self.regions).for_each(|region| offer(region, Class::High, STAKE_RPM / 10.0));
                offer(budget % self.regions, Class::BestEffort, rpm * 1.2);
            }
        }
        fleet
    }
}

fn measure(mut fleet: Fleet) -> Result<String, Violation> {
    fleet.run(SETTLE)?;
    let before = fleet.endpoint_time(0);
    let bytes = fleet.run(Span::from_secs(SECONDS))?.bytes;
    let millis = (fleet.endpoint_time(0) - before).as_secs_f64() * 1e3 / SECONDS as f64;

    let pairs = (0..bytes.len()).flat_map(|a| (0..a).map(move |b| (a, b)));
    let link = pairs.map(|(a, b)| bytes[a][b] + bytes[b][a]).max();
    let [link, local] = [link.unwrap_or(0), bytes[0][0]].map(|b| (b / SECONDS) as f64 / 1e3);
    let endpoint = fleet.take_endpoint(0);
    let heap = -allocation_counter::measure(|| drop(endpoint)).bytes_current;
    let heap = heap as f64 / f64::from(1 << 20);
    Ok(format!(
        "{link:.1} KB/s | {local:.0} KB/s | {millis:.1} ms/s | {heap:.1} MiB"
    ))
}
