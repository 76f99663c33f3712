//! The auditor's floor: trials that a fleet fails by admitting too little.

use rand::Rng;
use tidegate_allocator::{Rate, apportion};
use tidegate_filter::BudgetClaim;
use tidegate_protocol::config::Budget;
use tidegate_protocol::wire::Count;
use tidegate_protocol::{Class, PerClass, Span};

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
/// A flood spends the burst, and is told from page loads, within so many.
const FLOOD_EPOCHS: u64 = 20;
/// A last plan and its bridge are over within so many.
const FALLBACK_EPOCHS: u64 = 3;
/// A flood is on and then off for so many, twice, and then stays on.
const PULSE_EPOCHS: u64 = 2;
const MEASURED_EPOCHS: u64 = 6;
/// A trial lasts at most so many times that.
const ROUNDS: usize = 3;

/// The promises are for buckets of so many requests. Thinner ones are held to [`THIN_FLOOR`].
const ROOMY: f64 = 15.0;
const THIN_FLOOR: f64 = 0.5;

/// One budget on trial. It has the least rate and the least burst of itself and those above it.
struct Trial {
    index: usize,
    names: Vec<String>,
    rate: Rate,
    burst: u64,
    /// The least part that any of them reserves for each class.
    shares: PerClass<f64>,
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
    /// At half load nothing is to be refused. One class's page loads are to get 95%, beside
    /// pulses and then a steady flood of the other. Then a flood that falls mostly on one proxy is to get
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
        let mut recovery = RECOVERY_EPOCHS.max(starting + PROBATION_EPOCHS);
        let filling = (trial.burst as f64 / requests(trial.rate, epoch)).min(LONGEST_EPOCHS) as u64;
        // A class with no reservation comes after the other's savings, until a flood is forgotten.
        if trial.shares.high.min(trial.shares.best_effort) == 0.0 {
            recovery += filling + LONGEST_EPOCHS as u64;
        }
        let max_wait = self.sites[0].edition.config.max_wait();
        self.run(epoch * recovery)?;
        let floor = if max_wait > Span::ZERO {
            1.0
        } else {
            THIN_FLOOR
        };
        self.judge(&trial, Stage::Peace, floor)?;

        self.stop_traffic();
        let region = self.rng.random_range(0..regions);
        // A shorter wait ends before other regions have answered.
        if max_wait >= Span::SECOND {
            self.prove_pages(&trial, region)?;
        }
        let floor = 0.97;
        self.apply(Fault::Favour(region, 0.9));
        for class in Class::ALL {
            self.offer_part(&trial, region, class, 2.0);
        }
        let forgetting = if trial.is_roomy {
            (MISSED_REQUESTS / (requests(trial.rate, epoch) * part)).min(LONGEST_EPOCHS) as u64
        } else {
            0
        };
        self.run(epoch * FLOOD_EPOCHS.max(forgetting))?;
        self.judge(&trial, Stage::Flood, floor)?;

        while !self.sites[region].servers.is_empty() {
            self.apply(Fault::KillEndpoint(region));
        }
        self.apply(Fault::Favour(region, 0.0));
        // Buckets grow back by the burst, and light clients get their room in that first.
        self.run(epoch * (FALLBACK_EPOCHS + self.config.client.as_ref().map_or(0, |_| filling)))?;
        // On its own, a proxy holds a flood back at some point to refill the shared bucket.
        let floor = if trial.is_nested { THIN_FLOOR } else { floor };
        self.judge(&trial, Stage::Alone(region), floor)
    }

    /// A page is an epoch's worth of the class's reservation, or a sixth of its part of the burst if
    /// that is less. One comes every third epoch, so a central limiter would serve them all.
    fn prove_pages(&mut self, trial: &Trial, region: usize) -> Result<(), Violation> {
        let class = Class::ALL[self.rng.random_range(0..2)];
        let (epoch, share) = (self.blueprint.epoch, trial.shares[class]);
        let size =
            (trial.burst as f64 * share / 6.0).min(requests(trial.rate, epoch) * share) as u32;
        if size == 0 || !trial.is_roomy {
            return Ok(());
        }
        // Promise 3 needs savings that have had time to fill.
        let has_saved = (self.saved(trial).iter()).all(|&saved| saved >= trial.burst as f64 / 2.0);
        let mut served = Count::default();
        for turn in 0..6 * PULSE_EPOCHS {
            let is_on = turn / PULSE_EPOCHS != 1 && turn / PULSE_EPOCHS != 3;
            self.offer_part(trial, region, class.other(), if is_on { 3.0 } else { 0.0 });
            if turn % 3 == 2 {
                let (region, client) = (
                    self.rng.random_range(0..self.sites.len()),
                    self.rng.random(),
                );
                let request = BudgetClaim::new(trial.index, class);
                (0..size).try_for_each(|_| self.send(region, Some(client), request))?;
            }
            served += self.run(epoch)?.class(class);
        }
        served += self.run(epoch)?.class(class);
        if has_saved && served.admitted < served.demand - served.demand / 20 {
            let Count {
                admitted, demand, ..
            } = served;
            let what = format!(
                "only {admitted} of {demand} {class} requests were admitted beside a flood"
            );
            return Err(self.audit.violation(trial.index, self.now, &what));
        }
        Ok(())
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
        let is_nested = (levels.first()).is_some_and(|it| it.parent.is_some() || it.is_shared);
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
        let each = if is_roomy && cost == 1 { 1 } else { 2 * cost };
        let share = |class| {
            let high = levels
                .iter()
                .map(|it| f64::from(it.high_share.millionths()) / 1e6);
            let parts = high.map(|high| PerClass::from([high, 1.0 - high])[class]);
            parts.fold(1.0, f64::min)
        };
        Trial {
            index,
            names: levels.iter().map(|budget| budget.name.clone()).collect(),
            rate,
            burst,
            shares: PerClass::from_fn(share),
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

    /// The requests in the whole fleet's savings, for each level.
    fn saved(&self, trial: &Trial) -> Vec<f64> {
        let all = Vec::from_iter((0..self.sites.len()).flat_map(|region| self.savings(region)));
        let of = |name| all.iter().filter(move |it| &it.budget == name);
        (trial
            .names
            .iter()
            .map(|name| of(name).map(|it| it.saved).sum()))
        .collect()
    }

    /// Runs for a few epochs, and allows one standard deviation for chance. Now and then chance
    /// takes more, so a trial that falls short goes on, and is judged on the whole.
    ///
    /// A flood goes short once by what is set aside for others. That is in the savings, and not lost.
    fn judge(&mut self, trial: &Trial, stage: Stage, floor: f64) -> Result<(), Violation> {
        let floor = if trial.is_roomy { floor } else { THIN_FLOOR };
        let span = self.blueprint.epoch * MEASURED_EPOCHS;
        let (mut admitted, mut due, before) = (0, 0.0, self.saved(trial));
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
            let gains = self.saved(trial).into_iter().zip(&before);
            let gains = gains.filter(|_| matches!(stage, Stage::Flood));
            let set_aside = gains.map(|(now, then)| now - then).fold(0.0, f64::max);
            if admitted as f64 + set_aside + trial.slack + due.sqrt() >= floor * due {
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
