//! A fleet of random shape, under random traffic and random faults, all from one seed.

mod clients;
mod models;
mod rollout;
mod story;

use rand::seq::IndexedRandom;
use rand_pcg::Pcg64Mcg;

use super::Violation;
use story::Story;

const EPOCHS: u64 = 50;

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

/// Runs the story that `seed` tells, mends the fleet, and holds it to the floor and to its clients' spending.
pub fn run(seed: u64) -> Result<Outcome, Violation> {
    let mut story = Story::new(seed);
    let mut outcome = Outcome::default();
    while story.fleet.elapsed() < story.epoch * EPOCHS {
        let pause = story.pause();
        let requests = story.fleet.run(pause)?.all();
        outcome.requests += requests.demand;
        outcome.admitted += requests.admitted;
        outcome.faults += story.turn();
    }
    story.end()?;
    outcome.epochs = story.fleet.audited_epochs();
    Ok(outcome)
}

fn pick<T: Copy>(rng: &mut Pcg64Mcg, choices: &[T]) -> T {
    *choices.choose(rng).expect("there is always a choice")
}
