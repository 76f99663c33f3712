//! What one trial compares.

use std::fmt;

use crate::setup::Setup;
use crate::traffic::Traffic;

/// One table of the report.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Case {
    pub traffic: Traffic,
    pub workers: usize,
    pub setups: Vec<Setup>,
}

impl fmt::Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let plural = if self.workers == 1 { "" } else { "s" };
        write!(f, "{}, {} worker{plural}", self.traffic, self.workers)
    }
}
