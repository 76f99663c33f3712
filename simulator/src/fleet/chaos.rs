//! A fleet of random shape, under random traffic and random faults, all from one seed.

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use tidegate_protocol::{Class, Span};

use super::{Blueprint, Clients, Fault, Fleet, Load, Pages, Violation, Weather};

const MOST_REGIONS: usize = 22;
const MOST_PROXIES: usize = 5;
const EPOCHS: u64 = 60;

/// How much a run that kept its promises did.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Outcome {
    /// Requests offered.
    pub requests: u64,
    /// Requests admitted.
    pub admitted: u64,
    /// Faults applied.
    pub faults: u64,
    /// Epochs in which the limits were summed.
    pub epochs: u64,
}

impl std::ops::AddAssign for Outcome {
    fn add_assign(&mut self, other: Self) {
        self.requests += other.requests;
        self.admitted += other.admitted;
        self.faults += other.faults;
        self.epochs += other.epochs;
    }
}

/// Runs the story that `seed` tells. One seed in ten has 22 regions of 5 proxies.
pub fn run(seed: u64) -> Result<Outcome, Violation> {
    let mut story = Story::new(seed);
    let mut fleet = Fleet::new(story.blueprint.clone()).expect("stories have valid configs");
    (0..story.regions).for_each(|region| story.offer(&mut fleet, region));

    let mut outcome = Outcome::default();
    let epoch = story.blueprint.epoch;
    while fleet.elapsed() < epoch * EPOCHS {
        let pause = epoch.percent(story.rng.random_range(5..story.calm));
        let requests = fleet.run(pause)?.all();
        outcome.requests += requests.demand;
        outcome.admitted += requests.admitted;
        for fault in story.next(&mut fleet) {
            outcome.faults += 1;
            fleet.apply(fault);
        }
    }
    outcome.epochs = fleet.audited_epochs();
    Ok(outcome)
}

struct Story {
    rng: Pcg64Mcg,
    blueprint: Blueprint,
    regions: usize,
    rpm: u64,
    /// Scales its traffic. At 1 it is mostly over the budget, where loans do the work; at less,
    /// advances do.
    pace: f64,
    /// The longest pause between two turns, in hundredths of an epoch.
    calm: u64,
    /// The kinds of turn that this story has. Leaving most out lets the others go deep.
    turns: Vec<Turn>,
    /// The partition that is flapping, and whether it is in place.
    flap: (Vec<usize>, bool),
    /// The rate that is being rolled out, and how many regions have it.
    rollout: (u64, usize),
}

#[derive(Clone, Copy)]
enum Turn {
    Traffic,
    Weather,
    Cut,
    Flap,
    Endpoint,
    Scale,
    ProxyTrouble,
    Clock,
    Rollout,
}

impl Story {
    fn new(seed: u64) -> Self {
        let mut rng = Pcg64Mcg::seed_from_u64(!seed);
        let (regions, proxies) = match seed % 10 {
            0 => (MOST_REGIONS, MOST_PROXIES),
            1 => (
                rng.random_range(7..=MOST_REGIONS),
                rng.random_range(1..=MOST_PROXIES),
            ),
            _ => (rng.random_range(2..=6), rng.random_range(1..=MOST_PROXIES)),
        };
        let rpm = pick(&mut rng, &[3, 120, 3_000, 12_000, 12_000, 40_000]);
        let weights: Vec<u64> = (0..regions).map(|_| rng.random_range(1..=9)).collect();
        let mut blueprint = Blueprint::uniform(seed, regions, proxies, rpm)
            .weighted(&weights)
            .with("policy", pick(&mut rng, &["two-level", "max-min", "surge"]))
            .with("high_share", pick(&mut rng, &[0.75, 0.75, 0.5, 0.0, 1.0]));
        // A small burst leaves an excess little to hide in.
        if rng.random_bool(0.6) {
            blueprint = blueprint.with("burst", (rpm / 60).max(1));
        }
        blueprint.workers = rng.random_range(1..=2);
        blueprint.epoch = Span::from_millis(pick(&mut rng, &[1_000, 1_000, 1_000, 500, 2_000]));

        use Turn::*;
        let faults = [
            Weather,
            Cut,
            Flap,
            Endpoint,
            Scale,
            ProxyTrouble,
            Clock,
            Rollout,
        ];
        let mut turns: Vec<Turn> = faults
            .into_iter()
            .filter(|_| rng.random_bool(0.45))
            .collect();
        turns.extend([Traffic, Traffic]);
        Self {
            pace: pick(&mut rng, &[1.0, 1.0, 0.5, 0.3]),
            calm: pick(&mut rng, &[100, 250, 500]),
            flap: ((0..regions).filter(|_| rng.random()).collect(), false),
            rollout: (rpm, regions),
            rng,
            blueprint,
            regions,
            rpm,
            turns,
        }
    }

    /// Gives a region new traffic: none, some, or a flood; as single requests, page loads or both.
    fn offer(&mut self, fleet: &mut Fleet, region: usize) {
        for class in Class::ALL {
            let stakes = self.pace * pick(&mut self.rng, &[0.0, 0.1, 0.3, 0.6, 1.5, 4.0]);
            let in_pages = pick(&mut self.rng, &[0.0, 0.0, 0.5, 1.0]);
            let rpm = (self.rpm as f64).max(200.0) * stakes / self.regions as f64;
            let clients = [
                Clients::GiveUp,
                Clients::GiveUp,
                Clients::Retry,
                Clients::BackOff,
            ];
            fleet.offer(Load {
                clients: pick(&mut self.rng, &clients),
                ..Load::new(region, class, rpm * (1.0 - in_pages))
            });
            fleet.offer_pages(Pages {
                size: 5..=pick(&mut self.rng, &[10, 55, 300]),
                spread: Span::from_millis(pick(&mut self.rng, &[1, 500])),
                reading: Span::from_secs(3),
                ..Pages::new(region, class, rpm * in_pages)
            });
        }
    }

    fn next(&mut self, fleet: &mut Fleet) -> Vec<Fault> {
        let rng = &mut self.rng;
        let region = rng.random_range(0..self.regions);
        let epoch = self.blueprint.epoch;
        match pick(rng, &self.turns) {
            Turn::Traffic => {
                let favour = Fault::Favour(region, pick(rng, &[0.0, 0.0, 0.9]));
                self.offer(fleet, region);
                vec![favour]
            }
            Turn::Weather => vec![
                Fault::WideWeather(weather(rng, Weather::WIDE, epoch * 2)),
                Fault::LocalWeather(weather(rng, Weather::LOCAL, epoch / 4)),
            ],
            Turn::Cut if rng.random_bool(0.25) => vec![Fault::Heal],
            Turn::Cut if rng.random() => {
                vec![Fault::Cut(region, rng.random_range(0..self.regions))]
            }
            Turn::Cut => (0..self.regions).map(|to| Fault::Cut(region, to)).collect(),
            Turn::Flap => {
                self.flap.1 ^= true;
                let (side, is_cut) = self.flap.clone();
                vec![if is_cut {
                    Fault::Partition(side)
                } else {
                    Fault::Heal
                }]
            }
            Turn::Endpoint if rng.random_bool(0.3) => vec![Fault::KillEndpoint(region)],
            Turn::Endpoint => vec![Fault::KillEndpoint(region), Fault::StartEndpoint(region)],
            Turn::Scale => match (fleet.slices(region, 0).len(), rng.random_range(0..3)) {
                (..MOST_PROXIES, 0) => vec![Fault::StartProxy(region)],
                (_, 1) => vec![Fault::KillProxy(region), Fault::StartProxy(region)],
                _ => vec![Fault::KillProxy(region)],
            },
            Turn::ProxyTrouble => vec![match rng.random_range(0..3) {
                0 => Fault::CutProxy(region),
                1 => Fault::StallWorker(region, rng.random_range(0..self.blueprint.workers)),
                _ => Fault::Heal,
            }],
            Turn::Clock => {
                let hundredths = pick(rng, &[0, 0, 0, 5, 12, 20, 40, 100, 500, 360_000]);
                let millis = epoch.percent(hundredths).millis().cast_signed();
                vec![Fault::SetClock(
                    region,
                    if rng.random() { millis } else { -millis },
                )]
            }
            Turn::Rollout => vec![self.roll_out()],
        }
    }

    /// Gives the next region the new config, or begins another rollout. Some turn savings off.
    fn roll_out(&mut self) -> Fault {
        if self.rollout.1 == self.regions {
            self.rollout = ((self.rpm * self.rng.random_range(1..=4) / 3).max(1), 0);
        }
        let (rpm, region) = self.rollout;
        self.rollout.1 += 1;
        let mut next = self.blueprint.clone().with("rpm", rpm);
        if next.config["budgets"][0].get("burst").is_some() {
            next = next.with("burst", (rpm / 60).max(1));
        }
        next.config["gossip"]["max_wait"] = pick(&mut self.rng, &["1s", "1s", "50ms", "0s"]).into();
        Fault::Configure(region, next.config)
    }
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

fn pick<T: Copy>(rng: &mut Pcg64Mcg, choices: &[T]) -> T {
    *choices.choose(rng).expect("there is always a choice")
}
