//! What holds for every input, checked on seeded random ones, and a few stories.

mod baseline;
mod headroom;
mod inputs;
mod levels;
mod loans;
mod nesting;
mod numbers;
mod policies;
mod split;
