//! `tidegate doctor`.
//!
//! It takes a [`Survey`] of the cluster through `kubectl`, and then judges that with no further I/O.

mod addresses;
mod endpoints;
mod kubectl;
mod plugins;
mod pods;
mod report;
mod resources;
mod scaling;
mod stats;
mod survey;

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use crate::status::columns;
use kubectl::Kubectl;
use report::Report;
use survey::Survey;

/// Check that every Istio gateway pod in a cluster is limited, and name the fix if one is not
///
/// It only reads, through kubectl: plugins, pods, Services, autoscalers, the gateways' metrics, and
/// the endpoints' status by a forwarded port. Exits with 1 if a check fails, or if the cluster
/// cannot be read.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  tidegate doctor
  tidegate doctor --context eu-west --namespace edge
  tidegate doctor --json | jq '.checks[] | select(.outcome == \"fail\")'")]
pub struct Args {
    /// The kubectl context [default: the current one]
    #[arg(long, value_name = "NAME")]
    context: Option<String>,
    /// The kubeconfig file [default: kubectl's]
    #[arg(long, value_name = "FILE")]
    kubeconfig: Option<PathBuf>,
    /// Read only this namespace [default: all]
    #[arg(long, short, value_name = "NAME")]
    namespace: Option<String>,
    /// Istio's root namespace, whose plugins reach pods in every other
    #[arg(long, value_name = "NAME", default_value = "istio-system")]
    root_namespace: String,
    /// Print the checks as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let kubectl = Kubectl::new(args.context, args.kubeconfig, args.namespace);
    // Errors quote what the cluster sent.
    let survey = Survey::take(&kubectl, &args.root_namespace)
        .map_err(|error| anyhow::Error::msg(columns::printable(&format!("{error:#}"))))?;
    let report = examine(&survey);
    let text = if args.json {
        columns::printable_json(&report.to_json())
    } else {
        report.to_string()
    };
    writeln!(io::stdout(), "{text}")?;
    Ok(match report.failures() {
        0 => ExitCode::SUCCESS,
        _ => ExitCode::FAILURE,
    })
}

fn examine(survey: &Survey) -> Report {
    let mut report = Report::default();
    for gap in survey.gaps.iter().chain(survey.endpoints.as_ref().err()) {
        let fix = "allow `list` on it, or give a --namespace in which you may";
        (report.about("cluster".into())).fail("access", format!("{gap:#}"), fix);
    }
    if survey.installs.is_empty() && survey.gaps.is_empty() {
        report.about("cluster".into()).fail(
            "plugin",
            "no WasmPlugin or TrafficExtension has a Tidegate config, so nothing is limited",
            "apply what `tidegate render istio` prints, or check --context and --namespace",
        );
    }
    for install in &survey.installs {
        plugins::examine(install, survey, &mut report);
        for pod in &install.gateways {
            pods::examine(pod, install, survey, &mut report);
        }
    }
    for endpoint in survey.endpoints.iter().flatten() {
        endpoints::examine(endpoint, &mut report);
    }
    report
}
