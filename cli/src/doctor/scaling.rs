//! Checks `gossip.expected_proxies` against the most pods that the gateway may be scaled to.

use tidegate_protocol::config::Config;

use super::report::Section;
use super::resources::Pod;
use super::survey::Survey;

/// A gateway with no autoscaler is left to its endpoint, which notices more proxies than expected.
pub fn examine(config: &Config, gateways: &[Pod], survey: &Survey, section: &mut Section) {
    let Some(expected) = config.gossip.as_ref().map(|it| it.expected_proxies) else {
        return;
    };
    let all = match &survey.autoscalers {
        Ok(all) => all,
        Err(error) => {
            let message = format!("gossip.expected_proxies was not checked: {error:#}");
            return section.warn("scaling", message);
        }
    };
    let own = (all.iter()).filter(|it| gateways.iter().any(|pod| it.scales(pod)));
    let own = Vec::from_iter(own);
    if own.is_empty() {
        return;
    }
    let fixed = (gateways.iter()).filter(|pod| !own.iter().any(|it| it.scales(pod)));
    let most = own.iter().map(|it| it.most()).sum::<u64>() + fixed.count() as u64;
    let message = format!(
        "the gateway may be scaled to {most} pods, and gossip.expected_proxies is {expected}"
    );
    if most <= expected.into() {
        section.pass("scaling", message);
    } else {
        section.fail(
            "scaling",
            format!(
                "{message}, so pods that start while the endpoint is down can go over the stake"
            ),
            format!("set it to {most} or more, or lower the autoscaler's maxReplicas"),
        );
    }
}
