//! `tidegate render envoy`.

use std::net::SocketAddr;
use std::path::{self, PathBuf};

use anyhow::{bail, ensure};
use tidegate_deploy::envoy::{
    Bootstrap, CONNECTION_MANAGER, Cluster, Filter, GOSSIP_ENTRY, GRPC_SUFFIX, ORIGIN_CLUSTER,
    access_log, body_module,
};
use tidegate_deploy::{Address, Site, to_yaml};
use tidegate_rig::Artifact;

use super::{SiteArgs, warn};

const EXAMPLES: &str = "\
Examples:
  tidegate render envoy tidegate.yaml --origin 127.0.0.1:8080 > envoy.yaml
  tidegate render envoy tidegate.yaml --region eu-west --listen 0.0.0.0:10000 \\
      --origin https://origin.example.com --module /etc/envoy/tidegate.wasm";

/// Print a bootstrap for one Envoy in front of one origin
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    site: SiteArgs,
    /// Where clients connect
    #[arg(long, value_name = "IP:PORT", default_value = "127.0.0.1:10000")]
    listen: SocketAddr,
    /// Where Envoy's admin interface listens
    #[arg(long, value_name = "IP:PORT", default_value = "127.0.0.1:9901")]
    admin: SocketAddr,
    /// Where admitted requests for the config's domains go
    #[arg(long, value_name = "URL", default_value = "http://127.0.0.1:8080")]
    origin: Address,
    /// This region's endpoint; with --standby, a name that leads to both, or each one's URL
    #[arg(
        long,
        value_name = "URL",
        default_value = "http://127.0.0.1:7946",
        value_delimiter = ','
    )]
    gossip: Vec<Address>,
    /// The certificates that Envoy trusts for an https origin or endpoint
    #[arg(long, value_name = "FILE", default_value = Cluster::SYSTEM_ROOTS)]
    ca_file: String,
    /// The module, where Envoy will find it; a config that reads tokens from bodies gets the one with
    /// -body added to its name [default: the one installed with this program]
    #[arg(long, value_name = "FILE")]
    module: Option<PathBuf>,
    /// The file that Envoy writes its access log to, or none [default: standard output]
    #[arg(long, value_name = "FILE")]
    access_log: Option<String>,
    /// The proxy's name in `tidegate status`
    #[arg(long, value_name = "NAME", default_value = "envoy")]
    node_id: String,
    /// Taken so that one command line serves both targets; Envoy loads --module instead
    #[arg(long, value_name = "REF")]
    image: Option<String>,
}

pub fn render(args: Args) -> anyhow::Result<String> {
    let site = args.site.load()?;
    if args.image.is_some() {
        warn("--image is for Istio; plain Envoy loads the file that --module names");
    }
    let cluster = |name: &str, address| Cluster {
        name: name.into(),
        address,
        ca_file: args.ca_file.clone(),
    };
    let (endpoint, twin) = endpoints(&site, &args.gossip)?;
    let gossip = site.config().gossip.as_ref().zip(site.region());
    let gossip =
        gossip.map(|(gossip, region)| cluster(gossip.cluster_in(region), endpoint.clone()));
    if let Some(Cluster { name, .. }) = &gossip {
        ensure!(
            name.strip_suffix(GRPC_SUFFIX).unwrap_or(name) != ORIGIN_CLUSTER,
            "gossip.cluster: {name:?} is the bootstrap's name for the origin; use another, such as tidegate_gossip"
        );
    }
    ensure!(
        args.listen != args.admin || args.listen.port() == 0,
        "--listen and --admin are both {}; give each its own port",
        args.listen
    );
    let bootstrap = Bootstrap {
        node_id: args.node_id,
        region: site.region().map(Into::into),
        listen: args.listen,
        admin: args.admin,
        domains: site.domains(),
        origin: cluster(ORIGIN_CLUSTER, args.origin),
        gossip,
        filter: Filter::new(module(args.module, &site)?, site.json()),
    };
    let mut value = bootstrap.to_value();
    let log = args.access_log.as_deref();
    if let Some(manager) = value
        .pointer_mut(CONNECTION_MANAGER)
        .filter(|_| log != Some("none"))
    {
        manager["access_log"] = access_log(site.config(), log.filter(|&path| path != "-"));
    }
    if site.standby
        && let Some((cluster, entry)) = bootstrap.gossip.zip(value.pointer_mut(GOSSIP_ENTRY))
    {
        *entry = cluster.with_standby(twin);
    }
    Ok(header(&site, endpoint, twin) + &to_yaml(&[value]))
}

/// A chosen module need not exist: the bootstrap may be for another machine.
fn module(chosen: Option<PathBuf>, site: &Site) -> anyhow::Result<PathBuf> {
    let mut path = match chosen {
        Some(path) => path::absolute(path)?,
        None => Artifact::MODULE.find(None)?,
    };
    if site.config().reads_bodies() {
        path = body_module(&path);
    }
    ensure!(
        path.to_str().is_some(),
        "Envoy cannot load {path:?}; move the module to a path that is UTF-8"
    );
    if !path.is_file() {
        warn(format!(
            "there is no {path:?} on this machine; put the module there where Envoy runs"
        ));
    }
    Ok(path)
}

/// The endpoint, and its twin if that has an address of its own.
fn endpoints<'a>(
    site: &Site,
    given: &'a [Address],
) -> anyhow::Result<(&'a Address, Option<&'a Address>)> {
    match given {
        [only] => {
            if site.standby && only.ip().is_some() {
                warn(format!(
                    "--gossip {only} is one address; unless it balances over both endpoints, give --gossip for each"
                ));
            }
            Ok((only, None))
        }
        [first, second] => {
            ensure!(
                site.standby,
                "--gossip names two endpoints; add --standby, or give one"
            );
            ensure!(
                first != second,
                "--gossip {first} is given twice; give each endpoint's own URL"
            );
            ensure!(
                !first.tls() && !second.tls(),
                "--gossip: Envoy checks a cluster's certificates against one name, so for https give one that resolves to both endpoints"
            );
            Ok((first, Some(second)))
        }
        _ => bail!(
            "--gossip names {} endpoints; a region has two endpoints at most",
            given.len()
        ),
    }
}

fn header(site: &Site, endpoint: &Address, twin: Option<&Address>) -> String {
    let mut header =
        "# Made by `tidegate render envoy`. Run it with `envoy --config-path FILE`.\n".to_owned();
    if site.region().is_none() {
        return header;
    }
    let who = if site.standby {
        "do the region's two endpoints"
    } else {
        "does the region's one endpoint"
    };
    header += &format!("# Envoy needs TIDEGATE_KEY in its environment, and so {who}:\n");
    header += &command(site, endpoint, twin);
    header.extend(twin.map(|twin| command(site, twin, Some(endpoint))));
    header
}

/// The line of the header that starts the endpoint at `own`.
fn command(site: &Site, own: &Address, twin: Option<&Address>) -> String {
    // Behind a name, TLS or a balancer, only the operator knows which interface the endpoint is on.
    let is_shared = site.standby && twin.is_none();
    let listen = match own.ip().filter(|_| !own.tls() && !is_shared) {
        Some(ip) => SocketAddr::new(ip, own.port()).to_string(),
        None => "IP:PORT".into(),
    };
    let mut flags = site.endpoint_flags();
    flags.push(format!("--listen={listen}"));
    flags.extend(twin.map(|twin| format!("--twin={twin}")));
    flags.extend(is_shared.then(|| "--twin=URL_OF_THE_OTHER".into()));
    format!("#   tidegate-gossip {}\n", flags.join(" "))
}
