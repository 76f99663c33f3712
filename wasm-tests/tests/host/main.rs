//! The built module under the wasmtime host: what a client or an operator sees of it.

mod admission;
mod callouts;
mod clients;
mod clocks;
mod compat;
mod configs;
mod costs;
mod edits;
mod follow;
mod hostile;
mod lease;
mod presence;
mod races;
mod shop;
mod tokens;
mod waits;
