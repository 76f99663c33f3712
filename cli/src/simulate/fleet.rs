//! `tidegate simulate fleet`.

mod log;
mod numbers;
mod progress;
mod replay;
mod report;
mod selection;
mod sheet;
mod table;
mod times;
mod traffic;

use std::fmt::Display;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, ensure};
use serde::Serialize;
use tidegate_protocol::{Epoch, Span, limits};
use tidegate_simulator::fleet::Blueprint;

use crate::{load, text};
use numbers::Decimal;
use replay::Replay;
use report::Report;
use selection::Selection;
use sheet::Sheet;
use traffic::Traffic;

/// Replay your own traffic, and see what would have been refused
///
/// Runs the shipped filter and endpoint on virtual time. --log replays each request of an access
/// log, beside one central limiter. --traffic compares the policies, with Poisson arrivals at the
/// rates in a CSV file. Every budget is judged as if it were fully enforced, shadow ones too.
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("input").required(true))]
#[command(after_help = "\
--log reads Envoy's and Istio's default text and JSON logs, Caddy's and Traefik's JSON, the common,
combined and nginx main formats, and CSV with a `time` column and a row for each request. The log may be
gzipped, and may have the prefixes of kubectl, stern or docker compose.

--traffic has a row for each change in demand, which holds until the next for that region and class:

  time,region,class,rpm,budget
  09:00,eu-west,high,2600,shop
  09:00,eu-west,best-effort,450,shop

Times are seconds, clock times or dates. `budget` and `region` are needed only if there are several.

Examples:
  tidegate simulate fleet tidegate.yaml --log access.log.gz --proxies 3
  kubectl logs deploy/gateway | tidegate simulate fleet tidegate.yaml --log -
  tidegate simulate fleet examples/tidegate.yaml --traffic examples/traffic.csv
  tidegate simulate fleet tidegate.yaml --traffic monday.csv --budget shop --json")]
pub struct Args {
    /// A config in YAML or JSON, or a WasmPlugin or TrafficExtension manifest
    config: PathBuf,
    /// An access log, with a line for each request; - is standard input
    #[arg(long, value_name = "FILE", group = "input")]
    log: Option<PathBuf>,
    #[command(flatten)]
    reading: log::Options,
    /// Demand over time, as CSV; - is standard input
    #[arg(long, value_name = "FILE", group = "input")]
    traffic: Option<PathBuf>,
    /// Report only this budget and those within it; a file that names no host or budget is for it
    #[arg(long, value_name = "NAME")]
    budget: Option<String>,
    /// The file's decimal mark, if its numbers do not tell
    #[arg(long, value_name = "MARK")]
    decimal: Option<Decimal>,
    /// Proxies in each region [default: gossip.expected_proxies]
    #[arg(long, value_name = "N")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=limits::PROXIES as i64))]
    proxies: Option<u32>,
    /// The endpoints' --epoch
    #[arg(long, value_name = "DURATION", default_value = "1s", value_parser = Epoch::parse_length)]
    epoch: Span,
    /// Simulate every request of a large budget, instead of scaling it and its --traffic down
    #[arg(long, conflicts_with = "log")]
    full_scale: bool,
    /// Print JSON in place of the tables
    #[arg(long)]
    json: bool,
}

#[expect(
    clippy::needless_pass_by_value,
    reason = "every command takes its arguments so"
)]
pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let load::Loaded { config, json, .. } = load::config(&args.config)?;
    let expected_proxies = config.gossip.as_ref().map(|gossip| gossip.expected_proxies);
    ensure!(
        expected_proxies.is_some() || args.proxies.is_none_or(|proxies| proxies == 1),
        "--proxies needs a config with `regions` and `gossip`; without them one proxy is alone"
    );
    ensure!(
        !config.budgets.is_empty() || args.log.is_some() && args.budget.is_none(),
        "the config has no budgets; to try its quotas, give --log and no --budget"
    );
    let only = args
        .budget
        .as_deref()
        .map(|name| traffic::budget(&config, name));
    let only = only.transpose().context("--budget")?;
    let selection = Selection {
        config: &config,
        only,
    };
    let blueprint = Blueprint {
        proxies: args.proxies.or(expected_proxies).unwrap_or(1) as usize,
        epoch: args.epoch,
        ..Blueprint::new(0, json)
    };
    match (&args.log, &args.traffic) {
        (Some(path), _) => {
            let report = log::replay(path, &args.reading, selection, args.decimal, &blueprint)
                .with_context(|| path.display().to_string())?;
            print(&report, args.json)
        }
        (None, Some(path)) => {
            let traffic = text::read(path)
                .and_then(|text| Sheet::parse(&text))
                .and_then(|sheet| Traffic::read(&sheet, selection, args.decimal))
                .with_context(|| path.display().to_string())?;
            let replay = Replay::new(&config, &traffic, blueprint, args.full_scale)?;
            print(&Report::new(&replay, selection, &replay.run()?), args.json)
        }
        (None, None) => unreachable!("clap requires one of them"),
    }
}

fn print(report: &(impl Display + Serialize), as_json: bool) -> anyhow::Result<ExitCode> {
    if as_json {
        writeln!(io::stdout(), "{}", serde_json::to_string_pretty(report)?)?;
    } else {
        write!(io::stdout(), "{report}")?;
    }
    Ok(ExitCode::SUCCESS)
}
