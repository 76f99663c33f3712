//! The choice of who goes short.

use core::fmt;

use serde::{Deserialize, Serialize};

/// Who goes short when demand is above the budget. While it fits, all policies agree.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Policy {
    /// The paper's allocator: spare rate goes to each region in proportion to what it lacks.
    #[default]
    TwoLevel,
    /// Weighted max-min fairness over every region and class: the largest demands go short.
    MaxMin,
    /// The class budgets of `two-level`; the regions furthest above their normal go short.
    Surge,
}

impl Policy {
    /// Every policy, the default first.
    pub const ALL: [Self; 3] = [Self::TwoLevel, Self::MaxMin, Self::Surge];

    /// The name in a config.
    pub const fn name(self) -> &'static str {
        match self {
            Self::TwoLevel => "two-level",
            Self::MaxMin => "max-min",
            Self::Surge => "surge",
        }
    }
}

impl fmt::Display for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
