//! `tidegate schema`.

use std::io::{self, Write};
use std::process::ExitCode;

/// Print the config's JSON Schema, for editors
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  tidegate schema > tidegate.schema.json

Then start a YAML config with:
  # yaml-language-server: $schema=tidegate.schema.json")]
pub struct Args {}

pub fn run(Args {}: Args) -> anyhow::Result<ExitCode> {
    writeln!(io::stdout(), "{:#}", tidegate_protocol::config::schema())?;
    Ok(ExitCode::SUCCESS)
}
