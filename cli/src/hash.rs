//! `tidegate hash`.

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::{Context, ensure};
use tidegate_protocol::matching::credentials;
use tidegate_protocol::{ClientHasher, ClientId};

use crate::text;

pub const NEEDS_KEY: &str = "give this command the secret that the fleet's proxies have";

/// Tell what status calls the client with a given API key, subject or host
///
/// Status never shows such a value, only a hash that is keyed with the fleet's secret. Set
/// TIDEGATE_KEY as the proxies have it. A value has one hash as a header, a query parameter, a
/// cookie or a segment, and another as metadata. For a client of several values, use `explain`.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  tidegate hash alice@example.com
  tidegate hash - < api-key.txt")]
pub struct Args {
    /// A host or a segment is in lower case, with no port; - is standard input, which keeps a
    /// secret out of history
    #[arg(allow_hyphen_values = true)]
    value: String,
}

pub fn run(Args { value }: Args) -> anyhow::Result<ExitCode> {
    let hasher = ClientHasher::new(&fleet_key()).context(NEEDS_KEY)?;
    let [header, metadata, token] = hashes(&hasher, &read(value)?);
    writeln!(io::stdout(), "header    {header}\nmetadata  {metadata}")?;
    if token != header {
        writeln!(io::stdout(), "authorization  {token}")?;
    }
    Ok(ExitCode::SUCCESS)
}

pub fn fleet_key() -> String {
    std::env::var("TIDEGATE_KEY").unwrap_or_default()
}

/// The value that an argument gives, which is on standard input if that is `-`.
pub fn read(mut value: String) -> anyhow::Result<String> {
    if value == "-" {
        value = text::read(value.as_ref()).context("standard input")?;
    }
    let value = value.trim_ascii();
    ensure!(
        !value.is_empty(),
        "the value is empty, and so names no client"
    );
    ensure!(
        !value.contains('\n'),
        "the value has several lines; give one"
    );
    Ok(value.to_owned())
}

/// The client that a value names in a header, in metadata, and in `authorization`.
pub fn hashes(hasher: &ClientHasher, value: &str) -> [ClientId; 3] {
    let value = value.as_bytes();
    let [header, token] = ["", "authorization"].map(|name| hasher.header(credentials(name, value)));
    [header, hasher.metadata(value), token]
}
