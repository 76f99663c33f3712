//! The command line for checking, deploying and watching Tidegate.

mod check;
mod load;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// Holds gateways in many regions to one request budget for each domain.
#[derive(Parser)]
#[command(name = "tidegate", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Check(check::Args),
}

fn main() -> ExitCode {
    let outcome = match Cli::parse().command {
        Command::Check(args) => check::run(args),
    };
    outcome.unwrap_or_else(|error| {
        eprintln!("error: {error:#}");
        ExitCode::FAILURE
    })
}
