//! `tidegate status`.

pub mod columns;
pub mod fetch;
mod outcomes;
pub mod quotas;
mod report;

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::{Context, ensure};
use serde::Deserialize;
use tidegate_protocol::status::Status;

/// How many budgets or quotas, and how many proxies, are shown without `--all`.
const BUDGETS: usize = 5;
const PROXIES: usize = 20;

/// Show one endpoint's picture of the fleet, and what is wrong with it
///
/// Rates are in requests a minute. Exits with 1 if the endpoint cannot be read.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  tidegate status http://127.0.0.1:7947
  tidegate status 127.0.0.1:7947 --budget shop
  tidegate status 127.0.0.1:7947 --json | jq .problems")]
pub struct Args {
    /// The endpoint's --admin address
    url: String,
    /// Print the whole status as JSON
    #[arg(long, conflicts_with_all = ["budget", "all"])]
    json: bool,
    /// Show this budget, not the five most urgent; may be repeated
    #[arg(long, value_name = "NAME")]
    budget: Vec<String>,
    /// Show every budget in use, every quota and every proxy
    #[arg(long)]
    all: bool,
    /// Exit with 1 if there is a problem too
    #[arg(long)]
    strict: bool,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let (text, problems) = read(args).map_err(|it| columns::printable_error(&it))?;
    writeln!(io::stdout(), "{text}")?;
    ensure!(problems == 0, "--strict allows no problems");
    Ok(ExitCode::SUCCESS)
}

/// What to print, and how many problems count against the exit code.
fn read(args: Args) -> anyhow::Result<(String, usize)> {
    let json = fetch::status(&args.url)?;
    let problems = json["problems"].as_array().map_or(0, Vec::len);
    let problems = if args.strict { problems } else { 0 };
    // JSON is passed on unread, so that it serves for an endpoint of any release.
    if args.json {
        return Ok((columns::printable_json(&json), problems));
    }
    let status = Status::deserialize(&json).with_context(|| {
        let version = json["version"].as_str().unwrap_or("unknown");
        format!("cannot read the status of release {version}; use its own tidegate, or --json")
    })?;
    for name in &args.budget {
        ensure!(
            status.budgets.iter().any(|budget| budget.name == *name),
            "budget {name:?} is idle or not in the config; --all shows those in use"
        );
    }
    let unless_all = |most| if args.all { usize::MAX } else { most };
    let shown = report::Shown {
        budgets: unless_all(BUDGETS).max(args.budget.len()),
        proxies: unless_all(PROXIES),
        only: args.budget,
    };
    Ok((report::render(&status, &shown), problems))
}
