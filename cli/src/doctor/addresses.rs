//! Checks that a gateway sees its clients' own addresses, if the config goes by those.

use serde_json::Value;
use tidegate_protocol::config::Config;
use tidegate_protocol::matching::Kind;

use super::report::Section;
use super::resources::Pod;
use super::survey::Survey;

pub fn examine(config: &Config, gateways: &[Pod], survey: &Survey, section: &mut Section) {
    if !config.sources().any(|it| *it.kind() == Kind::Address) {
        return;
    }
    let unchecked = |error| format!("clients' addresses were not checked: {error:#}");
    let services = match &survey.services {
        Ok(services) => services,
        Err(error) => return section.warn("address", unchecked(error)),
    };
    let mut meshes = survey.config_maps.iter().flatten();
    let by_default = meshes.any(|mesh| topology(&mesh.proxy_defaults()) == Some(true));
    let is_told = |pod: &Pod| topology(&pod.proxy_config()).unwrap_or(by_default);
    let mut hiding = services.iter().filter(|service| service.hides_addresses());
    let culprit = hiding.find(|it| gateways.iter().any(|pod| it.selects(pod) && !is_told(pod)));
    match (culprit, &survey.config_maps) {
        (None, _) => section.pass("address", "no Service hides its clients' addresses"),
        (Some(_), Err(error)) => section.warn("address", unchecked(error)),
        (Some(service), Ok(_)) => section.fail(
            "address",
            format!(
                "Service {} has externalTrafficPolicy: Cluster, so clients appear as a few node \
                 addresses, and count as those",
                service.metadata
            ),
            "set externalTrafficPolicy: Local on it; behind a balancer that adds x-forwarded-for \
             or speaks the PROXY protocol, set gatewayTopology in the pods' proxy.istio.io/config",
        ),
    }
}

/// Whether a proxy's config has it take addresses from a balancer. `None` if it does not say.
fn topology(proxy_config: &Value) -> Option<bool> {
    let topology = proxy_config.get("gatewayTopology")?;
    Some(topology["numTrustedProxies"].as_u64() > Some(0) || topology["proxyProtocol"].is_object())
}
