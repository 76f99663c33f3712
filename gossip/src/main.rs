//! `tidegate-gossip`: one region's endpoint, on HTTP.

mod server;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, error::ErrorKind};

use server::{Flags, log};

fn main() -> ExitCode {
    let setup = Flags::parse().check().unwrap_or_else(|error| {
        let rejection = Flags::command().error(ErrorKind::ValueValidation, format!("{error:#}"));
        rejection.exit()
    });
    log::open();
    match server::run(setup) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            tracing::error!(error = format!("{error:#}"), "cannot serve");
            ExitCode::FAILURE
        }
    }
}
