//! `--log`: each request of an access log, through the fleet and through one central limiter.
//!
//! It is one stream. [`read`] makes entries of lines, [`rules`] and [`placement`] make arrivals of
//! those, [`order`] sorts them by time, and [`limiters`] replays them.

mod clients;
mod limiters;
mod order;
mod placement;
mod read;
mod report;
mod response;
mod rules;
mod tally;
mod tokens;

use std::path::Path;

use tidegate_filter::{BudgetClaim, Request};
use tidegate_protocol::Class;
use tidegate_simulator::fleet::{Blueprint, Response};

use super::numbers::Decimal;
use super::progress::Progress;
use super::selection::Selection;
use clients::Clients;
use limiters::Limiters;
use order::Order;
use placement::Placement;
use read::{Entry, Mapping, Reader, Stamp};
use report::Report;
use response::Responses;
use rules::Rules;
use tally::Tally;

/// A request that is ready to replay. Millions may wait their turn, so it is kept small.
#[derive(Debug)]
struct Arrival {
    /// After the log's first time, which need not be its earliest.
    micros: i64,
    line: u32,
    /// Its budget, class and cost, unless it has only quotas.
    budgeted: Option<(u16, Class, u32)>,
    /// All of it and its response, if the config needs more than that.
    details: Option<Box<(Request, Option<Response>)>>,
    region: u8,
    client: Option<u32>,
}

/// How a log is to be read.
#[derive(clap::Args)]
#[group(conflicts_with = "traffic")]
pub struct Options {
    /// Read NAME from this field of a JSON or CSV log, with dots for a nested one; may be repeated.
    /// NAME is time, host, path, method, client, region, class, status, duration, tokens or a header
    #[arg(long = "field", value_name = "NAME=FIELD")]
    fields: Vec<Mapping>,
    /// The balancers in front of the server that wrote the log, as in Envoy's xff_num_trusted_hops;
    /// the client is then taken from x-forwarded-for
    #[arg(long, value_name = "N")]
    trusted_hops: Option<usize>,
}

pub fn replay(
    path: &Path,
    options: &Options,
    selection: Selection<'_>,
    decimal: Option<Decimal>,
    blueprint: &Blueprint,
) -> anyhow::Result<Report> {
    let config = selection.config;
    let mut reader = Reader::open(path, decimal, &options.fields)?;
    let mut clients = Clients::new(options.trusted_hops);
    let mut rules = Rules::new(selection);
    let mut placement = Placement::new(config, blueprint.seed);
    let mut order = Order::new(config.needs_details);
    let mut responses = Responses::new(config, decimal);
    let mut limiters = Limiters::start(config, blueprint)?;
    let mut tally = Tally::default();
    let task = "replaying the log through the fleet and one central limiter";
    let mut progress = Progress::begin(task, None);

    while let Some((line, reading)) = reader.next()? {
        let arrive = |(stamp, entry): (Stamp, Entry<'_>)| {
            let client = clients.find(&entry);
            let request = rules.apply(&entry, client.as_ref())?;
            let response = responses.read(&entry)?;
            let place = placement.place(stamp, &entry, client.as_ref().map(|it| &*it.name))?;
            client.inspect(|client| clients.count(client));
            let packed = |claim: BudgetClaim| {
                let budget = u16::try_from(claim.budget).expect("a config has at most 20,000");
                Some((budget, claim.class, claim.cost?))
            };
            order.push(Arrival {
                micros: place.micros,
                line: line.try_into().unwrap_or(u32::MAX),
                budgeted: request.claim.and_then(packed),
                details: config.needs_details.then(|| (request, response).into()),
                region: place.region.try_into().expect("a config has at most 128"),
                client: place.client,
            })
        };
        let outcome = reading.and_then(arrive);
        if let Some(due) = tally.count(line, outcome)?.flatten() {
            limiters.send(due)?;
            progress.expect(reader.part_read().map(|part| tally.replayed as f64 / part));
            progress.advance(1.0);
        }
    }
    tally.damage = reader.damage();
    tally.lacking = [rules.lacking(), responses.lacking()].concat();
    reader.check_mappings()?;
    tally.check()?;
    responses.check()?;
    reader.clock().check()?;

    progress.expect(Some(tally.replayed as f64));
    for due in order.drain() {
        limiters.send(due)?;
        progress.advance(1.0);
    }
    let outcome = limiters.finish()?;
    let setting = report::Setting::new(config, blueprint, &placement, clients);
    Ok(Report::new(
        selection,
        setting,
        &rules,
        tally,
        &outcome,
        reader.clock(),
    ))
}
