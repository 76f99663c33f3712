//! `tidegate demo`: the paper's prototype experiment, with the limits and outcomes that it lacked.

mod experiment;
mod scenario;
mod screen;
mod slowdown;
mod table;
mod traffic;
mod verdict;

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::Result;
use tidegate_rig::{Artifact, Artifacts, Fleet, Interrupted, Process, Region};

use self::scenario::{CEILING, REGIONS};
use self::screen::Screen;
use self::traffic::Traffic;

/// What a shell reports for a command that Ctrl-C ended.
const INTERRUPTED: u8 = 130;

/// Run five regions of real Envoys through peacetime, an attack, recovery and a slow origin
///
/// Everything runs on loopback and stops when the demo does. The exit status is 1 if a promise broke.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  tidegate demo
  tidegate demo --keep-running
  tidegate demo --seconds 30 --envoy /usr/local/bin/envoy")]
pub struct Args {
    /// How long to send traffic; the attack takes the middle half, and the slow origin half as long again
    #[arg(long, default_value_t = 60, value_parser = clap::value_parser!(u64).range(24..=3600))]
    seconds: u64,
    /// After the summary, repeat the traffic for the admin page until Ctrl-C
    #[arg(long)]
    keep_running: bool,
    /// An Envoy binary [default: $ENVOY, else envoy on PATH, else fetched into ~/.cache/tidegate]
    #[arg(long, value_name = "FILE")]
    envoy: Option<PathBuf>,
    /// The filter [default: $TIDEGATE_WASM, else the tidegate.wasm installed with this program]
    #[arg(long, value_name = "FILE")]
    module: Option<PathBuf>,
    /// The endpoint [default: $TIDEGATE_GOSSIP, else tidegate-gossip beside this program or on PATH]
    #[arg(long, value_name = "FILE")]
    gossip: Option<PathBuf>,
}

pub fn run(args: Args) -> Result<ExitCode> {
    let Args {
        envoy,
        module,
        gossip,
        ..
    } = args;
    let artifacts = Artifacts {
        gossip: Artifact::GOSSIP.find(gossip.as_deref())?,
        module: Artifact::MODULE.find(module.as_deref())?,
        envoy: Artifact::ENVOY.find(envoy.as_deref())?,
    };
    tidegate_rig::catch_interrupts()?;

    // Once there is a verdict, Ctrl-C is the way out and does not change it.
    let mut code = ExitCode::from(INTERRUPTED);
    let length = Duration::from_secs(args.seconds);
    match present(&artifacts, length, args.keep_running, &mut code) {
        Err(error) if !error.is::<Interrupted>() => Err(error),
        _ => Ok(code),
    }
}

fn present(
    artifacts: &Artifacts,
    length: Duration,
    keep_running: bool,
    code: &mut ExitCode,
) -> Result<()> {
    let mut screen = Screen::stdout();
    let (regions, per_second, rpm) = (REGIONS.len(), CEILING.per_second(), CEILING.rpm);
    screen.keep(&format!(
        "{regions} regions share one budget of {per_second} requests a second ({rpm} rpm, burst {}).\n\
         Starting an Envoy and an endpoint for each, and an origin, on loopback.",
        CEILING.burst
    ))?;
    let fleet = Fleet::start(artifacts, scenario::blueprint())?;
    let page = format!("http://{}/", fleet.regions[0].endpoint.admin());
    screen.keep(&format!("Admin page: {page}"))?;
    screen.keep("A new fleet has saved nothing, so its burst takes ten seconds to fill.")?;
    tidegate_rig::pause(scenario::SAVING)?;

    let findings = experiment::run(&fleet, length, &mut screen)?;
    slowdown::run(&fleet, length / 2, &mut screen)?;
    screen.keep(&verdict::summary(&findings))?;
    *code = if verdict::all_kept(&findings) {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    };

    if keep_running {
        screen.keep(
            "\nThe traffic repeats. Kill an endpoint, and watch from another region's page:",
        )?;
        for Region { name, endpoint, .. } in &fleet.regions {
            let (page, process) = (endpoint.admin(), endpoint.process().map(Process::id));
            let kill = process.map_or_else(String::new, |id| format!("  kill {id}"));
            screen.keep(&format!("  {name}  http://{page}/{kill}"))?;
        }
        screen.keep("Stop with Ctrl-C.")?;
        loop {
            Traffic::new().send(&fleet, |phase| {
                Ok(tidegate_rig::pause(phase.length(length))?)
            })?;
        }
    }
    Ok(())
}
