//! The shape of a story's fleet, its traffic, and its turns.

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use serde_json::json;
use tidegate_protocol::{Class, Span};

use super::rollout::{Rollout, budget};
use super::{clients, models, pick};
use crate::fleet::{
    Blueprint, Clients, Excess, Fault, Fleet, Load, Origin, Pages, Twins, Violation, Weather,
};

const MOST_PROXIES: usize = 20;

/// A budget that follows its origin is whole again within so many.
const REGROWTH_EPOCHS: u64 = 60;

pub struct Story {
    pub fleet: Fleet,
    pub epoch: Span,
    rng: Pcg64Mcg,
    regions: usize,
    workers: usize,
    /// The first rate of each budget that has a domain.
    rates: Vec<u64>,
    /// Scales its traffic. At 1 it is mostly over the budget, where loans do the work; at less,
    /// advances do.
    pace: f64,
    /// The longest pause between two turns, in hundredths of an epoch.
    calm: u64,
    /// The kinds of turn that this story has. Leaving most out lets the others go deep.
    turns: Vec<Turn>,
    has_standbys: bool,
    /// The partition that is flapping, and whether it is in place.
    flap: (Vec<usize>, bool),
    /// A flood that comes and goes, and whether it is on.
    pulse: (Load, bool),
    rollout: Rollout,
}

#[derive(Clone, Copy, PartialEq)]
enum Turn {
    Traffic,
    Pulse,
    Weather,
    Cut,
    Flap,
    Endpoint,
    Scale,
    ProxyTrouble,
    Clock,
    Rollout,
    Origin,
}

impl Turn {
    const FAULTS: [Self; 7] = [
        Self::Weather,
        Self::Cut,
        Self::Flap,
        Self::Endpoint,
        Self::Scale,
        Self::ProxyTrouble,
        Self::Clock,
    ];
}

impl Story {
    pub fn new(seed: u64) -> Self {
        let mut rng = Pcg64Mcg::seed_from_u64(!seed);
        let (mut blueprint, rates) = blueprint(seed, &mut rng);
        let has_clients = matches!(seed % 7, 3 | 5);
        if has_clients {
            clients::configure(&mut blueprint.config, &mut rng);
        }
        let follows = seed % 11 == 7;
        for index in (0..rates.len()).filter(|_| follows) {
            let floor = pick(&mut rng, &[0.05, 0.2, 0.9]);
            blueprint.config["budgets"][index]["follow"] =
                json!({"latency": "250ms", "floor": floor});
        }
        let of_models = (seed % 7 == 1).then(|| models::configure(&mut blueprint.config, &mut rng));
        let mut rollout = Rollout::new(&blueprint.config, &rates, seed.is_multiple_of(3), &mut rng);
        rollout.constant.extend(of_models.iter().flatten().cloned());
        blueprint.config = rollout.config();
        let fleet = Fleet::new(blueprint.clone()).expect("stories have valid configs");
        let regions = fleet.config().regions.len();

        let mut turns = Turn::FAULTS.to_vec();
        turns.retain(|_| rng.random_bool(0.4));
        turns.extend([Turn::Traffic; 2]);
        turns.extend(vec![Turn::Rollout; pick(&mut rng, &[0, 0, 1, 3])]);
        turns.extend(vec![Turn::Pulse; pick(&mut rng, &[0, 0, 3])]);
        turns.extend(vec![Turn::Origin; 2 * usize::from(follows)]);
        let (region, class) = (rng.random_range(0..regions), pick(&mut rng, &Class::ALL));
        let mut story = Self {
            pulse: (
                Load::new(region, class, 3.0 * rates[0].max(200) as f64),
                false,
            ),
            fleet,
            epoch: blueprint.epoch,
            regions,
            workers: blueprint.workers,
            pace: pick(&mut rng, &[1.0, 1.0, 0.5, 0.3]),
            calm: pick(&mut rng, &[100, 250, 500]),
            turns,
            has_standbys: rng.random_bool(0.2),
            flap: ((0..regions).filter(|_| rng.random()).collect(), false),
            rollout,
            rates,
            rng,
        };
        story.begin();
        if has_clients {
            clients::offer(&mut story.fleet, &mut story.rng);
        }
        if of_models.is_some() {
            models::offer(&mut story.fleet, &mut story.rng);
        }
        story
    }

    pub fn pause(&mut self) -> Span {
        self.epoch.percent(self.rng.random_range(5..self.calm))
    }

    /// Makes the next thing happen, and tells how many faults that took.
    pub fn turn(&mut self) -> u64 {
        let faults = self.next();
        let count = faults.len().max(1) as u64;
        faults.into_iter().for_each(|fault| self.fleet.apply(fault));
        count
    }

    pub fn end(&mut self) -> Result<(), Violation> {
        let budget = self.rollout.finish(&mut self.fleet, &mut self.rng);
        self.fleet.mend();
        if self.turns.contains(&Turn::Origin) {
            self.fleet.set_origin(None);
            self.fleet.run(self.epoch * REGROWTH_EPOCHS)?;
        }
        self.fleet.prove_floor(budget)?;
        if !self.fleet.config().quotas().is_empty() {
            self.fleet.mend();
            self.fleet.prove_spending()?;
        }
        Ok(())
    }

    fn begin(&mut self) {
        for region in (0..self.regions).filter(|_| self.has_standbys) {
            self.fleet.set_twins(region, Twins::Linked);
            // So that the standby is the younger.
            (self.fleet.run(Span::from_millis(1))).expect("there is no traffic yet");
            self.fleet.apply(Fault::StartEndpoint(region));
        }
        for budget in 0..self.rates.len() {
            let costs: [&[u32]; 5] = [&[1], &[1], &[1], &[1, 1, 1, 5], &[1, 1, 1, 1, 1, 20]];
            self.fleet.set_costs(budget, pick(&mut self.rng, &costs));
            (0..self.regions).for_each(|region| self.offer(region, budget));
        }
    }

    /// Gives a region new traffic: none, some, or a flood; as single requests, page loads or both.
    fn offer(&mut self, region: usize, budget: usize) {
        let rng = &mut self.rng;
        for class in Class::ALL {
            let stakes = self.pace * pick(rng, &[0.0, 0.1, 0.3, 0.6, 1.5, 4.0]);
            let in_pages = pick(rng, &[0.0, 0.0, 0.5, 1.0]);
            let rpm = (self.rates[budget] as f64).max(200.0) * stakes / self.regions as f64;
            let clients = [
                Clients::GiveUp,
                Clients::GiveUp,
                Clients::Retry,
                Clients::BackOff,
            ];
            self.fleet.offer(Load {
                budget,
                clients: pick(rng, &clients),
                ..Load::new(region, class, rpm * (1.0 - in_pages))
            });
            self.fleet.offer_pages(Pages {
                budget,
                size: 5..=pick(rng, &[10, 55, 300]),
                spread: Span::from_millis(pick(rng, &[1, 500])),
                reading: Span::from_secs(3),
                ..Pages::new(region, class, rpm * in_pages)
            });
        }
    }

    fn next(&mut self) -> Vec<Fault> {
        let (rng, epoch) = (&mut self.rng, self.epoch);
        let [region, other] = [(); 2].map(|()| rng.random_range(0..self.regions));
        match pick(rng, &self.turns) {
            Turn::Traffic => {
                let favour = Fault::Favour(region, pick(rng, &[0.0, 0.0, 0.9]));
                let budget = rng.random_range(0..self.rates.len());
                self.offer(region, budget);
                vec![favour]
            }
            Turn::Pulse => {
                let (flood, is_on) = &mut self.pulse;
                *is_on ^= true;
                let rpm = if *is_on { flood.rpm } else { 0.0 };
                self.fleet.offer(Load { rpm, ..*flood });
                let pages = Pages::new(region, flood.class.other(), flood.rpm / 15.0);
                self.fleet.offer_pages(pages);
                Vec::new()
            }
            Turn::Weather if region != other && rng.random_bool(0.3) => {
                let mut slow = Weather::WIDE;
                slow.delay = epoch.percent(rng.random_range(20..80));
                self.fleet.set_link(region, other, slow);
                Vec::new()
            }
            Turn::Weather => vec![
                Fault::WideWeather(weather(rng, Weather::WIDE, epoch * 2)),
                Fault::LocalWeather(weather(rng, Weather::LOCAL, epoch / 4)),
            ],
            Turn::Cut if rng.random_bool(0.25) => vec![Fault::Heal],
            Turn::Cut if rng.random() => vec![Fault::Cut(region, other)],
            Turn::Cut => (0..self.regions).map(|to| Fault::Cut(region, to)).collect(),
            Turn::Flap => {
                self.flap.1 ^= true;
                match self.flap.clone() {
                    (side, true) => vec![Fault::Partition(side)],
                    (_, false) => vec![Fault::Heal],
                }
            }
            Turn::Endpoint if self.has_standbys && self.fleet.statuses(region).len() < 2 => {
                vec![Fault::StartEndpoint(region)]
            }
            Turn::Endpoint if self.has_standbys && rng.random() => {
                let twins = pick(rng, &[Twins::Linked, Twins::Parted, Twins::Divided]);
                self.fleet.set_twins(region, twins);
                Vec::new()
            }
            Turn::Endpoint => match rng.random_range(0..10) {
                0..2 => vec![Fault::KillEndpoint(region)],
                2 => vec![Fault::StopEndpoint(region)],
                3..6 => vec![Fault::ReplaceEndpoint(region)],
                _ => vec![Fault::KillEndpoint(region), Fault::StartEndpoint(region)],
            },
            Turn::Scale => match (self.fleet.slices(region, 0).len(), rng.random_range(0..3)) {
                (..MOST_PROXIES, 0) => vec![Fault::StartProxy(region)],
                (_, 1) => vec![Fault::KillProxy(region), Fault::StartProxy(region)],
                _ if rng.random() => vec![Fault::StopProxy(region)],
                _ => vec![Fault::KillProxy(region)],
            },
            Turn::ProxyTrouble => vec![match rng.random_range(0..3) {
                0 => Fault::CutProxy(region),
                1 => Fault::StallWorker(region, rng.random_range(0..self.workers)),
                _ => Fault::Heal,
            }],
            Turn::Clock => {
                let hundredths = pick(rng, &[0, 0, 0, 5, 12, 20, 40, 100, 500, 360_000]);
                let millis = epoch.percent(hundredths).millis().cast_signed();
                vec![Fault::SetClock(region, millis * pick(rng, &[1, -1]))]
            }
            Turn::Origin => {
                let capacity =
                    self.rates.iter().sum::<u64>() as f64 * pick(rng, &[0.05, 0.5, 10.0]);
                let excess = pick(rng, &[Excess::Queues, Excess::Fails]);
                self.fleet.set_origin(Some(Origin::new(capacity, excess)));
                Vec::new()
            }
            Turn::Rollout => {
                self.rollout.step(&mut self.fleet, rng);
                Vec::new()
            }
        }
    }
}

/// A fleet, and its budgets' rates. One seed in fifty has 22 regions of 5 proxies, and one in ten
/// has crowded regions.
fn blueprint(seed: u64, rng: &mut Pcg64Mcg) -> (Blueprint, Vec<u64>) {
    let (regions, proxies) = match (seed % 50, seed % 10) {
        (0, _) => (22..=22, 5..=5),
        (1, _) => (7..=22, 1..=5),
        (_, 2) => (2..=3, 6..=MOST_PROXIES),
        _ => (2..=6, 1..=4),
    };
    let (regions, proxies) = (rng.random_range(regions), rng.random_range(proxies));
    let weights: Vec<u64> = (0..regions).map(|_| rng.random_range(1..=9)).collect();
    let mut blueprint = Blueprint::uniform(seed, regions, proxies, 1).weighted(&weights);
    blueprint.workers = rng.random_range(1..=2);
    blueprint.epoch = Span::from_millis(pick(rng, &[1_000, 1_000, 1_000, 500, 2_000]));
    if rng.random_bool(0.25) {
        blueprint.config["gossip"]["failover_after"] = pick(rng, &["3s", "8s"]).into();
    }
    let rates: Vec<u64> = (0..pick(rng, &[1, 1, 2, 3]))
        .map(|_| pick(rng, &[3, 120, 3_000, 6_000, 12_000, 24_000]))
        .collect();
    let budgets = rates.iter().enumerate();
    blueprint.config["budgets"] = budgets.map(|(n, &rpm)| budget(n, rpm, rng)).collect();
    (blueprint, rates)
}

fn weather(rng: &mut Pcg64Mcg, fair: Weather, worst_delay: Span) -> Weather {
    Weather {
        loss: pick(rng, &[0.0, 0.0, 0.1, 0.3, 0.6]),
        duplication: pick(rng, &[0.0, 0.2]),
        jitter: pick(
            rng,
            &[fair.jitter, fair.jitter, worst_delay / 4, worst_delay],
        ),
        ..fair
    }
}
