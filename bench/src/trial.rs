//! The rounds of one case.

use std::fmt;
use std::time::Duration;

use anyhow::{Context, Result};

use crate::case::Case;
use crate::load::CONNECTIONS;
use crate::setup::Setup;
use crate::spread::Sorted;
use crate::subject::{Files, Subject, Turn};
use crate::threads;

/// Each subject's first turn, in which V8 tiers up and Envoy's caches fill. It is not measured.
const WARM_UP: Duration = Duration::from_secs(1);

/// One of the things that a turn measures.
pub type Figure = fn(&Turn) -> f64;

#[derive(Clone, Copy, Debug)]
pub struct Pace {
    pub rounds: usize,
    pub turn: Duration,
}

#[derive(Debug)]
pub struct Trial {
    pub case: Case,
    /// For each of the case's set-ups, its turn in each round.
    pub turns: Vec<Vec<Turn>>,
}

impl Trial {
    /// The same processes serve every round.
    pub fn run(files: &Files, case: &Case, pace: Pace) -> Result<Self> {
        // All at once, because each fleet spends its first epochs waiting.
        let start = |&setup| Subject::start(files, case, setup).context(setup);
        let mut subjects = threads::each(&case.setups, start)?;
        for subject in &mut subjects {
            subject.take_turn(WARM_UP).context(subject.setup)?;
        }
        let mut turns = vec![Vec::new(); subjects.len()];
        for round in 0..pace.rounds {
            for index in order(round, subjects.len()) {
                let subject = &mut subjects[index];
                turns[index].push(subject.take_turn(pace.turn).context(subject.setup)?);
            }
            for subject in &subjects {
                subject.verify().context(subject.setup)?;
            }
        }
        let case = case.clone();
        Ok(Self { case, turns })
    }

    /// A figure over the rounds, if `setup` took part.
    pub fn figures(&self, figure: Figure, setup: Setup) -> Option<Sorted> {
        Some(Sorted::new(self.turns_of(setup)?.iter().map(figure)))
    }

    /// Divides within each round, so that a machine that speeds up or slows down cancels out.
    pub fn ratios(&self, figure: Figure, setup: Setup, base: Setup) -> Option<Sorted> {
        let rounds = self.turns_of(setup)?.iter().zip(self.turns_of(base)?);
        let ratios = rounds.map(|(turn, base)| figure(turn) / figure(base));
        Some(Sorted::new(ratios))
    }

    fn turns_of(&self, setup: Setup) -> Option<&[Turn]> {
        let index = self.case.setups.iter().position(|&other| other == setup)?;
        Some(&self.turns[index])
    }
}

/// Every other round runs backwards, so that no subject always follows the same one.
fn order(round: usize, subjects: usize) -> Vec<usize> {
    let mut order = Vec::from_iter(0..subjects);
    order.rotate_left(round / 2 % subjects);
    if round % 2 == 1 {
        order.reverse();
    }
    order
}

impl fmt::Display for Pace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (rounds, seconds) = (self.rounds, self.turn.as_secs_f64());
        write!(
            f,
            "Rounds: {rounds}, of {seconds} s a set-up on {CONNECTIONS} connections."
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_subject_gets_every_place_equally_often() {
        let mut visits = [[0; 5]; 5];
        for round in 0..10 {
            for (place, subject) in order(round, 5).into_iter().enumerate() {
                visits[subject][place] += 1;
            }
        }
        assert_eq!(visits, [[2; 5]; 5]);
    }

    #[test]
    fn a_pair_of_rounds_cancels_a_steady_drift() {
        assert_eq!([order(2, 3), order(3, 3)], [[1, 2, 0], [0, 2, 1]]);
    }
}
