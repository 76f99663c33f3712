//! `tidegate render istio`.

use tidegate_deploy::istio::{self, Gateway, Image, Label, Name, Options, PluginKind};
use tidegate_deploy::to_yaml;

use super::{SiteArgs, warn};

const EXAMPLES: &str = "\
Examples:
  tidegate render istio tidegate.yaml --region eu-west --image registry.example.com/tidegate:0.2.0 \\
      --peer eu-west=https://gossip.eu-west.example.com \\
      --peer us-east=https://gossip.us-east.example.com | kubectl apply --server-side -f -
  tidegate render istio tidegate.yaml --namespace edge --gateway public --traffic-extension";

/// Print the resources that one region needs on an Istio ingress gateway
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    site: SiteArgs,
    /// The filter's image, from `make image`; a config that reads tokens from bodies gets the one with
    /// -body added to its repository [default: a placeholder]
    #[arg(long, value_name = "REF")]
    image: Option<Image>,
    /// The endpoint's image [default: --image, with -gossip added to its repository]
    #[arg(long, value_name = "REF")]
    gossip_image: Option<Image>,
    /// The namespace of the gateway's pods
    #[arg(long, value_name = "NAME", default_value = "istio-system", value_parser = Name::namespace)]
    namespace: Name,
    /// The labels of a classic gateway's pods; the gateway's patch adds any that they lack
    #[arg(
        long,
        value_name = "KEY=VALUE",
        default_value = "istio=ingressgateway",
        value_delimiter = ','
    )]
    selector: Vec<Label>,
    /// A Gateway API Gateway, in place of a classic one
    #[arg(long, value_name = "NAME", conflicts_with_all = ["selector", "tls_secret"])]
    gateway: Option<Name>,
    /// Print a TrafficExtension, for Istio 1.30 and later, in place of a WasmPlugin
    #[arg(long)]
    traffic_extension: bool,
    /// The Secret that holds TIDEGATE_KEY
    #[arg(long, value_name = "SECRET", default_value = "tidegate")]
    key_secret: Name,
    /// The Secret that holds the certificate for this region's https URL, on a classic gateway
    #[arg(long, value_name = "SECRET", default_value = "tidegate-gossip-tls")]
    tls_secret: Name,
    /// The Secret with which both images are pulled; Istio refuses a registry that uses Basic auth
    #[arg(long, value_name = "SECRET")]
    pull_secret: Option<Name>,
    /// A ConfigMap whose ca.crt the endpoint trusts in place of the public roots
    #[arg(long, value_name = "CONFIGMAP")]
    peer_ca: Option<Name>,
    /// The cluster's DNS suffix
    #[arg(long, value_name = "DOMAIN", default_value = "cluster.local")]
    cluster_domain: Name,
    /// Have the gateway's pods supply the region, for a mesh whose clusters all get one plugin
    #[arg(long)]
    region_from_pod: bool,
    /// Print PodMonitors and a PrometheusRule too, for the Prometheus Operator
    #[arg(long)]
    prometheus_operator: bool,
    /// A label by which your Prometheus selects those, such as release=prometheus
    #[arg(
        long,
        value_name = "KEY=VALUE",
        value_delimiter = ',',
        requires = "prometheus_operator"
    )]
    monitor_label: Vec<Label>,
}

pub fn render(args: Args) -> anyhow::Result<String> {
    let site = args.site.load()?;
    anyhow::ensure!(
        !args.region_from_pod || site.region().is_some(),
        "--region-from-pod has no use without `regions` and `gossip` in the config; add them"
    );
    let options = Options {
        namespace: args.namespace,
        gateway: args
            .gateway
            .map_or(Gateway::Classic(args.selector), Gateway::Api),
        plugin: if args.traffic_extension {
            PluginKind::TrafficExtension
        } else {
            PluginKind::WasmPlugin
        },
        image: args.image,
        gossip_image: args.gossip_image,
        pull_secret: args.pull_secret,
        key_secret: args.key_secret,
        tls_secret: args.tls_secret,
        peer_ca: args.peer_ca,
        cluster_domain: args.cluster_domain,
        monitoring: args.prometheus_operator.then_some(args.monitor_label),
        region_from_pod: args.region_from_pod,
    };
    let rendered = istio::render(&site, &options);
    rendered.warnings.iter().for_each(warn);
    Ok(header(&options, site.region().is_some()) + &to_yaml(&rendered.resources))
}

/// The steps that applying the resources cannot take.
fn header(options: &Options, needs_key: bool) -> String {
    let kubectl = format!("kubectl -n {}", options.namespace);
    let mut lines = vec!["Made by `tidegate render istio`.".to_owned()];
    if needs_key {
        lines.extend([
            "Before you apply it, store the fleet's key, which is the same in every region:".into(),
            format!(
                "  {kubectl} create secret generic {} --from-file=TIDEGATE_KEY=FILE",
                options.key_secret
            ),
        ]);
    }
    lines.push("After you first apply it, patch the gateway. This restarts its pods:".into());
    // Labels do not tell a Deployment's name, but for the gateway that `istioctl install` makes.
    let is_stock =
        options.gateway.has_stock_labels() && options.namespace.to_string() == "istio-system";
    let deployment = if is_stock {
        "istio-ingressgateway"
    } else {
        "GATEWAY_DEPLOYMENT"
    };
    lines.extend(match &options.gateway {
        Gateway::Classic(_) => [
            format!("  {kubectl} patch deployment {deployment} --patch \\"),
            format!("    \"$({kubectl} get configmap tidegate-gateway -o jsonpath='{{.data.deployment}}')\""),
        ],
        Gateway::Api(name) => [
            format!("  {kubectl} patch gateways.gateway.networking.k8s.io {name} --type merge --patch \\"),
            r#"    '{"spec":{"infrastructure":{"parametersRef":{"group":"","kind":"ConfigMap","name":"tidegate-gateway"}}}}'"#.into(),
        ],
    });
    lines.push("Then check it with `tidegate doctor`.".into());
    lines.iter().map(|line| format!("# {line}\n")).collect()
}
