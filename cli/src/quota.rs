//! `tidegate quota`.

use std::collections::BTreeSet;
use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::{Context, ensure};
use tidegate_protocol::quota::Mark;
use tidegate_protocol::status::QuotaReport;
use tidegate_protocol::wire::{Call, Keyring, ResetCall};
use tidegate_protocol::{BudgetId, ClientHasher, ClientId};

use crate::hash::{self, NEEDS_KEY};
use crate::status::columns::{printable, printable_error, printable_json};
use crate::status::{fetch, quotas};

/// See what clients have spent of their quotas, or reset one
///
/// Any region's endpoint answers for the whole fleet. A client's key is hashed here, and is never
/// sent. That needs TIDEGATE_KEY as the proxies have it, and so does a reset.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  tidegate quota top 127.0.0.1:7947 --quota login
  tidegate quota show 127.0.0.1:7947 203.0.113.7
  tidegate quota reset 127.0.0.1:7947 - --quota plans < api-key.txt")]
pub struct Args {
    #[command(subcommand)]
    command: Command,
    /// Only the quota with this name
    #[arg(long, global = true, value_name = "NAME")]
    quota: Option<String>,
    /// Print JSON; for a reset, it has what the client had spent
    #[arg(long, global = true)]
    json: bool,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Show what one client has spent, and what remains
    #[command(after_help = "\
Examples:
  tidegate quota show 127.0.0.1:7947 203.0.113.7
  tidegate quota show 127.0.0.1:7947 - --json < api-key.txt")]
    Show(Target),
    /// List the clients that have spent most
    #[command(after_help = "\
Examples:
  tidegate quota top 127.0.0.1:7947 --quota login --count 100")]
    Top {
        /// The endpoint's --admin address
        url: String,
        /// How many for each quota
        #[arg(long, default_value_t = 20, value_parser = clap::value_parser!(u16).range(1..=1_000))]
        count: u16,
    },
    /// Give one client its whole burst again, in every region
    #[command(after_help = "\
Examples:
  tidegate quota reset 127.0.0.1:7947 key:8aebd134a596b8f2 --quota plans")]
    Reset(Target),
}

#[derive(clap::Args)]
struct Target {
    /// The endpoint's --admin address
    url: String,
    /// Its key, its address or network, or its hash as status shows it; - is standard input, which
    /// keeps a key out of history
    client: String,
}

pub fn run(
    Args {
        command,
        quota,
        json,
    }: Args,
) -> anyhow::Result<ExitCode> {
    let outcome = match command {
        Command::Show(target) => show(target, quota.as_deref()),
        Command::Top { url, count } => top(&url, quota.as_deref(), count),
        Command::Reset(target) => reset(target, quota.as_deref()),
    };
    let (report, lines) = outcome.map_err(|it| printable_error(&it))?;
    let text = if json {
        printable_json(&serde_json::to_value(report)?)
    } else {
        Vec::from_iter(lines.iter().map(|line| printable(line))).join("\n")
    };
    writeln!(io::stdout(), "{text}")?;
    Ok(ExitCode::SUCCESS)
}

/// What the endpoint said, and the same in words.
type Outcome = anyhow::Result<(QuotaReport, Vec<String>)>;

fn top(url: &str, quota: Option<&str>, count: u16) -> Outcome {
    let report = ask(url, quota, [("top", count.to_string())])?;
    let sections = Vec::from_iter(report.quotas.iter().map(quotas::section));
    Ok((report, sections.join(&String::new())))
}

fn show(target: Target, quota: Option<&str>) -> Outcome {
    let (report, _) = look_up(target, quota)?;
    let nothing =
        || vec!["This client has nothing to earn back, so it has its whole burst".to_owned()];
    let lines = spending(&report).unwrap_or_else(nothing);
    Ok((report, lines))
}

fn reset(target: Target, quota: Option<&str>) -> Outcome {
    let (url, key) = (target.url.clone(), hash::fleet_key());
    let hasher = ClientHasher::new(&key).context(NEEDS_KEY)?;
    let (report, clients) = look_up(target, quota)?;
    check_key(&hasher, &report)?;
    // A region that is cut off may know of spending under names that this one has not seen.
    let mut tabs = BTreeSet::new();
    for quota in &report.quotas {
        let seen = quota.top.iter().filter_map(|it| it.client.parse().ok());
        let all = seen.chain(clients.iter().copied());
        tabs.extend(all.map(|client| (BudgetId::of(&quota.name), client)));
    }
    let keyring = Keyring::new(&report.fleet, &key, None)?;
    let (call, receipt) = keyring.sign(&ResetCall {
        mark: Mark(report.mark),
        tabs: tabs.into_iter().collect(),
    });
    let reply = fetch::call(&url, ResetCall::PATH, Some(&call))?;
    let is_done = keyring.verify_reply::<ResetCall>(&reply, receipt);
    ensure!(
        is_done.context("cannot read the endpoint's answer")?,
        "the endpoint took the reset for an old one; try again"
    );
    let region = &report.region;
    let mut lines = vec![format!("Reset in {region}, which tells every other region")];
    lines.extend(match spending(&report) {
        Some(table) => [vec!["Until now it had spent:".to_owned()], table].concat(),
        None => vec![format!("As far as {region} knew, it had spent nothing")],
    });
    Ok((report, lines))
}

/// What a client has spent, and every name that it may go by.
fn look_up(
    target: Target,
    quota: Option<&str>,
) -> anyhow::Result<(QuotaReport, BTreeSet<ClientId>)> {
    let value = hash::read(target.client)?;
    let named = value.parse::<ClientId>().ok();
    // A key may look like an address, so one is hashed too if that can be done.
    let hasher = match (ClientHasher::new(&hash::fleet_key()), named) {
        (Err(_), Some(_)) => None,
        (hasher, _) => Some(hasher.context(NEEDS_KEY)?),
    };
    let hashes = hasher
        .iter()
        .flat_map(|hasher| hash::hashes(hasher, &value));
    let clients = BTreeSet::from_iter(hashes.chain(named));
    let query = clients.iter().map(|client| ("client", client.to_string()));
    let report = ask(&target.url, quota, query)?;
    if let (Some(hasher), None) = (&hasher, named) {
        check_key(hasher, &report)?;
    }
    Ok((report, clients))
}

fn check_key(hasher: &ClientHasher, report: &QuotaReport) -> anyhow::Result<()> {
    ensure!(
        hasher.check() == report.key_check,
        "TIDEGATE_KEY is not the one that the endpoint has; {NEEDS_KEY}"
    );
    Ok(())
}

fn ask(
    url: &str,
    quota: Option<&str>,
    query: impl IntoIterator<Item = (&'static str, String)>,
) -> anyhow::Result<QuotaReport> {
    let mut path = form_urlencoded::Serializer::new(String::new());
    let path = format!(
        "{}?{}",
        QuotaReport::PATH,
        path.extend_pairs(query).finish()
    );
    let report = serde_json::from_slice(&fetch::call(url, &path, None)?);
    let mut report: QuotaReport = report.context("the answer is not a Tidegate endpoint's")?;
    let names = Vec::from_iter(report.quotas.iter().map(|it| format!("{:?}", it.name)));
    ensure!(
        !names.is_empty(),
        "the endpoint of {} knows of no quota; ask one that has proxies, and is not a standby",
        report.region
    );
    if let Some(name) = quota {
        report.quotas.retain(|quota| quota.name == name);
        let names = names.join(", ");
        ensure!(
            !report.quotas.is_empty(),
            "there is no quota {name:?}; use one of {names}"
        );
    }
    Ok(report)
}

/// `None` if there is none.
fn spending(report: &QuotaReport) -> Option<Vec<String>> {
    let quotas = report.quotas.iter();
    let mut rows = quotas
        .flat_map(|quota| quota.top.iter().map(move |it| (quota, it)))
        .peekable();
    rows.peek().is_some().then(|| quotas::clients(rows))
}
