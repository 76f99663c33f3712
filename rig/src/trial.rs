//! A fleet with one budget, and load on it.

use std::ops::Range;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};
use tidegate_protocol::Class;

use crate::{Artifacts, Blueprint, Ceiling, Fleet, Load, Samples, Stream, pause, wait_until};

/// A fleet under load, and the promise that it is held to.
#[derive(Debug)]
pub struct Trial {
    /// The processes.
    pub fleet: Fleet,
    /// The requests for the budget.
    pub load: Load,
    /// The most that it may admit of those.
    pub ceiling: Ceiling,
}

/// The requests that ended in some period.
#[derive(Debug)]
pub struct Measure {
    /// Each of them.
    pub samples: Samples,
    /// When that was.
    pub period: Range<Instant>,
}

impl Measure {
    /// Those of `load` in `period`.
    pub fn of(load: &Load, period: &Range<Instant>) -> Self {
        Self {
            samples: load.during(period),
            period: period.clone(),
        }
    }

    /// The requests admitted each second.
    pub fn rate(&self) -> f64 {
        self.per_second(&self.samples)
    }

    /// The same, for one class.
    pub fn rate_of(&self, class: Class) -> f64 {
        self.per_second(&self.samples.of(class))
    }

    fn per_second(&self, samples: &Samples) -> f64 {
        samples.tally().admitted as f64 / (self.period.end - self.period.start).as_secs_f64()
    }
}

/// Whether a rate in real time is within a fifth of `target`. A stake gained or lost moves it further.
pub fn is_about(rate: f64, target: f64) -> bool {
    (0.8..1.2).contains(&(rate / target))
}

impl Trial {
    /// The budget's name.
    pub const BUDGET: &str = "shop";
    /// Its domain.
    pub const DOMAIN: &str = "shop.example.com";

    /// Starts these regions, each with so many proxies. The `config` gets the budget unless it has
    /// `budgets`.
    pub fn start(ceiling: Ceiling, regions: &[(&str, usize)], mut config: Value) -> Result<Self> {
        let Ceiling { rpm, burst, epoch } = ceiling;
        if config["budgets"].is_null() {
            config["budgets"] = json!([
                { "name": Self::BUDGET, "domains": [Self::DOMAIN], "rpm": rpm, "burst": burst }
            ]);
        }
        let blueprint = Blueprint::new(config, regions);
        Ok(Self {
            fleet: Fleet::start(&Artifacts::find()?, Blueprint { epoch, ..blueprint })?,
            load: Load::new(Self::DOMAIN),
            ceiling,
        })
    }

    /// Starts sending evenly paced requests to a region's proxy.
    pub fn stream(&self, region: usize, proxy: usize, class: Class, per_second: f64) -> Stream {
        let address = self.fleet.regions[region].proxies[proxy].address();
        self.load.stream(address, class, per_second)
    }

    /// Starts sending `load`, best-effort, spread evenly over every proxy.
    pub fn spread(&self, load: &Load, per_second: f64) -> Vec<Stream> {
        let each = per_second / self.fleet.proxies().count() as f64;
        let addresses = self.fleet.proxies().map(|proxy| proxy.address());
        Vec::from_iter(addresses.map(|at| load.stream(at, Class::BestEffort, each)))
    }

    /// Starts page loads on every proxy, `per_second` requests in all. Region k gets 1/k of them.
    pub fn browse(&self, class: Class, per_second: f64) -> Vec<Stream> {
        let regions = &self.fleet.regions;
        let whole: f64 = (1..=regions.len()).map(|k| 1.0 / k as f64).sum();
        let proxies = (1..).zip(regions).flat_map(|(k, region)| {
            let each = per_second / whole / f64::from(k) / region.proxies.len() as f64;
            region.addresses().into_iter().map(move |at| (at, each))
        });
        let stream = |(seed, (at, each))| self.load.pages(at, class, each, seed);
        (1..).zip(proxies).map(stream).collect()
    }

    /// Waits until every region's savings are full.
    pub fn until_saved(&self) -> Result<()> {
        // An idle budget's savings are not shown.
        let trickle = |region| self.stream(region, 0, Class::BestEffort, 0.2);
        let _trickles = Vec::from_iter((0..self.fleet.regions.len()).map(trickle));
        self.fleet.regions.iter().try_for_each(|region| {
            wait_until(&format!("the savings of {} to fill", region.name), || {
                let status = region.endpoint.status()?;
                let savings = status.savings_in(Self::BUDGET);
                Ok(savings.is_some_and(|savings| savings.saved > savings.capacity * 0.95))
            })
        })
    }

    /// Waits until every region finds that a flood has spent the savings of `budget`.
    pub fn until_flooded(&self, budget: &str) -> Result<()> {
        self.fleet.regions.iter().try_for_each(|region| {
            wait_until(
                &format!("the flood to spend the savings of {}", region.name),
                || {
                    let status = region.endpoint.status()?;
                    Ok(status.savings_in(budget).is_some_and(|it| it.flooded))
                },
            )
        })
    }

    /// Lets so many epochs pass.
    pub fn run(&self, epochs: u32) -> Result<Measure> {
        let start = Instant::now();
        pause(self.ceiling.epoch * epochs)?;
        Ok(Measure::of(&self.load, &(start..Instant::now())))
    }

    /// Waits until two periods in a row meet `condition`. A stall of the machine only puts that
    /// off, and a rate that passes by on its way elsewhere does not last so long.
    pub fn until(&self, what: &str, condition: impl Fn(&Measure) -> bool) -> Result<()> {
        const PERIOD: Duration = Duration::from_millis(1_500);
        let start = Instant::now();
        let before = |end: Instant| Measure::of(&self.load, &(end - PERIOD..end));
        pause(PERIOD * 2)?;
        wait_until(what, || {
            let now = Instant::now();
            Ok(condition(&before(now - PERIOD)) && condition(&before(now)))
        })
        .with_context(|| {
            let tally = before(Instant::now()).samples.tally();
            format!("in the last {PERIOD:?}: {tally}")
        })?;
        println!("{what}: within {:.1?}", start.elapsed());
        Ok(())
    }

    /// Waits until [about](is_about) `per_second` is admitted.
    pub fn until_rate(&self, what: &str, per_second: f64) -> Result<()> {
        self.until(what, |recent| is_about(recent.rate(), per_second))
    }

    /// Checks promises 1 and 5 over the whole trial, once the streams have been dropped.
    pub fn finish(self) -> Result<()> {
        let samples = self.load.samples();
        self.ceiling.check(&samples)?;
        let (received, tally) = (self.fleet.origin.received(), samples.tally());
        ensure!(
            received == tally.admitted,
            "the origin received {received}, of {tally}"
        );
        self.fleet.check_sound()
    }
}
