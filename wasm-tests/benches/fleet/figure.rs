//! A measured figure and its target.

use std::fmt;

/// What a figure must be.
#[derive(Clone, Copy)]
pub enum Target {
    AtLeast(f64),
    AtMost(f64),
    Between(f64, f64),
}

pub struct Figure {
    value: f64,
    /// The words after the value, from its unit on.
    what: String,
    target: Target,
}

impl Figure {
    pub fn new(value: f64, what: impl Into<String>, target: Target) -> Self {
        let what = what.into();
        Self {
            value,
            what,
            target,
        }
    }

    pub fn is_met(&self) -> bool {
        match self.target {
            Target::AtLeast(least) => self.value >= least,
            Target::AtMost(most) => self.value <= most,
            Target::Between(least, most) => (least..=most).contains(&self.value),
        }
    }
}

impl fmt::Display for Figure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { value, what, .. } = self;
        let mark = if self.is_met() { "met" } else { "MISSED" };
        write!(f, "{mark:<6} {value:>6.1} {what} ")?;
        match self.target {
            Target::AtLeast(least) => write!(f, "(at least {least})"),
            Target::AtMost(most) => write!(f, "(at most {most})"),
            Target::Between(least, most) => write!(f, "({least} to {most})"),
        }
    }
}
