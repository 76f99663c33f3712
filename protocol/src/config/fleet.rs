//! The fleet's regions, and the way to a region's endpoint.

use std::collections::BTreeMap;

use super::error::{Checked, Listed, Quoted, Within, is_word, nearest, refuse};
use super::{number, spec};
use crate::{RegionId, Span, limits};

const MOST_WEIGHT: f64 = 1e6;
/// Past this, a client would rather be refused.
const LONGEST_WAIT: Span = Span::from_secs(10);
/// Any sooner, and a few lost messages would pass for a dead region.
const SOONEST_FAILOVER: Span = Span::from_secs(2);
const LATEST_FAILOVER: Span = Span::from_secs(3_600);

/// One region of the fleet.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Region {
    /// The name, as endpoints know it too.
    pub name: String,
    /// Stands for the name in records. No two regions of a config share one.
    pub id: RegionId,
    /// Stakes are in proportion to weights. At least one region's is above 0.
    pub weight: u64,
}

/// How a proxy reaches its region's endpoint.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Gossip {
    /// The Envoy cluster that leads to the endpoint. See [`Self::cluster_in`].
    pub cluster: String,
    /// The regions that have another.
    clusters: BTreeMap<String, String>,
    /// The `:authority` of callouts.
    pub authority: String,
    /// A proxy that has never reached its endpoint takes the stake divided by this. At least 1.
    pub expected_proxies: u32,
    pub(super) max_wait: Span,
    pub(super) failover_after: Option<Span>,
}

impl Gossip {
    /// The Envoy cluster that leads to a region's endpoint.
    pub fn cluster_in(&self, region: &str) -> &str {
        self.clusters.get(region).unwrap_or(&self.cluster)
    }

    pub(super) fn check(spec: spec::Gossip, regions: &[Region]) -> Checked<Self> {
        let max_wait = number::duration(&spec.max_wait, LONGEST_WAIT, "1s, 250ms or 0");
        let max_wait = max_wait.within("max_wait")?;
        let failover_after = failover_after(spec.failover_after.trim()).within("failover_after")?;
        let (cluster, clusters) = (spec.cluster, spec.clusters);
        check_cluster(&cluster).within("cluster")?;
        for (region, cluster) in &clusters {
            let checked = position(regions, region).and_then(|_| check_cluster(cluster));
            checked.within(region.as_str()).within("clusters")?;
        }
        let authority = match spec.authority {
            Some(authority) if is_authority(&authority) => authority,
            Some(other) => refuse!(at "authority",
                "{} is not an authority; write HOST or HOST:PORT, with no scheme or path",
                Quoted(&other)
            ),
            None => istio_authority(&cluster).unwrap_or_else(|| "tidegate-gossip".to_owned()),
        };
        let Some(expected) = spec.expected_proxies else {
            refuse!(
                "`expected_proxies` is required, since proxies that start while their endpoint is \
                 down divide the stake by it; add `expected_proxies: N`, with the most proxies that \
                 a region runs"
            );
        };
        let expected_proxies =
            number::whole(expected, 1..=limits::PROXIES as u32).within("expected_proxies")?;
        Ok(Self {
            cluster,
            clusters,
            authority,
            expected_proxies,
            max_wait,
            failover_after,
        })
    }
}

fn check_cluster(cluster: &str) -> Checked<()> {
    if cluster.contains("://") {
        refuse!(
            "{} is a URL; give the name of the Envoy cluster that leads there, such as \
             tidegate_gossip, or outbound|PORT||HOST under Istio",
            Quoted(cluster)
        );
    }
    if cluster.is_empty() || cluster.trim() != cluster || cluster.contains(char::is_control) {
        refuse!(
            "{} is not a cluster's name; use one such as tidegate_gossip",
            Quoted(cluster)
        );
    }
    Ok(())
}

fn failover_after(text: &str) -> Checked<Option<Span>> {
    if text.eq_ignore_ascii_case("never") {
        return Ok(None);
    }
    let span = number::duration(text, LATEST_FAILOVER, "15s, 2m or never")?;
    if span < SOONEST_FAILOVER {
        refuse!(
            "{} is too short to tell a dead region from a few lost messages; use {}s or more, or never",
            Quoted(text),
            SOONEST_FAILOVER.millis() / 1_000
        );
    }
    Ok(Some(span))
}

fn is_authority(text: &str) -> bool {
    !text.is_empty() && text.chars().all(|c| is_word(c) || ".:[]".contains(c))
}

/// `HOST:PORT` from Istio's `outbound|PORT|SUBSET|HOST`.
fn istio_authority(cluster: &str) -> Option<String> {
    let (port, rest) = cluster.strip_prefix("outbound|")?.split_once('|')?;
    let (_subset, host) = rest.split_once('|')?;
    Some(format!("{host}:{port}")).filter(|authority| is_authority(authority))
}

/// A fleet's name ends a metric name, where a dot would start another part.
pub(super) fn check_name(fleet: &str) -> Checked<()> {
    check_spelling(fleet, is_word, "'-' and '_'")
}

fn check_region_name(region: &str) -> Checked<()> {
    check_spelling(region, |c| is_word(c) || c == '.', "'-', '_' and '.'")
}

fn check_spelling(name: &str, allowed: fn(char) -> bool, marks: &str) -> Checked<()> {
    let most = limits::NAME_BYTES;
    if !(1..=most).contains(&name.len()) || !name.chars().all(allowed) {
        refuse!(
            "{} is not a valid name; use 1 to {most} ASCII letters, digits, {marks}",
            Quoted(name)
        );
    }
    Ok(())
}

/// The regions in name order, once `region`, `regions`, `weights` and `gossip` are seen to agree.
pub(super) fn regions(spec: &spec::Config) -> Checked<Vec<Region>> {
    // A template for a lone proxy may well leave these empty.
    let listed = spec.regions.as_deref().filter(|names| !names.is_empty());
    let listed = listed.map(equal_weights).transpose().within("regions")?;
    let weighted = spec.weights.as_ref().filter(|weights| !weights.is_empty());
    let weighted = weighted.map(whole_weights).transpose().within("weights")?;
    let (field, weights) = match (listed, weighted) {
        (None, None) if spec.gossip.is_some() => refuse!(at "gossip",
            "there are no regions to gossip with; add `regions`, even if it lists only one"
        ),
        (None, None) => return Ok(Vec::new()),
        (Some(listed), Some(weighted)) if !listed.keys().eq(weighted.keys()) => {
            refuse!(at "weights",
                "`regions` names other regions than these; keep only one of the two fields"
            )
        }
        (Some(listed), None) => ("regions", listed),
        (_, Some(weighted)) => ("weights", weighted),
    };
    let regions = identify(weights).within(field)?;
    if let Some(name) = &spec.region {
        position(&regions, name).within("region")?;
    }
    if spec.gossip.is_none() {
        refuse!(at field,
            "regions cannot share a budget without `gossip`; add \
             `gossip: {{cluster: tidegate_gossip, expected_proxies: N}}`, or remove `{field}` to \
             have one proxy enforce the budgets alone"
        );
    }
    Ok(regions)
}

fn equal_weights(names: &[String]) -> Checked<BTreeMap<&str, u64>> {
    let mut weights = BTreeMap::new();
    for (index, name) in names.iter().enumerate() {
        check_region_name(name).within(index)?;
        if weights.insert(name.as_str(), 1).is_some() {
            refuse!(at index,
                "{} is listed twice; use `weights` to give a region more", Quoted(name)
            );
        }
    }
    Ok(weights)
}

/// The weights as written if all are whole, and otherwise all in thousandths.
fn whole_weights(written: &BTreeMap<String, f64>) -> Checked<BTreeMap<&str, u64>> {
    let all_whole = written.values().all(|weight| weight.fract() == 0.0);
    let scale = if all_whole { 1.0 } else { 1e3 };
    let mut weights = BTreeMap::new();
    for (name, &weight) in written {
        check_region_name(name).within(name.as_str())?;
        if weight != 0.0 && !(1e-3..=MOST_WEIGHT).contains(&weight) {
            refuse!(at name.as_str(),
                "{weight} is out of range; use 0, or a weight from 0.001 to {MOST_WEIGHT}"
            );
        }
        weights.insert(name.as_str(), (weight * scale).round() as u64);
    }
    Ok(weights)
}

fn identify(weights: BTreeMap<&str, u64>) -> Checked<Vec<Region>> {
    let (count, most) = (weights.len(), limits::REGIONS);
    if count > most {
        refuse!("there are {count} regions; list at most {most}");
    }
    if weights.values().all(|&weight| weight == 0) {
        refuse!("every weight is 0, so no region has a stake; raise at least one");
    }
    let mut regions: Vec<Region> = Vec::with_capacity(count);
    for (name, weight) in weights {
        let id = RegionId::of(name);
        if let Some(twin) = regions.iter().find(|region| region.id == id) {
            refuse!(
                "{} and {} hash to the same id, {id}; rename one",
                Quoted(&twin.name),
                Quoted(name)
            );
        }
        regions.push(Region {
            name: name.to_owned(),
            id,
            weight,
        });
    }
    Ok(regions)
}

pub(super) fn position(regions: &[Region], name: &str) -> Checked<usize> {
    let names: Vec<&str> = regions.iter().map(|region| region.name.as_str()).collect();
    if let Some(index) = names.iter().position(|&known| known == name) {
        return Ok(index);
    }
    let fix = match nearest(name, &names) {
        Some(near) => format!("did you mean {}?", Quoted(near)),
        None => "add it there, or use one of those".to_owned(),
    };
    refuse!(
        "{} is missing from `regions` ({}); {fix}",
        Quoted(name),
        Listed(&names)
    )
}
