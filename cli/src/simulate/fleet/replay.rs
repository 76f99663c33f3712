//! Runs the traffic through the fleet simulation, once for each policy.

use std::collections::BTreeMap;
use std::thread;

use anyhow::{Context, bail};
use serde_json::{Value, json};
use tidegate_allocator::{Policy, Rate};
use tidegate_protocol::config::{Budget, Config};
use tidegate_protocol::wire::Count;
use tidegate_protocol::{PerClass, Span, Unit};
use tidegate_simulator::fleet::{Blueprint, Fleet, Load};

use super::progress::Progress;
use super::traffic::{Step, Traffic};

/// A fleet runs for so many epochs beforehand, uncounted, to start and for `surge` to learn a first
/// normal.
pub const WARM_UP_EPOCHS: u64 = 30;
pub const BROKEN: &str = "the simulated fleet broke a promise, which is a bug in Tidegate";

/// A budget is scaled down no further than to this rate and burst, at which chance adds little.
const LEAST_RATE: Rate = Rate::from_rpm(30_000);
const LEAST_BURST: u64 = 1_000;
/// Virtual time counts microseconds, so a faster stream would not arrive at its rate.
const MOST_RPM: f64 = 1e7;
/// Progress is told after each stretch of this length.
const STRETCH: Span = Span::from_secs(5);
/// About how many requests take as long to simulate as one link does in an epoch.
const LINK_WORK: f64 = 20.0;

pub struct Replay<'a> {
    pub config: &'a Config,
    pub traffic: &'a Traffic,
    /// For each budget, how many real requests a simulated one stands for.
    pub scales: Vec<u64>,
    blueprint: Blueprint,
}

/// What one policy did with one budget and those within it, in simulated requests.
#[derive(Clone, Default)]
pub struct Outcome {
    pub regions: BTreeMap<usize, PerClass<Count>>,
    /// All classes and regions together, by the index of the step.
    pub steps: BTreeMap<usize, Count>,
}

/// One policy's outcome for each budget that had requests.
pub type Outcomes = (Policy, BTreeMap<usize, Outcome>);

impl<'a> Replay<'a> {
    pub fn new(
        config: &'a Config,
        traffic: &'a Traffic,
        blueprint: Blueprint,
        full_scale: bool,
    ) -> anyhow::Result<Self> {
        // A row of rates says nothing of what each request would cost further up.
        if let Some(budget) = (traffic
            .budgets()
            .into_iter()
            .flat_map(|it| config.chain(it)))
        .map(|index| &config.budgets[index])
        .find(|it| it.unit == Unit::Tokens || it.entry.is_some())
        {
            bail!(
                "{:?} counts tokens, or is within a budget that charges differently; replay each \
                 request with --log",
                budget.name
            );
        }
        let scale = |budget: &Budget| {
            let most = budget.rate.micro_rpm() / LEAST_RATE.micro_rpm();
            if full_scale {
                1
            } else {
                most.min(budget.burst / LEAST_BURST).max(1)
            }
        };
        let mut scales: Vec<u64> = config.budgets.iter().map(scale).collect();
        // Budgets that draw on each other keep their proportions.
        let top = |index| config.chain(index).last().unwrap_or(index);
        for index in 0..scales.len() {
            scales[top(index)] = scales[top(index)].min(scales[index]);
        }
        let scales: Vec<u64> = (0..scales.len()).map(|index| scales[top(index)]).collect();
        for Step { time, changes, .. } in &traffic.steps {
            for &(stream, rpm) in changes {
                let most = MOST_RPM * scales[stream.budget] as f64;
                if rpm > most {
                    bail!(
                        "{rpm} rpm, at time {time}, is more than can be simulated; lower it to {most}"
                    );
                }
            }
        }
        Ok(Self {
            config,
            traffic,
            scales,
            blueprint,
        })
    }

    /// Replays under every policy at once, and shows progress meanwhile.
    pub fn run(&self) -> anyhow::Result<Vec<Outcomes>> {
        let work = self.work_per_second();
        let steps = self.traffic.steps.iter().zip(&work);
        let total: f64 = steps.map(|(step, work)| work * seconds(step.span)).sum();
        let (span, policies) = (self.traffic.span().spoken(), Policy::ALL.len());
        let task = format!("replaying {span} of traffic under {policies} policies");
        let progress = Progress::begin(&task, Some(total * policies as f64));
        thread::scope(|scope| {
            let (work, progress) = (&work, &progress);
            let spawn = |policy| scope.spawn(move || self.run_under(policy, work, progress));
            let threads = Policy::ALL.map(spawn).into_iter();
            threads
                .map(|thread| thread.join().expect("the simulation does not panic"))
                .collect()
        })
    }

    fn run_under(
        &self,
        policy: Policy,
        work: &[f64],
        progress: &Progress,
    ) -> anyhow::Result<Outcomes> {
        let mut fleet = Fleet::new(self.blueprint_under(policy))?;
        let mut outcomes = BTreeMap::<usize, Outcome>::new();
        for (index, step) in self.traffic.steps.iter().enumerate() {
            for &(stream, rpm) in &step.changes {
                let rpm = rpm / self.scales[stream.budget] as f64;
                fleet.offer(Load {
                    budget: stream.budget,
                    ..Load::new(stream.region, stream.class, rpm)
                });
            }
            if index == 0 {
                fleet
                    .run(self.blueprint.epoch * WARM_UP_EPOCHS)
                    .context(BROKEN)?;
            }
            let end = fleet.elapsed() + step.span;
            while fleet.elapsed() < end {
                let totals = fleet
                    .run(STRETCH.min(end - fleet.elapsed()))
                    .context(BROKEN)?;
                for (&budget, regions) in &totals.budgets {
                    for level in self.config.chain(budget) {
                        outcomes.entry(level).or_default().add(index, regions);
                    }
                }
                progress.advance(work[index] * seconds(totals.span));
            }
        }
        Ok((policy, outcomes))
    }

    /// The config's fleet, with each budget to scale, enforced, and under `policy`.
    fn blueprint_under(&self, policy: Policy) -> Blueprint {
        let config = self.config;
        let budget = |((budget, &scale), index): ((&Budget, &u64), usize)| {
            let rpm = budget.rate.scale(1, scale).micro_rpm() as f64 / 1e6;
            json!({
                "name": budget.name,
                "domains": format!("budget-{index}"),
                "rate": format!("{rpm}/min"),
                "within": config.level(index).parent.map(|parent| &config.budgets[parent].name),
                "high_share": f64::from(budget.high_share.millionths()) / 1e6,
                "burst": (budget.burst / scale).max(1),
                "policy": policy,
            })
        };
        let mut blueprint = self.blueprint.clone();
        let budgets = config.budgets.iter().zip(&self.scales).zip(0..).map(budget);
        if config
            .quotas()
            .iter()
            .all(|quota| quota.unit != Unit::Tokens)
        {
            blueprint.config["usage"] = Value::Null;
        }
        blueprint.config["budgets"] = Value::from_iter(budgets);
        blueprint
    }

    /// For each step, in simulated requests. A flood takes longer than a quiet night.
    fn work_per_second(&self) -> Vec<f64> {
        let regions = self.config.regions.len().max(1);
        let links = regions * (regions - 1 + 3 * self.blueprint.proxies);
        let gossip = links as f64 * LINK_WORK / seconds(self.blueprint.epoch);
        let mut work = vec![gossip; self.traffic.steps.len()];
        for budget in self.traffic.budgets() {
            let rates = self.traffic.rates(|stream| stream.budget == budget);
            for (work, (_, rpm)) in work.iter_mut().zip(rates) {
                *work += rpm / 60.0 / self.scales[budget] as f64;
            }
        }
        work
    }
}

impl Outcome {
    fn add(&mut self, step: usize, regions: &[PerClass<Count>]) {
        let in_step = self.steps.entry(step).or_default();
        for (region, counts) in regions.iter().enumerate() {
            let sum = self.regions.entry(region).or_default();
            sum.high += counts.high;
            sum.best_effort += counts.best_effort;
            *in_step += counts.high;
            *in_step += counts.best_effort;
        }
    }
}

pub fn seconds(span: Span) -> f64 {
    span.0 as f64 / 1e6
}
