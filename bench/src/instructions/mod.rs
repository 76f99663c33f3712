//! The instructions that a request takes under real Envoy, which noise barely moves.
//!
//! Each set-up runs alone under [`callgrind`], before a direct response, and gets each of its kinds
//! of request from the [`client`].

mod callgrind;
mod client;
mod report;

use std::io::{self, Write};
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::num::NonZeroUsize;
use std::path::{self, Path, PathBuf};
use std::sync::Mutex;
use std::thread;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use clap::ValueEnum;
use serde_json::Value;
use tidegate_rig::{Artifact, Envoy};

use crate::bootstrap::{self, Rival};
use crate::setup::Setup;
use crate::spread::Sorted;
use crate::traffic::{Limits, Traffic};
use crate::{chosen, machine, threads};
pub use callgrind::Counted;
use client::{Client, Shape};

/// Enough for V8 to settle, and for a flood to be ranked.
const WARM_UP: usize = 3_000;
/// The budgets of the large config that get the requests in turn.
const ACTIVE: usize = 1_000;
/// No route leads there.
const NO_ORIGIN: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 9);

/// Counts the instructions of a request under real Envoy and callgrind, and prints a Markdown table.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// The module of the floors, built from bench/floors as Tidegate is
    #[arg(long, value_name = "FILE")]
    floors: PathBuf,
    /// Another build of Tidegate to count as well, such as the last release's
    #[arg(long, value_name = "FILE")]
    baseline: Option<PathBuf>,
    /// The requests in each count
    #[arg(long, default_value = "2000")]
    requests: NonZeroUsize,
    /// Only these set-ups, with their floors and local_ratelimit
    #[arg(long, value_delimiter = ',')]
    setups: Vec<Setup>,
    /// Only these kinds of traffic
    #[arg(long, value_delimiter = ',')]
    traffic: Vec<Traffic>,
}

/// One Envoy. It has an ample limit or a scarce one, so it admits all of its traffic or refuses it.
#[derive(Clone, Debug, PartialEq, Eq)]
struct Run {
    setup: Setup,
    is_baseline: bool,
    traffic: Vec<Traffic>,
}

/// The instructions of one kind of request.
#[derive(Clone, Copy, Debug)]
struct Count {
    setup: Setup,
    is_baseline: bool,
    traffic: Traffic,
    shape: Shape,
    each: f64,
    /// Ticks and trips to shared data go by the clock, so their part falls as this rises.
    per_second: f64,
}

pub fn run(args: &Args) -> Result<()> {
    let mut runs = plan(&args.setups, &args.traffic)?;
    let (tidegate, floors) = (Artifact::MODULE.find(None)?, path::absolute(&args.floors)?);
    let baseline = args.baseline.as_ref().map(path::absolute).transpose()?;
    if baseline.is_some() {
        let is_baseline = true;
        let own = runs
            .clone()
            .into_iter()
            .filter(|run| run.setup.floor().is_some())
            // These are judged against plain prefixes.
            .filter(|run| !matches!(run.setup, Setup::Patterns | Setup::Conditions));
        runs.extend(own.map(|run| Run { is_baseline, ..run }));
    }
    let envoy = Artifact::ENVOY.find(None)?;
    tidegate_rig::catch_interrupts()?;

    let queue = Mutex::new(runs.iter());
    let next = || queue.lock().ok()?.next();
    let work = |_| -> Result<Vec<Count>> {
        let mut counts = Vec::new();
        while let Some(run) = next() {
            eprintln!("Counting {}: {:?}", run.setup, run.traffic);
            let module = baseline.as_ref().filter(|_| run.is_baseline);
            let bootstrap = run.bootstrap(module.unwrap_or(&tidegate), &floors);
            let counted = Counted::start(&envoy, &bootstrap);
            let measured = counted.and_then(|counted| run.measure(&counted, args.requests.get()));
            counts.extend(measured.context(run.setup)?);
        }
        Ok(counts)
    };
    let cores = thread::available_parallelism()?.get();
    let counts = threads::each(0..cores, work)?.concat();
    let pace = Sorted::new(counts.iter().map(|count| count.per_second)).median();
    let table = report::table(&counts);
    let machine = machine::describe(&envoy, &tidegate)?;
    Ok(write!(
        io::stdout(),
        "{machine} It took {pace:.0} requests a second.\n\n{table}"
    )?)
}

/// What was chosen, and all that it is compared with.
fn plan(setups: &[Setup], traffic: &[Traffic]) -> Result<Vec<Run>> {
    let mut wanted = Vec::new();
    // A count needs no twin to show its noise, and would leave out a remote limiter's own work.
    let is_counted = |setup: &Setup| !matches!(setup, Setup::Twin | Setup::Remote);
    for setup in chosen(Setup::value_variants(), setups)
        .into_iter()
        .filter(is_counted)
    {
        for traffic in chosen(setup.traffic(), traffic) {
            let bases = [Some(setup), setup.floor(), Some(Setup::Local)];
            wanted.extend(bases.into_iter().flatten().map(|it| (it, traffic)));
        }
    }
    ensure!(
        !wanted.is_empty(),
        "none of those --setups is counted under that --traffic; leave one of the two out"
    );
    let mut runs = Vec::new();
    for &setup in Setup::value_variants() {
        let kinds = setup.traffic().iter().copied();
        let (refused, admitted) = kinds
            .filter(|&traffic| wanted.contains(&(setup, traffic)))
            .partition(|&traffic| traffic == Traffic::Refused);
        runs.extend([admitted, refused].map(|traffic| Run {
            setup,
            is_baseline: false,
            traffic,
        }));
    }
    runs.retain(|run| !run.traffic.is_empty());
    Ok(runs)
}

impl Run {
    fn bootstrap(&self, module: &Path, floors: &Path) -> Value {
        let (setup, traffic) = (self.setup, self.traffic[0]);
        let rival = Rival::new(floors, NO_ORIGIN, traffic);
        let mut bootstrap = match (setup, setup.steps()) {
            (Setup::Bare, _) => rival.bare(),
            (Setup::Local, _) => rival.local(Limits::COUNTED.of(traffic)),
            (_, Some(steps)) => rival.floor(steps),
            (_, None) => {
                let config = setup.config(traffic, Limits::COUNTED);
                tidegate_rig::bootstrap(module, &config, NO_ORIGIN).to_value()
            }
        };
        // A flush would fall into some counts and not into others.
        bootstrap["stats_flush_on_admin"] = true.into();
        bootstrap::without_origin(bootstrap)
    }

    fn measure(&self, counted: &Counted, requests: usize) -> Result<Vec<Count>> {
        let (setup, mut counts) = (self.setup, Vec::new());
        let budgets = if setup == Setup::Large { ACTIVE } else { 1 };
        let mut client = Client::connect(counted.envoy.address(), budgets)?;
        client.send(self.traffic[0], Shape::Bare, WARM_UP)?;
        for &traffic in &self.traffic {
            for shape in Shape::ALL {
                client.send(traffic, shape, requests / 10)?;
                let began = Instant::now();
                let (total, refused) = counted.count(|| client.send(traffic, shape, requests))?;
                ensure!(
                    traffic.allows(refused as u64, requests as u64),
                    "{refused} of {requests} requests were refused"
                );
                let each = total as f64 / requests as f64;
                counts.push(Count {
                    setup,
                    is_baseline: self.is_baseline,
                    traffic,
                    shape,
                    each,
                    per_second: requests as f64 / began.elapsed().as_secs_f64(),
                });
            }
            self.verify(&counted.envoy, traffic, requests * Shape::ALL.len())?;
        }
        Ok(counts)
    }

    /// A filter that has failed open, or that misses the domain, is cheap and answers 200.
    fn verify(&self, envoy: &Envoy, traffic: Traffic, requests: usize) -> Result<()> {
        ensure!(!envoy.has_trapped(), "the module trapped:\n{}", envoy.log());
        let counter = self.setup.counter(traffic);
        let Some(counter) = counter.filter(|_| traffic != Traffic::Unmatched) else {
            return Ok(());
        };
        tidegate_rig::wait_until(&format!("{counter} to count {requests} requests"), || {
            Ok(envoy.stats(&counter)?.values().sum::<u64>() >= requests as u64)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_chosen_setup_brings_its_floor_and_local_ratelimit() {
        let runs = plan(&[Setup::Clients], &[Traffic::Refused]).unwrap();
        let expected = [Setup::Local, Setup::Address, Setup::Clients].map(|setup| Run {
            setup,
            is_baseline: false,
            traffic: vec![Traffic::Refused],
        });
        assert_eq!(runs, expected);
    }

    #[test]
    fn a_choice_that_counts_nothing_is_an_error() {
        assert!(plan(&[Setup::Unlogged], &[Traffic::High]).is_err());
        assert!(plan(&[Setup::Remote], &[]).is_err());
    }
}
