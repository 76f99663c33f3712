//! The auditor's floor: trials that a fleet fails by admitting too little.

use rand::Rng;
use tidegate_allocator::{Rate, apportion};
use tidegate_protocol::config::Budget;
use tidegate_protocol::{Class, Span};

use super::audit::requests;
use super::proxy::Proxy;
use super::site::Site;
use super::{Fault, Fleet, Load, Violation};

/// The promises hold again so many epochs after the last fault,
const RECOVERY_EPOCHS: u64 = 12;
/// and so many after every endpoint serves: a link that was slow must show that it no longer is.
const PROBATION_EPOCHS: u64 = 10;
/// A class's traffic in a region is known to have stopped once so many requests have failed to come.
const MISSED_REQUESTS: f64 = 12.0;
/// No trial waits longer for that.
const LONGEST_EPOCHS: f64 = 30.0;
/// Limits follow a flood, and it spends the burst, within so many.
const FLOOD_EPOCHS: u64 = 6;
/// A last plan and its bridge are over within so many.
const FALLBACK_EPOCHS: u64 = 3;
/// A nested budget takes so many more: the loans of each level follow those of the one below.
const NESTED_EPOCHS: u64 = 6;
/// It is measured for longer too, since slices above lag for a few epochs whenever a curb begins.
const NESTED_MEASURED_EPOCHS: u64 = 18;
const MEASURED_EPOCHS: u64 = 6;
/// A trial lasts at most so many times that.
const ROUNDS: usize = 3;

/// The promises are for buckets of so many requests. Thinner ones are held to [`THIN_FLOOR`].
const ROOMY: f64 = 15.0;
const THIN_FLOOR: f64 = 0.5;

/// One budget on trial. It has the least rate and the least burst of itself and those above it.
struct Trial {
    index: usize,
    rate: Rate,
    stakes: Vec<Rate>,
    is_roomy: bool,
    is_nested: bool,
    /// The requests that buckets may be short of, or in debt for.
    slack: f64,
}

#[derive(Clone, Copy)]
enum Stage {
    Peace,
    Flood,
    /// That region's endpoint is dead.
    Alone(usize),
}

impl Fleet {
    /// Holds a fleet whose faults are [mended](Self::mend), and whose rollouts are over, to promises
    /// 3, 2 and 5 on one budget. It replaces the traffic, and leaves one endpoint dead.
    ///
    /// At half load nothing is to be refused. Then a flood that falls mostly on one proxy is to get
    /// the budget. Then that region's endpoint dies, the flood spreads, and it is to get the stake.
    pub fn prove_floor(&mut self, budget: usize) -> Result<(), Violation> {
        self.audit.note(self.now, format!("prove_floor({budget})"));
        let trial = self.open_trial(budget);
        let regions = self.sites.len();
        let (part, epoch) = (0.25 / regions as f64, self.blueprint.epoch);
        for (region, class) in (0..regions).flat_map(|r| Class::ALL.map(|class| (r, class))) {
            self.offer_part(&trial, region, class, part);
        }
        let starting = (self.audit.served_from() - self.now).0.div_ceil(epoch.0);
        let recovery = RECOVERY_EPOCHS.max(starting + PROBATION_EPOCHS);
        let saves = self.sites[0].edition.config.max_wait() > Span::ZERO;
        self.run(epoch * recovery)?;
        let floor = if saves { 1.0 } else { THIN_FLOOR };
        self.judge(&trial, Stage::Peace, floor, MEASURED_EPOCHS)?;

        self.stop_traffic();
        let region = self.rng.random_range(0..regions);
        let (more, measured, floor) = if trial.is_nested {
            (NESTED_EPOCHS, NESTED_MEASURED_EPOCHS, 0.95)
        } else {
            (0, MEASURED_EPOCHS, 0.97)
        };
        self.apply(Fault::Favour(region, 0.9));
        for class in Class::ALL {
            self.offer_part(&trial, region, class, 2.0);
        }
        let forgetting = if trial.is_roomy {
            (MISSED_REQUESTS / (requests(trial.rate, epoch) * part)).min(LONGEST_EPOCHS) as u64
        } else {
            0
        };
        self.run(epoch * (FLOOD_EPOCHS.max(forgetting) + more))?;
        self.judge(&trial, Stage::Flood, floor, measured)?;

        while !self.sites[region].servers.is_empty() {
            self.apply(Fault::KillEndpoint(region));
        }
        self.apply(Fault::Favour(region, 0.0));
        self.run(epoch * (FALLBACK_EPOCHS + more))?;
        // On its own, a proxy holds a flood back at some point to refill the shared bucket.
        let floor = if trial.is_nested { THIN_FLOOR } else { floor };
        self.judge(&trial, Stage::Alone(region), floor, measured)
    }

    fn open_trial(&mut self, index: usize) -> Trial {
        let cost = self.stop_traffic();
        let editions = || {
            let proxies = self.sites.iter().flat_map(|site| site.proxies.values());
            (proxies.map(Proxy::edition)).filter(|edition| edition.place(index).is_some())
        };
        let levels: Vec<&Budget> = match editions().next() {
            Some(edition) => edition
                .chain(index)
                .map(|(_, place)| edition.config.level(place))
                .collect(),
            None => vec![&self.config.budgets[index]],
        };
        let is_nested = editions().next().is_some_and(|edition| {
            let first = |place| edition.config.first_level(place);
            edition.place(index).and_then(first).is_some()
        });
        let weights: Vec<u64> = self.config.regions.iter().map(|r| r.weight).collect();
        let whole = weights.iter().sum::<u64>() as f64;
        let burst = levels.iter().map(|budget| budget.burst).min().unwrap_or(0);
        let bucket = |(site, &weight): (&Site, &u64)| {
            burst as f64 * weight as f64 / whole / site.proxies.len() as f64
        };
        let is_roomy = self
            .sites
            .iter()
            .zip(&weights)
            .all(|one| bucket(one) >= ROOMY);
        let rate = levels
            .iter()
            .map(|budget| budget.rate)
            .min()
            .unwrap_or_default();
        let each = if is_roomy { 1 } else { 2 * cost };
        Trial {
            index,
            rate,
            is_roomy,
            is_nested,
            slack: f64::from(each) * editions().count() as f64,
            stakes: apportion(rate, &weights),
        }
    }

    fn offer_part(&mut self, trial: &Trial, region: usize, class: Class, part: f64) {
        self.offer(Load {
            budget: trial.index,
            ..Load::new(region, class, requests(trial.rate, Span::MINUTE) * part)
        });
    }

    /// Runs for so many `epochs`, and allows one standard deviation for chance. Now and then chance
    /// takes more, so a trial that falls short goes on, and is judged on the whole.
    fn judge(
        &mut self,
        trial: &Trial,
        stage: Stage,
        floor: f64,
        epochs: u64,
    ) -> Result<(), Violation> {
        let floor = if trial.is_roomy { floor } else { THIN_FLOOR };
        let span = self.blueprint.epoch * epochs;
        let (mut admitted, mut due) = (0, 0.0);
        for _ in 0..ROUNDS {
            let totals = self.run(span)?;
            let (count, owed) = match stage {
                Stage::Peace => (totals.all(), totals.all().demand as f64),
                Stage::Flood => (totals.all(), requests(trial.rate, span)),
                Stage::Alone(region) => {
                    (totals.region(region), requests(trial.stakes[region], span))
                }
            };
            (admitted, due) = (admitted + count.admitted, due + owed);
            if admitted as f64 + trial.slack + due.sqrt() >= floor * due {
                return Ok(());
            }
        }
        let when = match stage {
            Stage::Peace => "at half load",
            Stage::Flood => "in a flood",
            Stage::Alone(_) => "with no endpoint",
        };
        let what = format!("only {admitted} requests were admitted {when}, of {due:.1}");
        Err(self.audit.violation(trial.index, self.now, &what))
    }
}
