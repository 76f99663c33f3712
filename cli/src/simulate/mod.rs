//! `tidegate simulate`.

mod fleet;
mod paper;

use std::process::ExitCode;

/// Compare the policies on simulated traffic
#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    simulation: Simulation,
}

#[derive(clap::Subcommand)]
enum Simulation {
    Paper(paper::Args),
    Fleet(fleet::Args),
}

pub fn run(Args { simulation }: Args) -> anyhow::Result<ExitCode> {
    match simulation {
        Simulation::Paper(args) => paper::run(args),
        Simulation::Fleet(args) => fleet::run(args),
    }
}
