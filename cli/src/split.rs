//! `tidegate split`.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::bail;
use serde::Deserialize;
use serde_json::value::RawValue;
use tidegate_allocator::{Claim, Rate};
use tidegate_protocol::config::{Budget, Classing, Config, ConfigError};
use tidegate_protocol::{Class, PerClass};

use crate::load::{self, Document};

/// Show how a budget would be split for a given demand
///
/// Runs the filter's allocator, headroom included. The surge policy has no history here, so it
/// splits as two-level does.
#[derive(clap::Args)]
#[command(after_help = r#"Examples:
  tidegate split tidegate.yaml --budget shop --demand demand.json
  echo '{"eu-west": {"high": 5200, "best-effort": 900}}' |
    tidegate split tidegate.yaml --budget shop --demand - --json"#)]
pub struct Args {
    /// A config in YAML or JSON, or a WasmPlugin or TrafficExtension manifest
    file: PathBuf,
    /// The budget's name or one of its domains; not needed if the config has only one
    #[arg(long, value_name = "NAME")]
    budget: Option<String>,
    /// Demand in rpm by region and class, where whatever is left out has none; - is standard input
    #[arg(long, value_name = "FILE")]
    demand: PathBuf,
    /// Print JSON in the shape of the demand, at full precision
    #[arg(long)]
    json: bool,
}

/// A rate for each region, in name order, and class.
type Rates = BTreeMap<String, PerClass<Rate>>;

pub fn run(
    Args {
        file,
        budget,
        demand,
        json,
    }: Args,
) -> anyhow::Result<ExitCode> {
    let config = load::config(&file)?.config;
    let budget = find_budget(&config, budget.as_deref())?;
    if budget.is_unlimited {
        bail!(
            "{:?} is unlimited, so there is nothing to split",
            budget.name
        );
    }
    let demand = read_demand(&demand, &config)?;
    let weight_of = |name: &String| {
        let region = config.regions.iter().find(|region| region.name == *name);
        region.map_or(1, |region| region.weight)
    };
    let claim = |(name, demand): (_, &PerClass<Rate>)| Claim {
        weight: weight_of(name),
        demand: demand.into_array(),
        normal: None,
    };
    let claims: Vec<_> = demand.iter().map(claim).collect();
    let rates =
        tidegate_allocator::split(budget.policy, budget.high_share.cut(budget.rate), &claims);
    let split: Rates = demand
        .keys()
        .cloned()
        .zip(rates.into_iter().map(PerClass::from))
        .collect();

    let text = if json {
        to_json(&split)?
    } else {
        to_table(budget, &demand, &split)
    };
    writeln!(io::stdout(), "{text}")?;
    Ok(ExitCode::SUCCESS)
}

fn find_budget<'a>(config: &'a Config, wanted: Option<&str>) -> anyhow::Result<&'a Budget> {
    let budgets = &config.budgets;
    let wanted = match (wanted, budgets.as_slice()) {
        (_, []) => bail!("the config has no budgets, and quotas are not split"),
        (Some(wanted), _) => wanted,
        (None, [only]) => return Ok(only),
        (None, _) => bail!(
            "the config has {} budgets; choose one with --budget",
            budgets.len()
        ),
    };
    // Not `budget_for`: under a `*`, every slip in a name would find a budget.
    let has_domain = |budget: &&Budget| {
        budget
            .domains
            .iter()
            .any(|domain| domain.eq_ignore_ascii_case(wanted))
    };
    let named = budgets.iter().find(|budget| budget.name == wanted);
    let whole = (0..budgets.len()).filter(|&index| config.budgets[index].scope.is_whole());
    named
        .or_else(|| whole.map(|index| &budgets[index]).find(has_domain))
        .or_else(|| budgets.iter().find(has_domain))
        .ok_or_else(|| {
            let names: Vec<&str> = budgets.iter().map(|budget| budget.name.as_str()).collect();
            ConfigError::unknown("budget", wanted, &names).into()
        })
}

/// One region's entry in the demand file, in rpm.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
struct Offered {
    high: f64,
    best_effort: f64,
}

/// The demand of every region of the config. A proxy that is alone goes by the name in the file.
fn read_demand(path: &Path, config: &Config) -> anyhow::Result<Rates> {
    let document = Document::read(path)?;
    let written: BTreeMap<String, Option<Offered>> = document.parse()?;
    document.warn(&document.slips());
    let mut regions: Vec<&str> = config
        .regions
        .iter()
        .map(|region| region.name.as_str())
        .collect();
    if regions.is_empty() {
        if written.len() > 1 {
            bail!("{document}: the config has no `regions`, so give the demand of one region only");
        }
        let name = written.keys().next().or(config.region.as_ref());
        regions.push(name.map_or("local", String::as_str));
    }

    let mut demand: Rates = regions
        .iter()
        .map(|&name| (name.to_owned(), PerClass::default()))
        .collect();
    for (region, offered) in &written {
        let locate = |error: ConfigError| document.locate(&error.within(region.as_str()));
        let rates = demand.get_mut(region);
        let rates =
            rates.ok_or_else(|| locate(ConfigError::unknown("region", region, &regions)))?;
        let Some(Offered { high, best_effort }) = *offered else {
            continue;
        };
        if high > 0.0 && !config.class.has_classes() {
            let message = format!("no request is high under this config; {}", Classing::HOW);
            return Err(locate(ConfigError::new(message).within("high")));
        }
        for (class, rpm) in Class::ALL.into_iter().zip([high, best_effort]) {
            rates[class] = format!("{rpm:.6}").parse().map_err(|_| {
                let message = format!("{rpm} is out of range; use 0 to {} rpm", Rate::MAX);
                locate(ConfigError::new(message).within(class.name()))
            })?;
        }
    }
    Ok(demand)
}

/// Writes each rate's own digits, so that none is lost to a float and the sum stays exact.
fn to_json(split: &Rates) -> serde_json::Result<String> {
    let mut regions = BTreeMap::new();
    for (region, rates) in split {
        let [high, best_effort] = rates
            .into_array()
            .map(|rate| RawValue::from_string(rate.to_string()));
        regions.insert(region, PerClass::from([high?, best_effort?]));
    }
    serde_json::to_string_pretty(&regions)
}

fn to_table(budget: &Budget, demand: &Rates, split: &Rates) -> String {
    let width = demand
        .keys()
        .map(|name| name.escape_debug().count())
        .fold("region".len(), usize::max);
    // A small budget's parts would round to nothing.
    let decimals = if budget.rate < Rate::from_rpm(100) {
        3
    } else {
        1
    };
    let row = |region: &str, class: &str, rates: [Rate; 3]| {
        let [demand, split, short] = rates.map(|rate| rate.micro_rpm() as f64 / 1e6);
        let region = region.escape_debug().to_string();
        format!(
            "{region:width$}  {class:11}  {demand:12.decimals$}  \
             {split:12.decimals$}  {short:12.decimals$}"
        )
    };
    let mut lines = vec![
        format!(
            "{}: {} {}, {}\n",
            budget.name,
            budget.rate,
            budget.unit.per_minute(),
            budget.policy
        ),
        format!(
            "{:width$}  {:11}  {:>12}  {:>12}  {:>12}",
            "region", "class", "demand", "split", "short"
        ),
    ];
    let mut total = [Rate::ZERO; 3];
    for ((region, demand), split) in demand.iter().zip(split.values()) {
        for class in Class::ALL {
            let rates = [demand[class], split[class], demand[class] - split[class]];
            total = std::array::from_fn(|column| total[column] + rates[column]);
            lines.push(row(region, class.name(), rates));
        }
    }
    lines.push(row("total", "", total));
    lines.join("\n")
}
