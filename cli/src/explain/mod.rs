//! `tidegate explain`.

mod clients;
mod probe;
mod reasons;

use std::io::{self, Write};
use std::net::IpAddr;
use std::path::PathBuf;
use std::process::ExitCode;

use serde::Serialize;
use tidegate_filter::Request;
use tidegate_protocol::config::Config;
use tidegate_protocol::{Class, ClientHasher};

use crate::load;
use crate::status::columns::{printable, printable_json};
use probe::{Header, Metadatum, Probe, Url};

/// Tell which budget, class, cost and quotas a request would get, and why
///
/// Runs the filter's own rules, and sends nothing. With the fleet's TIDEGATE_KEY set, it also tells
/// what status calls the client.
#[derive(clap::Args)]
#[command(after_help = r#"Examples:
  tidegate explain tidegate.yaml POST https://shop.example.com/export
  tidegate explain tidegate.yaml GET shop.example.com/search -H 'x-traffic-class: high'
  tidegate explain tidegate.yaml GET api.example.com --metadata 'groups=["business"]' --json"#)]
pub struct Args {
    /// A config in YAML or JSON, or a WasmPlugin or TrafficExtension manifest; - is standard input
    file: PathBuf,
    /// Such as GET or POST
    #[arg(value_parser = probe::method)]
    method: String,
    /// Its path is taken as typed, with no decoding
    url: Url,
    /// A request header; repeat it for each
    #[arg(short = 'H', long = "header", value_name = "NAME: VALUE")]
    headers: Vec<Header>,
    /// Dynamic metadata, by the last key of its path in the config; the value is text or JSON
    #[arg(long, value_name = "KEY=VALUE")]
    metadata: Vec<Metadatum>,
    /// The client's address, as Envoy would trust it
    #[arg(long, value_name = "IP")]
    address: Option<IpAddr>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// With no budget, there is neither class nor cost.
#[derive(Serialize)]
struct Explanation<'a> {
    budget: Option<&'a str>,
    /// The budgets above it, the nearest first.
    within: Vec<&'a str>,
    class: Option<Class>,
    /// Zero if it is exempt, or its budget is unlimited.
    cost: Option<u32>,
    /// Those that it is charged to.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    quotas: Vec<&'a str>,
    reasons: Vec<Reason>,
}

#[derive(Serialize)]
struct Reason {
    about: &'static str,
    answer: String,
    why: String,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let config = load::config(&args.file)?.config;
    let probe = Probe::new(
        args.method,
        args.url,
        args.headers,
        args.metadata,
        args.address,
    );
    let explanation = explain(&config, &probe);
    for key in probe.unread_metadata(&config) {
        let warning = format!("the config reads no metadata whose last key is {key:?}");
        writeln!(io::stderr(), "warning: {warning}")?;
    }
    if args.json {
        let json = printable_json(&serde_json::to_value(explanation)?);
        writeln!(io::stdout(), "{json}")?;
    } else {
        for Reason { about, answer, why } in explanation.reasons {
            let (answer, why) = (printable(&answer), printable(&why));
            writeln!(io::stdout(), "{about:7} {answer}\n{:7}   {why}", "")?;
        }
    }
    Ok(ExitCode::SUCCESS)
}

fn explain<'a>(config: &'a Config, probe: &Probe) -> Explanation<'a> {
    let read = Request::read(config, &ClientHasher::seeded([0; 16]), probe);
    let hasher = ClientHasher::new(&std::env::var("TIDEGATE_KEY").unwrap_or_default()).ok();
    let (request, claims) = (read.claim, read.quotas);
    let above = read.sizes.unwrap_or_default().costs_above;
    let mut reasons = reasons::all(config, probe, request, &above, !claims.is_empty());
    let client = config.client.as_ref().filter(|_| read.client.is_some());
    reasons.extend(client.map(|client| clients::heavy(client, probe, hasher.as_ref())));
    reasons.extend(clients::quotas(config, probe, &claims, hasher.as_ref()));
    let chain = request.iter().flat_map(|it| config.chain(it.budget));
    let mut names = chain.map(|index| config.budgets[index].name.as_str());
    Explanation {
        budget: names.next(),
        within: names.collect(),
        class: request.map(|it| it.class),
        cost: request.map(|it| it.cost.unwrap_or(0)),
        quotas: (claims.iter().map(|it| &*config.quotas()[it.quota].name)).collect(),
        reasons,
    }
}
