//! Kinds of traffic, and the limits that they meet.

use std::fmt;

use clap::ValueEnum;
use tidegate_protocol::Class;

/// The domain of the budget under test.
pub const DOMAIN: &str = "shop.example.com";
/// A flood still gets its limit, and what has gathered since its last turn.
const REFUSED_PERCENT: u64 = 99;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Traffic {
    /// Admitted, with no class header
    BestEffort,
    /// Admitted, in the high class
    High,
    /// A flood, nearly all refused
    Refused,
    /// For a domain that has no limit
    Unmatched,
}

/// In requests a second, which is also the burst: one that is never reached, and one that is flooded.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub ample: u64,
    scarce: u64,
}

impl Limits {
    /// For any machine.
    pub const NATIVE: Self = Self {
        ample: 10_000_000,
        scarce: 10,
    };
    /// Under callgrind, Envoy takes only a few hundred requests a second.
    pub const COUNTED: Self = Self {
        ample: 100_000,
        scarce: 1,
    };

    /// The one on [`DOMAIN`].
    pub fn of(self, traffic: Traffic) -> u64 {
        match traffic {
            Traffic::Refused => self.scarce,
            _ => self.ample,
        }
    }
}

impl Traffic {
    pub fn domain(self) -> &'static str {
        match self {
            Self::Unmatched => "blog.example.com",
            _ => DOMAIN,
        }
    }

    pub fn class(self) -> Class {
        match self {
            Self::High => Class::High,
            _ => Class::BestEffort,
        }
    }

    /// Whether it is as it claims if so many of its requests were refused.
    pub fn allows(self, refused: u64, total: u64) -> bool {
        match self {
            Self::Refused => refused * 100 >= total * REFUSED_PERCENT,
            _ => refused == 0,
        }
    }
}

impl fmt::Display for Traffic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::BestEffort => "Admitted best-effort",
            Self::High => "Admitted high",
            Self::Refused => "Refused flood",
            Self::Unmatched => "Unmatched domain",
        })
    }
}
