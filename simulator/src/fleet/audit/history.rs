//! What led up to a broken promise, in words.

use std::collections::{BTreeMap, VecDeque};
use std::fmt::{self, Write};

use tidegate_allocator::Rate;
use tidegate_protocol::Time;

/// A history shows so many faults, and the limits of so many epochs.
const FAULTS_SHOWN: usize = 60;
const EPOCHS_SHOWN: usize = 12;

/// A broken promise, with the seed and the story that led to it.
#[derive(Clone, PartialEq, Eq)]
pub struct Violation(String);

/// The slices of each region's proxies, and whether each had an excuse.
pub type Slices = Vec<Vec<(Rate, bool)>>;

#[derive(Default)]
pub struct History {
    faults: VecDeque<(Time, String)>,
    slices: BTreeMap<usize, VecDeque<(Time, Slices)>>,
}

impl History {
    pub fn note_fault(&mut self, now: Time, story: String) {
        remember(&mut self.faults, FAULTS_SHOWN, (now, story));
    }

    pub fn note_slices(&mut self, budget: usize, now: Time, slices: Slices) {
        let list = self.slices.entry(budget).or_default();
        remember(list, EPOCHS_SHOWN, (now, slices));
    }

    pub fn violation(&self, budget: usize, headline: &str) -> Violation {
        let mut text = format!("{headline}\nfaults:\n");
        for (time, fault) in &self.faults {
            let _ = writeln!(text, "  {:>10}  {fault}", seconds(*time));
        }
        text += "each proxy's slice in rpm, region by region, with * if it is excused:\n";
        let slice = |&(rate, is_excused): &(Rate, bool)| {
            let mark = if is_excused { "*" } else { "" };
            format!("{:.1}{mark}", rate.micro_rpm() as f64 / 1e6)
        };
        let region = |slices: &Vec<_>| slices.iter().map(slice).collect::<Vec<_>>().join(" ");
        for (time, slices) in self.slices.get(&budget).into_iter().flatten() {
            let regions: Vec<String> = slices.iter().map(region).collect();
            let _ = writeln!(text, "  {:>10}  {}", seconds(*time), regions.join(" | "));
        }
        Violation(text)
    }
}

pub fn seconds(time: Time) -> String {
    format!("{:.3} s", time.0 as f64 / 1e6)
}

fn remember<T>(list: &mut VecDeque<T>, most: usize, item: T) {
    if list.len() == most {
        list.pop_front();
    }
    list.push_back(item);
}

impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// The same as `Display`, so that a test that unwraps one prints a history that can be read.
impl fmt::Debug for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Violation {}
