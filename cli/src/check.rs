//! `tidegate check`.

use std::path::PathBuf;
use std::process::ExitCode;

use crate::load;

/// Check a config as the filter will, and warn of unwise settings
#[derive(clap::Args)]
pub struct Args {
    /// A config in YAML or JSON
    file: PathBuf,
}

pub fn run(Args { file }: Args) -> anyhow::Result<ExitCode> {
    for warning in load::config(&file)?.config.warnings() {
        eprintln!("warning: {warning}");
    }
    Ok(ExitCode::SUCCESS)
}
