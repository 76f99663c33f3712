//! What a budget or a quota counts.

use std::fmt;

use serde::{Deserialize, Serialize};

/// About how many bytes make a model's token, in English and in code, with the usual tokenizers.
pub const BYTES_PER_TOKEN: u64 = 4;

/// What a budget or a quota counts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
pub enum Unit {
    /// Requests, each at its cost.
    #[default]
    Requests,
    /// A language model's tokens, as each response states them.
    Tokens,
}

impl Unit {
    /// As a config writes it.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Requests => "requests",
            Self::Tokens => "tokens",
        }
    }

    /// Roughly what one request takes of a budget with that `burst`. It scales the rules that think
    /// in requests, such as how much room a page load needs.
    pub fn per_request(self, burst: u64) -> u32 {
        match self {
            Self::Requests => 1,
            Self::Tokens => (burst / 8).clamp(1, 1_000) as u32,
        }
    }

    /// A `rate` such as `100/min`, with this unit named unless it is requests.
    pub fn in_rate(self, rate: &str) -> String {
        match self {
            Self::Requests => rate.to_owned(),
            Self::Tokens => rate.replacen('/', " tokens/", 1),
        }
    }

    /// The abbreviation for so many a minute.
    pub const fn per_minute(self) -> &'static str {
        match self {
            Self::Requests => "rpm",
            Self::Tokens => "tpm",
        }
    }
}

impl fmt::Display for Unit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
