//! The command line and the environment, checked once.

use std::collections::BTreeMap;
use std::env::{self, VarError};
use std::path::Path;

use anyhow::{Context, bail, ensure};
use hyper::Uri;
use hyper::http::uri::Scheme;
use tidegate_gossip::Settings;
use tidegate_protocol::wire::{Call, Exchange, Keyring, ProxyCall};
use tidegate_protocol::{Epoch, RegionId, Span, limits};

use super::admin::Hosts;
use super::tls;

const AFTER_HELP: &str = "\
Keys come from the environment alone:
  TIDEGATE_KEY      The fleet's shared secret, of 32 bytes or more. Required
  TIDEGATE_KEY_ALT  A second secret that is also accepted, during a rotation

Example:
  export TIDEGATE_KEY=$(openssl rand -hex 32)   # once, for the whole fleet
  tidegate-gossip --region eu-west \\
      --listen 0.0.0.0:7946 --admin 127.0.0.1:7947 \\
      --peer us-east=https://gossip.us-east.example.com";

/// One region's Tidegate endpoint: it seals the region's records and relays them to its peers.
#[derive(clap::Parser)]
#[command(name = "tidegate-gossip", version, after_help = AFTER_HELP)]
pub struct Flags {
    /// This region's name, as in the filter's config
    #[arg(long, env = "TIDEGATE_REGION", value_name = "NAME", value_parser = name)]
    region: String,
    /// Where proxies and peers call, as HOST:PORT; port 0 takes a free one
    #[arg(long, env = "TIDEGATE_LISTEN", value_name = "ADDR")]
    listen: String,
    /// Where to serve the page, /v1/status and /metrics, without authentication
    #[arg(long, env = "TIDEGATE_ADMIN", value_name = "ADDR")]
    admin: Option<String>,
    /// A DNS name by which --admin is reached, if not localhost; repeat it, or use commas
    #[arg(
        long = "admin-host",
        env = "TIDEGATE_ADMIN_HOSTS",
        value_name = "NAME",
        value_delimiter = ','
    )]
    admin_hosts: Vec<String>,
    /// Where to serve only /metrics and /healthz, so that --admin can stay on loopback
    #[arg(long, env = "TIDEGATE_METRICS", value_name = "ADDR")]
    metrics: Option<String>,
    /// Another region's endpoint; repeat it, or separate peers with commas
    #[arg(
        long = "peer",
        env = "TIDEGATE_PEERS",
        hide_env_values = true,
        value_name = "NAME=URL",
        value_delimiter = ','
    )]
    peers: Vec<String>,
    /// The region's other endpoint, if it runs a standby; the list may hold this one's URL too
    #[arg(
        long = "twin",
        env = "TIDEGATE_TWINS",
        hide_env_values = true,
        value_name = "URL",
        value_delimiter = ','
    )]
    twins: Vec<String>,
    /// The fleet's name, as in the filter's config
    #[arg(long, env = "TIDEGATE_FLEET", value_name = "NAME", default_value = "default", value_parser = name)]
    fleet: String,
    /// The length of a decision cycle, from 500ms to 10s; the same in every region
    #[arg(long, env = "TIDEGATE_EPOCH", value_name = "LENGTH", default_value = "1s", value_parser = Epoch::parse_length)]
    epoch: Span,
    /// PEM certificates to trust for https peers and twins, in place of the system's
    #[arg(long, env = "TIDEGATE_PEER_CA", value_name = "FILE")]
    peer_ca: Option<String>,
    /// The most connections that --listen holds at once
    #[arg(
        long,
        env = "TIDEGATE_MAX_CONNECTIONS",
        value_name = "N",
        default_value_t = 8_192,
        value_parser = clap::value_parser!(u32).range(1..=1_000_000)
    )]
    max_connections: u32,
}

/// All that the server needs, known to be sound.
pub struct Setup {
    pub settings: Settings,
    pub listen: String,
    pub admin: Option<String>,
    pub admin_hosts: Hosts,
    pub metrics: Option<String>,
    /// Where to post to each of `settings.peers`.
    pub peers: Vec<Urls>,
    pub twins: Vec<Urls>,
    pub tls: rustls::ClientConfig,
    pub max_connections: usize,
}

/// Where another endpoint takes calls.
#[derive(PartialEq, Eq)]
pub struct Urls {
    pub for_proxies: Uri,
    pub for_peers: Uri,
}

impl Flags {
    /// Checks the flags against each other, and reads the keys and certificates.
    pub fn check(self) -> anyhow::Result<Setup> {
        // Templates set a variable to nothing where they mean to leave it out.
        let given = |text: &String| !text.trim().is_empty();
        let peers = self.peers.iter().filter(|text| given(text));
        let peers = peers.map(|text| peer(text));
        let (names, peers): (Vec<_>, Vec<_>) = peers.collect::<anyhow::Result<_>>()?;
        check_regions(&self.region, &names)?;
        let twins = twins(self.twins.iter().filter(|text| given(text)))?;

        let key = secret("TIDEGATE_KEY")?.unwrap_or_default();
        let keyring = Keyring::new(&self.fleet, &key, secret("TIDEGATE_KEY_ALT")?.as_deref())?;
        if let Some(name) = self
            .admin_hosts
            .iter()
            .find(|name| name.contains(['/', '*']))
        {
            let name = redacted(name);
            bail!("--admin-host {name:?} is not a DNS name; write it like gossip.example.com");
        }
        let roots = match self.peer_ca.filter(given) {
            Some(file) => tls::roots_in(Path::new(&file))
                .with_context(|| format!("cannot use --peer-ca {file:?}"))?,
            None if peers.iter().chain(&twins).any(Urls::is_https) => tls::public_roots(),
            None => rustls::RootCertStore::empty(),
        };
        Ok(Setup {
            settings: Settings {
                fleet: self.fleet,
                region: self.region,
                peers: names,
                epoch_length: self.epoch,
                keyring,
                nonce: getrandom::u64().context("the system gives no random numbers")?,
            },
            listen: self.listen,
            admin_hosts: Hosts::new(self.admin_hosts.iter().chain(&self.admin)),
            admin: self.admin.filter(given),
            metrics: self.metrics.filter(given),
            peers,
            twins,
            tls: tls::client(roots)?,
            max_connections: self.max_connections as usize,
        })
    }
}

fn secret(variable: &str) -> anyhow::Result<Option<String>> {
    match env::var(variable) {
        Ok(key) => Ok(Some(key)),
        Err(VarError::NotPresent) => Ok(None),
        // This error's own text would show the key.
        Err(VarError::NotUnicode(_)) => {
            bail!("{variable} is not UTF-8; make one with `openssl rand -hex 32`")
        }
    }
}

fn name(text: &str) -> anyhow::Result<String> {
    let most = limits::NAME_BYTES;
    ensure!(
        (1..=most).contains(&text.len()),
        "a name has 1 to {most} bytes, and this one has {}",
        text.len()
    );
    Ok(text.to_owned())
}

fn peer(text: &str) -> anyhow::Result<(String, Urls)> {
    const FORM: &str = "write it like us-east=https://gossip.us-east.example.com";
    let Some((region, url)) = text.split_once('=') else {
        bail!("--peer {:?} is not NAME=URL; {FORM}", redacted(text));
    };
    let context = || format!("--peer {:?}", redacted(text));
    let region = name(region.trim()).with_context(context)?;
    let url = Urls::below(url.trim()).map_err(|why| anyhow::anyhow!("{why}; {FORM}"));
    Ok((region, url.with_context(context)?))
}

fn twins<'a>(texts: impl Iterator<Item = &'a String>) -> anyhow::Result<Vec<Urls>> {
    const FORM: &str = "write it like http://10.0.0.6:7946";
    let mut twins = Vec::new();
    for text in texts {
        let shown = redacted(text);
        let urls = Urls::below(text.trim());
        let urls = urls.map_err(|why| anyhow::anyhow!("--twin {shown:?}: {why}; {FORM}"))?;
        ensure!(
            !twins.contains(&urls),
            "--twin {shown:?} is given twice; each endpoint needs a URL of its own"
        );
        twins.push(urls);
    }
    Ok(twins)
}

impl Urls {
    /// Those of the endpoint at `base`, which may have a path prefix.
    fn below(base: &str) -> Result<Self, &'static str> {
        Ok(Self {
            for_proxies: url(base, ProxyCall::PATH)?,
            for_peers: url(base, Exchange::PATH)?,
        })
    }

    fn is_https(&self) -> bool {
        self.for_peers.scheme() == Some(&Scheme::HTTPS)
    }
}

fn url(base: &str, path: &str) -> Result<Uri, &'static str> {
    if base.contains(['?', '#']) {
        return Err("the URL may have a path, but no query or fragment");
    }
    let Some(("http" | "https", rest)) = base.split_once("://") else {
        return Err("the URL must begin with http:// or https://");
    };
    let authority = rest.split('/').next().unwrap_or_default();
    if authority.contains('@') {
        return Err("the URL may not hold a user or a password");
    }
    let url = format!("{}{path}", base.trim_end_matches('/'));
    let url: Uri = url.parse().map_err(|_| "the URL is malformed")?;
    let host = url.host().filter(|host| !host.is_empty());
    match host.and_then(|host| authority.strip_prefix(host)) {
        None => Err("the URL has no host"),
        Some("") => Ok(url),
        Some(_) if url.port_u16().is_some_and(|port| port > 0) => Ok(url),
        Some(_) => Err("the URL's port is not from 1 to 65535"),
    }
}

/// `text` without the user and password of the URL in it.
fn redacted(text: &str) -> String {
    match (text.split_once("://"), text.rsplit_once('@')) {
        (Some((before, _)), Some((_, after))) => format!("{before}://***@{after}"),
        _ => text.to_owned(),
    }
}

fn check_regions(own: &str, peers: &[String]) -> anyhow::Result<()> {
    ensure!(
        peers.len() < limits::REGIONS,
        "--peer names {} peers, and a fleet has at most {} regions with this one",
        peers.len(),
        limits::REGIONS
    );
    let mut named = BTreeMap::from([(RegionId::of(own), own)]);
    for peer in peers {
        match named.insert(RegionId::of(peer), peer) {
            None => {}
            Some(_) if peer == own => {
                bail!("--peer {peer:?} is this endpoint's own --region; list only the others")
            }
            Some(other) if other == peer => {
                bail!("--peer {peer:?} is given twice; a region has one URL, even with a standby")
            }
            Some(other) => bail!("regions {other:?} and {peer:?} hash to one id; rename either"),
        }
    }
    Ok(())
}
