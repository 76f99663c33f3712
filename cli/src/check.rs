//! `tidegate check`.

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use tidegate_protocol::config::Config;

use crate::load::{self, Loaded};

/// Check a config as the filter will, and warn of unwise settings
///
/// Exits with 1 if the filter would refuse the config. Warnings and notes go to standard error.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  tidegate check tidegate.yaml
  tidegate check tidegate.yaml --strict --print > tidegate.json
  kubectl get wasmplugins -A -o yaml | tidegate check -")]
pub struct Args {
    /// A config in YAML or JSON, or WasmPlugin or TrafficExtension manifests; - is standard input
    file: PathBuf,
    /// Exit with 1 on a warning too, though not on a note
    #[arg(long)]
    strict: bool,
    /// Print the config as the JSON that the filter takes, instead of a summary
    #[arg(long)]
    print: bool,
}

pub fn run(
    Args {
        file,
        strict,
        print,
    }: Args,
) -> anyhow::Result<ExitCode> {
    let configs = load::configs(&file)?;
    let mut warned = false;
    for Loaded {
        config, document, ..
    } in &configs
    {
        let warnings = [config.warnings(), document.slips()].concat();
        document.warn(&warnings);
        document.note(&config.notes());
        warned |= !warnings.is_empty();
    }
    if strict && warned {
        anyhow::bail!("--strict allows no warnings");
    }
    for Loaded {
        config,
        json,
        document,
    } in &configs
    {
        if print {
            writeln!(io::stdout(), "{json:#}")?;
        } else {
            writeln!(io::stdout(), "{document}: ok, {}", summary(config))?;
        }
    }
    Ok(ExitCode::SUCCESS)
}

fn summary(config: &Config) -> String {
    let counted = |count: usize, noun: &str| match count {
        1 => format!("1 {noun}"),
        _ => format!("{count} {noun}s"),
    };
    let limits = [
        (config.budgets.len(), "budget"),
        (config.quotas().len(), "quota"),
    ];
    let limits = limits.into_iter().filter(|&(count, _)| count > 0);
    let limits = Vec::from_iter(limits.map(|(count, noun)| counted(count, noun))).join(" and ");
    match config.regions.len() {
        0 => format!("{limits} enforced by one proxy alone"),
        regions => format!("{limits} shared by {}", counted(regions, "region")),
    }
}
