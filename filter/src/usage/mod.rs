//! How many tokens a request uses: guessed when it comes, and found out when its response ends.
//!
//! `estimate` makes the guess, `meter` follows one response, and `body` reads the usage out of its
//! body by way of `events` and `json`.

mod body;
mod estimate;
mod events;
mod json;
mod meter;

pub use body::BodyReader;
pub use estimate::Estimator;
pub use meter::{Meter, Used};
use tidegate_protocol::{BYTES_PER_TOKEN, limits};

/// A count of tokens as a response writes it. `None` if it is absurd, negative or no number.
fn parse_tokens(text: &[u8]) -> Option<u32> {
    let number = str::from_utf8(text).ok()?.trim().parse::<f64>().ok()?;
    ((0.0..=limits::USAGE.into()).contains(&number)).then(|| number.ceil() as u32)
}

/// An estimate, kept within what one response may be charged.
fn bounded(tokens: u64) -> u32 {
    tokens.clamp(1, limits::USAGE.into()) as u32
}
