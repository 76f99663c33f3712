//! Guesses a request's tokens from its size, and from what others like it have lately used.

use super::{BYTES_PER_TOKEN, bounded};
use crate::request::Payer;
use crate::rows;

/// What a reply is taken to use until one has been seen.
const FIRST_GUESS: u64 = 1_000;

/// A mean reaches back over about so many responses.
const MEMORY: u64 = 32;

/// One request's guess, in tokens.
#[derive(Clone, Copy, Debug)]
pub struct Estimate {
    payer: Payer,
    /// `None` if it has not said how long it is.
    pub prompt: Option<u64>,
    pub reply: u64,
}

/// One worker's memory of responses.
#[derive(Debug, Default)]
pub struct Estimator {
    /// What they have used beyond their prompts. Where a prompt's size was not known, that is all of it.
    means: Vec<((Payer, bool), Mean)>,
}

#[derive(Clone, Copy, Debug, Default)]
struct Mean {
    sum: u64,
    count: u64,
}

impl Estimate {
    pub fn total(self) -> u32 {
        bounded(self.prompt.unwrap_or(0) + self.reply)
    }
}

impl Estimator {
    /// For a request whose body has so many `bytes`, and whose first budget or quota is `payer`.
    pub fn estimate(&mut self, payer: Payer, bytes: Option<u64>) -> Estimate {
        let mean = self.mean(payer, bytes.is_some());
        Estimate {
            payer,
            prompt: bytes.map(|bytes| bytes / BYTES_PER_TOKEN),
            reply: mean.sum.checked_div(mean.count).unwrap_or(FIRST_GUESS),
        }
    }

    /// Takes the `tokens` that a request with that `estimate` has used.
    pub fn learn(&mut self, estimate: Estimate, tokens: u32) {
        let Estimate { payer, prompt, .. } = estimate;
        let mean = self.mean(payer, prompt.is_some());
        if mean.count == MEMORY {
            mean.sum -= mean.sum / MEMORY;
        } else {
            mean.count += 1;
        }
        mean.sum += u64::from(tokens).saturating_sub(prompt.unwrap_or(0));
    }

    fn mean(&mut self, payer: Payer, has_prompt: bool) -> &mut Mean {
        rows::entry(&mut self.means, (payer, has_prompt), Mean::default)
    }
}
