//! What a request costs under real Envoy, with Tidegate and with the alternatives.
//!
//! A [`case`] is one kind of [`traffic`] on one number of workers. Its [`trial`] starts a
//! [`subject`] for each [`setup`], and gives each a turn of [`load`] in every round. The [`audit`]
//! checks that a turn went as the case claims, and the [`report`] compares turns of the same round.
//!
//! That is CPU time, which is noisy. [`instructions`] tells smaller differences apart.

mod audit;
mod bootstrap;
mod case;
mod cpu;
mod instructions;
mod limiter;
mod load;
mod machine;
mod report;
mod setup;
mod spread;
mod streams;
mod subject;
mod threads;
mod traffic;
mod trial;

use std::io::{self, Write};
use std::net::SocketAddr;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::{Parser, Subcommand, ValueEnum};
use tidegate_rig::Artifacts;

use crate::case::Case;
use crate::setup::Setup;
use crate::subject::Files;
use crate::traffic::Traffic;
use crate::trial::{Pace, Trial};

const EXAMPLES: &str = "\
Examples:
  make -s bench > bench.md
  make bench BENCH_ARGS='--traffic refused --workers 1 --rounds 120'
  make bench BENCH_ARGS='--setups tidegate,remote --traffic best-effort,high'
  make bench-instructions BENCH_ARGS='--setups tidegate --traffic refused'";

/// Measures requests through real Envoys on loopback, and prints Markdown tables.
///
/// ENVOY, TIDEGATE_WASM and TIDEGATE_GOSSIP name the files to run. `make bench` sets them.
#[derive(Debug, Parser)]
#[command(after_help = EXAMPLES, args_conflicts_with_subcommands = true, subcommand_negates_reqs = true)]
struct Args {
    #[command(subcommand)]
    command: Option<Command>,
    /// How many turns each set-up gets in each case
    #[arg(long, default_value = "60")]
    rounds: NonZeroUsize,
    /// The length of a turn
    #[arg(long, default_value = "0.5", value_parser = turn_length)]
    seconds: Duration,
    /// Only these kinds of traffic
    #[arg(long, value_delimiter = ',')]
    traffic: Vec<Traffic>,
    /// The set-ups to compare
    #[arg(
        long,
        value_delimiter = ',',
        default_value = "local,headers,tidegate,twin"
    )]
    setups: Vec<Setup>,
    /// Envoy's worker threads, with a case for each number
    #[arg(long, value_delimiter = ',', default_value = "1,2")]
    workers: Vec<NonZeroUsize>,
    /// The module of the floors, built from bench/floors as Tidegate is
    #[arg(
        long,
        alias = "empty-filter",
        value_name = "FILE",
        required_unless_present = "limiter"
    )]
    floors: Option<PathBuf>,
    /// Be the remote limiter, whose CPU time only a process of its own can show
    #[arg(long, hide = true, exclusive = true)]
    limiter: Option<SocketAddr>,
}

#[derive(Debug, Subcommand)]
enum Command {
    Instructions(instructions::Args),
    Streams(streams::Args),
}

fn main() -> Result<()> {
    let args = Args::parse();
    if let Some(address) = args.limiter {
        return limiter::serve(address);
    }
    match &args.command {
        Some(Command::Instructions(args)) => return instructions::run(args),
        Some(Command::Streams(args)) => return streams::run(args),
        None => {}
    }
    let cases = args.cases()?;
    let files = Files {
        artifacts: Artifacts::find()?,
        floors: args.floors.context("--floors is missing")?,
    };
    let pace = Pace {
        rounds: args.rounds.get(),
        turn: args.seconds,
    };
    tidegate_rig::catch_interrupts()?;

    let mut out = io::stdout();
    let machine = machine::describe(&files.artifacts.envoy, &files.artifacts.module)?;
    writeln!(out, "{machine} {pace}")?;
    for (number, case) in (1..).zip(&cases) {
        eprintln!("Measuring case {number} of {}: {case}", cases.len());
        let trial = Trial::run(&files, case, pace).with_context(|| case.to_string())?;
        write!(out, "\n{}", report::costs(&trial))?;
    }
    Ok(())
}

impl Args {
    fn cases(&self) -> Result<Vec<Case>> {
        let mut cases = Vec::new();
        for traffic in chosen(Traffic::value_variants(), &self.traffic) {
            let mut setups = chosen(Setup::value_variants(), &self.setups);
            setups.retain(|setup| setup.traffic().contains(&traffic));
            cases.extend(self.workers.iter().map(|workers| Case {
                traffic,
                workers: workers.get(),
                setups: setups.clone(),
            }));
        }
        cases.retain(|case| !case.setups.is_empty());
        ensure!(
            !cases.is_empty(),
            "none of those --setups is measured under that --traffic; leave one of the two out"
        );
        Ok(cases)
    }
}

/// To choose none is to choose all.
fn chosen<T: Copy + PartialEq>(all: &[T], choice: &[T]) -> Vec<T> {
    let is_chosen = |item: &T| choice.is_empty() || choice.contains(item);
    all.iter().copied().filter(is_chosen).collect()
}

fn turn_length(text: &str) -> Result<Duration, &'static str> {
    match text.parse() {
        Ok(seconds @ 0.1..=60.0) => Ok(Duration::from_secs_f64(seconds)),
        _ => Err("give a number from 0.1 to 60"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cases(flags: &str) -> Result<Vec<Case>> {
        let line = format!("bench --empty-filter empty.wasm {flags}");
        Args::try_parse_from(line.split_whitespace())?.cases()
    }

    #[test]
    fn traffic_that_no_chosen_setup_meets_is_left_out() {
        let cases = cases("--setups remote --traffic refused,high --workers 2").unwrap();
        let expected = Case {
            traffic: Traffic::High,
            workers: 2,
            setups: vec![Setup::Remote],
        };
        assert_eq!(cases, [expected]);
    }

    #[test]
    fn a_choice_that_measures_nothing_is_an_error() {
        for flags in [
            "--setups remote --traffic refused",
            "--rounds 0",
            "--workers 0",
            "--seconds 0",
            "--seconds NaN",
        ] {
            assert!(cases(flags).is_err(), "{flags}");
        }
    }
}
