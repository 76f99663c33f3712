//! `tidegate render`.

mod envoy;
mod istio;

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::ensure;
use tidegate_deploy::{Peer, Site};
use tidegate_protocol::{Epoch, Span};

use crate::load::{self, Loaded};

/// Print what one region deploys: an Envoy bootstrap, or resources for Istio
#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    target: Target,
}

#[derive(clap::Subcommand)]
enum Target {
    Envoy(Box<envoy::Args>),
    Istio(Box<istio::Args>),
}

/// What both targets take.
#[derive(clap::Args)]
struct SiteArgs {
    /// A config in YAML or JSON
    file: PathBuf,
    /// The region to render [default: the config's `region`]
    #[arg(long, value_name = "NAME")]
    region: Option<String>,
    /// Where a region's endpoint is reached from the others; repeat it for each, this one included
    #[arg(long = "peer", value_name = "NAME=URL", value_delimiter = ',')]
    peers: Vec<Peer>,
    /// The length of the endpoint's epochs, the same in every region [default: 1s]
    #[arg(long, value_name = "LENGTH", value_parser = Epoch::parse_length)]
    epoch: Option<Span>,
    /// Give the region a second endpoint, which takes over when the first dies
    #[arg(long)]
    standby: bool,
}

pub fn run(Args { target }: Args) -> anyhow::Result<ExitCode> {
    let yaml = match target {
        Target::Envoy(args) => envoy::render(*args)?,
        Target::Istio(args) => istio::render(*args)?,
    };
    io::stdout().write_all(yaml.as_bytes())?;
    Ok(ExitCode::SUCCESS)
}

impl SiteArgs {
    fn load(&self) -> anyhow::Result<Site> {
        let Loaded { json, document, .. } = load::config(&self.file)?;
        let mut site = Site::new(json, self.region.as_deref(), &self.peers)?;
        site.epoch = self.epoch;
        site.standby = self.standby;
        ensure!(
            !self.standby || site.region().is_some(),
            "--standby has no use without `regions` and `gossip` in the config; add them"
        );
        let config = site.config();
        document.warn(&config.warnings());
        document.note(&config.notes());
        let missing = site.missing_peers();
        if !missing.is_empty() {
            warn(format!(
                "this region's endpoint will not call {}; give --peer NAME=URL for each region",
                missing.join(", ")
            ));
        }
        Ok(site)
    }
}

fn warn(warning: impl std::fmt::Display) {
    // A closed standard error is no reason to withhold the output.
    let _ = writeln!(io::stderr(), "warning: {warning}");
}
