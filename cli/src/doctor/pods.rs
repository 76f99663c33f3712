//! Checks a gateway pod: that the filter runs, with the current config and the key, in the roster.

use tidegate_filter::PluginState;
use tidegate_protocol::config::Config;

use super::report::{Report, Section};
use super::resources::{Plugin, Pod};
use super::stats::{Gauges, Stats};
use super::survey::{Install, Survey};

const PATCH: &str =
    "apply the gateway's patch; the first lines that `render` prints have the command";

pub fn examine(pod: &Pod, install: &Install, survey: &Survey, report: &mut Report) {
    let (name, plugin) = (pod.metadata.to_string(), &install.plugin);
    let mut section = report.about(match survey.installs.len() {
        1 => format!("pod {name}"),
        _ => format!("pod {name}, for {plugin}"),
    });
    let stats = match survey.stats.get(&name) {
        Some(Ok(stats)) => stats,
        None => return section.warn("filter", "it is not ready, so it was not checked"),
        Some(Err(error)) => {
            return section.fail(
                "filter",
                format!("its metrics cannot be read: {error:#}"),
                "allow `get` on pods/proxy, and let the API server reach port 15020 of the pods",
            );
        }
    };
    let gauges = stats.of(plugin);
    let Some(gauges) = gauges.filter(|it| it.state != PluginState::Stopped as u64) else {
        return absence(stats, plugin, &mut section);
    };
    threads(gauges, stats, plugin, &mut section);
    config(gauges, install, &mut section);
    if let Some(config) = install
        .config
        .as_ref()
        .ok()
        .filter(|it| it.gossip.is_some())
    {
        membership(pod, stats, config, survey, &mut section);
    }
}

fn absence(stats: &Stats, plugin: &Plugin, section: &mut Section) {
    let message = "the filter does not run, so its traffic is unlimited";
    if stats.has_failed_to_pull() {
        let message = format!("{message}: Istio could not pull {}", plugin.url());
        section.fail("filter", message, pull_fix(plugin));
    } else {
        let fix = "read the pod's log for a refused config or module, and check that the gateway \
                   has an HTTP listener";
        section.fail("filter", message, fix);
    }
}

fn pull_fix(plugin: &Plugin) -> String {
    let fix = "correct the image's name, or mend the registry and restart the pod, since Istio \
               does not soon try again";
    if !plugin.has_pull_secret() {
        return fix.to_owned();
    }
    format!(
        "{fix}. Istio refuses a registry that uses Basic auth, whatever the pull secret: push the \
         filter's image where it can be pulled with a token, or with no login"
    )
}

fn threads(gauges: Gauges, stats: &Stats, plugin: &Plugin, section: &mut Section) {
    let Some(all) = stats.threads().filter(|&all| gauges.threads < all) else {
        return section.pass("filter", "the filter runs on every thread");
    };
    let message = format!(
        "the filter runs on {} of Envoy's {all} threads, and the others' traffic is unlimited",
        gauges.threads
    );
    // A filter that has been dropped lives on in the workers that still have its streams.
    let fix = if stats.has_failed_to_pull() {
        pull_fix(plugin)
    } else {
        "restart the pod, and report the trap that its log shows".to_owned()
    };
    section.fail("filter", message, fix);
}

fn config(gauges: Gauges, install: &Install, section: &mut Section) {
    let refused = match install.config {
        Ok(_) => {
            "read the pod's log for the cause: its region may be unknown, or its module too old"
        }
        Err(_) => "correct the plugin's config",
    };
    if gauges.state == PluginState::Unlimited as u64 {
        let message = "it has refused its only config, so its traffic is unlimited";
        section.fail("config", message, refused);
    } else if gauges.state == PluginState::Earlier as u64 {
        let message = "it has refused the current config, and runs an earlier one";
        section.fail("config", message, refused);
    } else if gauges.config != u64::from(install.fingerprint) {
        let fix = "if that lasts, `istioctl proxy-status` shows whether istiod reaches the pod";
        section.fail("config", "it does not have the current config", fix);
    } else {
        section.pass("config", "it runs the current config");
    }
}

fn membership(pod: &Pod, stats: &Stats, config: &Config, survey: &Survey, section: &mut Section) {
    if pod.variable("TIDEGATE_KEY").is_none() {
        let message = "it has no key, so it cannot share the budgets with the other pods";
        return section.fail("key", message, PATCH);
    }
    if stats.has_wrong_key(&config.fleet) {
        let fix = "restart the pod, which reads the Secret only as it starts; fleets on one \
                   gateway must share their key";
        return section.fail("key", "its endpoint has another key", fix);
    }
    let endpoints = survey.endpoints_of(config);
    let statuses = endpoints.filter_map(|endpoint| endpoint.status.as_ref().ok());
    let statuses = Vec::from_iter(statuses);
    let mut roster = statuses.iter().flat_map(|status| &status.proxies);
    if statuses.is_empty() {
        section.warn("roster", "no endpoint could be asked for its roster");
    } else if roster.any(|proxy| proxy.name == pod.metadata.name) {
        section.pass("key", "it has the key");
        section.pass("roster", "it is in the endpoint's roster");
    } else {
        section.fail(
            "roster",
            "it is not in the endpoint's roster, so the fleet can go over its budgets",
            "its log says why it cannot call; restart it if it started before the key's Secret was made",
        );
    }
}
