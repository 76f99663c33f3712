//! Checks a plugin: its config, the pods that it reaches, and that no other counts the same requests.

use std::collections::BTreeSet;

use tidegate_protocol::config::Config;

use super::report::Report;
use super::survey::{Install, Survey};
use super::{addresses, scaling};

pub fn examine(install: &Install, survey: &Survey, report: &mut Report) {
    let Install {
        plugin, gateways, ..
    } = install;
    let mut section = report.about(plugin.to_string());
    match &install.config {
        Ok(_) => section.pass("config", "the filter accepts its config"),
        Err(error) => section.fail(
            "config",
            format!("the filter refuses its config: {error}"),
            "correct that, or render and apply the plugin again",
        ),
    }
    if !plugin.passes("TIDEGATE_FAIL_OPEN") {
        let message = "after a refused edit a new pod would answer 500; render the plugin again";
        section.warn("fail-open", message);
    }

    let namespaces = gateways.iter().map(|pod| &*pod.metadata.namespace);
    let foreign = BTreeSet::from_iter(namespaces.filter(|&it| it != plugin.metadata.namespace));
    if gateways.is_empty() {
        section.fail(
            "reach",
            format!("no gateway pod has {}", plugin.selectors().join(" or ")),
            "render with the gateway's --namespace, and its --selector or --gateway",
        );
    } else if foreign.is_empty() {
        section.pass("reach", "it reaches pods of its own namespace only");
    } else {
        section.fail(
            "reach",
            format!(
                "it is in Istio's root namespace, so it also reaches pods in {}",
                Vec::from_iter(foreign).join(", ")
            ),
            "render with a --selector that only your gateway has, and apply the gateway's patch, \
             which adds that label",
        );
    }

    let mut others = survey
        .installs
        .iter()
        .filter(|it| !std::ptr::eq(*it, install));
    if let Some(other) = others.find(|other| charge_the_same(install, other)) {
        section.fail(
            "duplicate",
            format!(
                "{} runs the same budgets in the same pods, so each request is charged twice",
                other.plugin
            ),
            "delete one of the two",
        );
    }

    let Ok(config) = &install.config else {
        return;
    };
    scaling::examine(config, gateways, survey, &mut section);
    addresses::examine(config, gateways, survey, &mut section);
    if config.gossip.is_some()
        && survey.endpoints.is_ok()
        && survey.endpoints_of(config).next().is_none()
    {
        section.fail(
            "endpoint",
            format!(
                "no endpoint pod serves its region in fleet {}",
                config.fleet
            ),
            "render and apply again; `kubectl describe statefulset` says why one has no pod",
        );
    }
}

fn charge_the_same(one: &Install, other: &Install) -> bool {
    let pods =
        |it: &Install| BTreeSet::from_iter(it.gateways.iter().map(|p| p.metadata.to_string()));
    let budgets = |it: &Config| BTreeSet::from_iter(it.budgets.iter().map(|budget| budget.id));
    let (Ok(first), Ok(second)) = (&one.config, &other.config) else {
        return false;
    };
    first.fleet == second.fleet
        && !pods(one).is_disjoint(&pods(other))
        && !budgets(first).is_disjoint(&budgets(second))
}
