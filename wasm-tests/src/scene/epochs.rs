//! A fleet with many budgets, of which some are in use and a few are fought over.

use std::ops::Add;
use std::time::Duration;

use serde_json::json;
use tidegate_protocol::status::BudgetStatus;

use super::{config, domain};
use crate::{Fleet, Flow, Meter, Meters, Request, Stage};

/// A region's stake in each budget, in cost a second.
const STAKE: u64 = 100;
const WARM_UP_SECONDS: u64 = 5;
const SECONDS: u64 = 5;

/// The size of a fleet's work. Every region runs the module and the endpoint's logic.
///
/// The first region is the one measured. It has two workers, and each sees every active budget
/// every second. A contended budget has 60% of its stake in demand in each other region, and
/// ten stakes in this one. That is 103% of the budget, so savings drain slowly and advances never
/// stop, which costs more than a steady flood. A cost header lets one request stand for many.
#[derive(Clone, Copy, Debug)]
pub struct Epochs {
    /// Regions in the fleet.
    pub regions: usize,
    /// Budgets in the config.
    pub budgets: usize,
    /// How many of them have traffic.
    pub active: usize,
    /// How many of those are on loan.
    pub contended: usize,
}

/// What the work beside requests costs one proxy.
#[derive(Clone, Copy, Debug)]
pub struct EpochCost {
    /// Fuel in the ticks and callouts of all its threads, an epoch.
    pub fuel: u64,
    /// Their shared-data calls, an epoch.
    pub shared_calls: u64,
    /// The fuel of the costliest callback of any kind.
    pub peak_fuel: u64,
    /// The fuel of the costliest tick.
    pub peak_tick_fuel: u64,
    /// The median, over epochs, of the CPU time of each one's slowest callback.
    pub peak_time: Duration,
    /// The bytes of its largest VM.
    pub vm_memory: usize,
    /// The bytes of its shared data.
    pub shared_bytes: usize,
    /// Bytes a second on the busiest link between regions, both ways, without HTTP's own.
    pub link_bytes: usize,
    /// How many budgets its region borrows in at the end, which shows that the scene took place.
    pub borrowing: usize,
}

impl Epochs {
    /// The size that the targets are set for.
    pub const LARGE: Self = Self {
        regions: 22,
        budgets: 10_000,
        active: 1_000,
        contended: 100,
    };
    /// Ten times its traffic.
    pub const TENFOLD: Self = Self {
        active: 10_000,
        contended: 1_000,
        ..Self::LARGE
    };

    /// Runs the fleet until it has settled, then meters a few epochs.
    pub fn measure(self) -> EpochCost {
        let mut config = config(self.budgets, STAKE * 60 * self.regions as u64);
        let budgets = config["budgets"].as_array_mut().into_iter().flatten();
        for budget in budgets.take(self.contended) {
            budget["cost"] = json!({"header": "x-cost", "trusted": true});
        }
        let workers = (0..self.regions).map(|region| if region == 0 { 2 } else { 1 });
        let mut fleet = Fleet::new(&workers.collect::<Vec<_>>(), config);
        let flows = self.flows();
        fleet.advance(Fleet::SETTLING + Fleet::SAVING);
        fleet.offer(WARM_UP_SECONDS, &flows);
        fleet.proxy(0).take_meters();
        fleet.take_busiest_link();

        let epochs = (0..SECONDS).map(|_| {
            fleet.offer(1, &flows);
            fleet.proxy(0).take_meters()
        });
        let mut epochs: Vec<_> = epochs.collect();
        let all = |meters: &Meters| meters.background() + meters.requests;
        epochs.sort_by_key(|meters| all(meters).peak_time);
        let total =
            |meter: fn(&Meters) -> Meter| epochs.iter().map(meter).fold(Meter::default(), Add::add);

        let status = fleet.status(0);
        let borrows = |budget: &&BudgetStatus| budget.loans.iter().any(|l| l.to == status.region);
        EpochCost {
            fuel: total(Meters::background).fuel / SECONDS,
            shared_calls: total(Meters::background).shared_calls / SECONDS,
            peak_fuel: total(all).peak_fuel,
            peak_tick_fuel: total(|meters| meters.ticks).peak_fuel,
            peak_time: all(&epochs[epochs.len() / 2]).peak_time,
            vm_memory: fleet.proxy(0).vm_memory(),
            shared_bytes: fleet.proxy(0).shared_data().bytes(),
            link_bytes: fleet.take_busiest_link() / SECONDS as usize,
            borrowing: status.budgets.iter().filter(borrows).count(),
        }
    }

    fn flows(self) -> Vec<Flow> {
        let request =
            |budget, cost: u64| Request::to(domain(budget)).with("x-cost", cost.to_string());
        let here = (0..self.active).map(|budget| Flow::new(2, request(budget, 5 * STAKE)));
        let elsewhere = (1..self.regions).flat_map(|region| {
            let flow =
                move |budget| Flow::new(1, request(budget, STAKE * 6 / 10)).in_region(region);
            (0..self.contended).map(flow)
        });
        here.chain(elsewhere).collect()
    }
}
