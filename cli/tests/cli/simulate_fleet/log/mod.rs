//! `tidegate simulate fleet --log`.

mod clients;
mod envoy;
mod files;
mod formats;
mod mistakes;
mod nesting;
mod replay;
mod times;
mod tokens;

use serde_json::Value;

use crate::run::{Ran, Scratch, tidegate};

fn simulate(config: &str, log: impl AsRef<[u8]>, flags: &[&str]) -> Ran {
    let scratch = Scratch::new();
    let config = scratch.file("tidegate.yaml", config);
    let log = scratch.file("access.log", log);
    let args = ["simulate", "fleet", &config, "--log", &log];
    tidegate(args.iter().chain(flags))
}

#[track_caller]
fn report(config: &str, log: impl AsRef<[u8]>, flags: &[&str]) -> Value {
    let json = simulate(config, log, &[flags, &["--json"]].concat()).succeeds();
    serde_json::from_str(&json).unwrap()
}

/// A line in Envoy's default format, at so many seconds past 09:00.
fn envoy(seconds: &str, host: &str, path: &str) -> String {
    format!(
        "[2026-03-02T09:00:{seconds}Z] \"GET {path} HTTP/2\" 200 - 0 12 3 2 \"192.0.2.1\" \"curl\" \
         \"id\" \"{host}\" \"10.0.0.5:80\"\n"
    )
}
