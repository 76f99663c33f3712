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
const WARM_UP: Duration = Duration::from_millis(500);

/// A process may be a little slow for as long as it lives, and more rounds of the same one would only
/// make that look surer.
pub const ROUNDS_PER_START: usize = 4;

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
    pub fn run(files: &Files, case: &Case, pace: Pace) -> Result<Self> {
        let mut turns = vec![Vec::new(); case.setups.len()];
        for rounds in Vec::from_iter(0..pace.rounds).chunks(ROUNDS_PER_START) {
            let mut subjects = start(files, case)?;
            for &round in rounds {
                for index in order(round, subjects.len()) {
                    let subject = &mut subjects[index];
                    turns[index].push(subject.take_turn(pace.turn).context(subject.setup)?);
                }
                for subject in &subjects {
                    subject.verify().context(subject.setup)?;
                }
            }
        }
        let case = case.clone();
        Ok(Self { case, turns })
    }

    /// A figure for each start, if `setup` took part.
    pub fn figures(&self, figure: Figure, setup: Setup) -> Option<Sorted> {
        Some(by_start(self.turns_of(setup)?.iter().map(figure)))
    }

    /// Divides within each round, so that a machine that speeds up or slows down cancels out.
    pub fn ratios(&self, figure: Figure, setup: Setup, base: Setup) -> Option<Sorted> {
        let rounds = self.turns_of(setup)?.iter().zip(self.turns_of(base)?);
        let ratios = rounds.map(|(turn, base)| figure(turn) / figure(base));
        Some(by_start(ratios))
    }

    fn turns_of(&self, setup: Setup) -> Option<&[Turn]> {
        let index = self.case.setups.iter().position(|&other| other == setup)?;
        Some(&self.turns[index])
    }
}

/// New processes for every set-up, warmed up.
fn start(files: &Files, case: &Case) -> Result<Vec<Subject>> {
    // All at once, because each fleet spends its first epochs waiting.
    let start = |&setup| Subject::start(files, case, setup).context(setup);
    let mut subjects = threads::each(&case.setups, start)?;
    for subject in &mut subjects {
        subject.take_turn(WARM_UP).context(subject.setup)?;
    }
    Ok(subjects)
}

/// The median of each start's `rounds`. Only those are independent of one another.
fn by_start(rounds: impl Iterator<Item = f64>) -> Sorted {
    let rounds = Vec::from_iter(rounds);
    let median = |rounds: &[f64]| Sorted::new(rounds.iter().copied()).median();
    Sorted::new(rounds.chunks(ROUNDS_PER_START).map(median))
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
            "Rounds: {rounds}, of {seconds} s a set-up on {CONNECTIONS} connections, with new \
             processes every {ROUNDS_PER_START}."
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
    fn the_rounds_of_one_start_count_as_one_figure() {
        let starts = by_start([1.0, 1.0, 9.0, 1.0, 2.0, 2.0, 2.0, 0.0, 4.0].into_iter());
        let quantiles = [0.0, 0.5, 1.0].map(|part| starts.quantile(part));
        assert_eq!(quantiles, [1.0, 2.0, 4.0]);
    }

    #[test]
    fn a_pair_of_rounds_cancels_a_steady_drift() {
        assert_eq!([order(2, 3), order(3, 3)], [[1, 2, 0], [0, 2, 1]]);
    }
}
