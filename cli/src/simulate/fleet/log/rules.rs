//! Gives each entry its budget, class, cost, client and quotas, by the filter's own rules.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv6Addr};

use anyhow::anyhow;
use rand::Rng;
use tidegate_filter::{BudgetClaim, Request};
use tidegate_protocol::config::Config;
use tidegate_protocol::matching::{Facts, Kind, Source};
use tidegate_protocol::{Class, ClientHasher, ClientId};

use super::clients::Client;
use super::placement::rng_of;
use super::read::{Entry, field_name};
use super::tally::Skip;
use crate::simulate::fleet::selection::Selection;
use crate::simulate::fleet::traffic;

pub struct Rules<'a> {
    config: &'a Config,
    selection: Selection<'a>,
    hasher: ClientHasher,
    /// For each part of a client that has no address, its sources. Until a line has had one of
    /// them, the log's own client stands in for the first.
    names: Vec<&'a [Source]>,
    /// What conditions, tiers and stated rates read, and no line has had a field for so far.
    lacking: Vec<&'a Source>,
    /// Once a line has named a host or a budget, one that does not is the odd one out.
    has_hosts: bool,
    /// Not known until a line has been read.
    has_paths: Option<bool>,
    /// The domain for a log that names none, if only one can be meant.
    domain: Option<&'a str>,
    /// How many requests have had a client that the filter would not have given them, by what was wrong.
    /// The key is a quota, or `None` for the budgets.
    doubts: BTreeMap<Option<usize>, BTreeMap<String, u64>>,
}

/// An entry as the filter would have seen it. A header or a metadata key is the field of its name.
struct Logged<'a> {
    authority: &'a str,
    entry: &'a Entry<'a>,
    client: Option<&'a str>,
    /// The fields that the client stands in for, with their values.
    stand_ins: Vec<(String, String)>,
}

impl<'a> Rules<'a> {
    pub fn new(selection: Selection<'a>) -> Self {
        let config = selection.config;
        let clients = config.quotas().iter().map(|quota| &quota.client);
        let parts = clients.chain(&config.client).flat_map(|it| &it.parts);
        let mut names = Vec::from_iter(parts.map(|part| &*part.sources));
        names.retain(|sources| sources.iter().all(|source| field(source).is_some()));
        names.dedup();
        let mut lacking: Vec<&Source> = Vec::new();
        for source in config.sources().filter(|&it| field(it).is_some()) {
            // The log's own `class` and its client stand in for these.
            let has_other = Some(source) == config.class.source.as_ref()
                || names.iter().any(|sources| sources.contains(source));
            if !has_other && !lacking.contains(&source) {
                lacking.push(source);
            }
        }
        Self {
            config,
            selection,
            hasher: ClientHasher::seeded([0; 16]),
            names,
            lacking,
            has_hosts: false,
            has_paths: None,
            domain: common_domain(selection),
            doubts: BTreeMap::new(),
        }
    }

    /// What the config reads and the log lacks, so that no request had it.
    pub fn lacking(&self) -> Vec<String> {
        let config = self.config;
        let scopes = config.budgets.iter().map(|it| &it.scope);
        let mut scopes = scopes.chain(config.quotas().iter().map(|it| &it.scope));
        let lacks_path =
            self.has_paths == Some(false) && scopes.any(|scope| !scope.paths.is_empty());
        let sources = self.lacking.iter().map(ToString::to_string);
        sources
            .chain(lacks_path.then(|| "path".to_owned()))
            .collect()
    }

    /// What a reader must know of the clients of a `quota`, or with `None` of the budgets.
    pub fn doubts(&self, quota: Option<usize>) -> Vec<String> {
        let doubts = self.doubts.get(&quota).into_iter().flatten();
        doubts
            .map(|(doubt, count)| format!("{doubt}: {count}"))
            .collect()
    }

    pub fn apply(&mut self, entry: &Entry<'_>, client: Option<&Client>) -> Result<Request, Skip> {
        let authority = self.authority(entry)?;
        let has = |source: &Source| field(source).is_some_and(|name| entry.has_header(&name));
        self.lacking.retain(|source| !has(source));
        self.names.retain(|sources| !sources.iter().any(has));
        self.has_paths = self.has_paths.max(Some(entry.has_path()));
        let name = client.map(|client| &*client.name);
        let stand_in = |sources: &&[Source]| {
            let (source, client) = (&sources[0], name?);
            let value = match source.kind() {
                Kind::Cookie(name) => format!("{name}={client}"),
                _ => client.to_owned(),
            };
            Some((field(source)?, value))
        };
        let logged = Logged {
            authority,
            entry,
            stand_ins: self.names.iter().filter_map(stand_in).collect(),
            client: name,
        };
        let mut request = Request::read(self.config, &self.hasher, &logged);
        if !request.is_covered() {
            return Err(Skip::NoBudget(authority.to_owned()));
        }
        let is_replayed = |claim: BudgetClaim| self.selection.replays(claim.budget);
        // A quota that it spends may be one that the selected budget's requests need.
        if request.quotas.is_empty() && !request.claim.is_some_and(is_replayed) {
            return Err(Skip::OtherBudget);
        }
        if request.quotas.is_empty() && request.claim.is_some_and(|it| it.cost.is_none()) {
            return Err(Skip::Exempt);
        }
        // `class` may hold what the rules look at, or what the filter has made of that.
        let is_high = entry.get(&["class"]).is_some_and(|class| {
            class.eq_ignore_ascii_case(Class::High.name())
                || self.config.class.is_high(class.as_bytes())
        });
        if let Some(claim) = &mut request.claim
            && is_high
            && self.config.class.has_classes()
        {
            claim.class = Class::High;
        }
        self.note_doubts(&request, client);
        Ok(request)
    }

    fn note_doubts(&mut self, request: &Request, logged: Option<&Client>) {
        let of_quotas = request.quotas.iter().map(|claim| {
            let rule = &self.config.quotas()[claim.quota].client;
            (Some(claim.quota), rule, claim.tab.client)
        });
        let of_budget = self.config.client.as_ref().zip(request.client);
        for (key, rule, id) in of_quotas.chain(of_budget.map(|(rule, id)| (None, rule, id))) {
            let lacks = |source: &&Source| {
                self.lacking.contains(source) || self.names.iter().any(|it| it.contains(source))
            };
            let doubt = match (id, rule.sources().find(lacks).zip(logged)) {
                (ClientId::Nobody, _) => "with no client, so counted as one".to_owned(),
                (_, Some((source, Client { field, .. }))) => {
                    format!("with {field} standing in for the {source}, which the log lacks")
                }
                (_, None) => continue,
            };
            *self
                .doubts
                .entry(key)
                .or_default()
                .entry(doubt)
                .or_default() += 1;
        }
    }

    /// The entry's host, or else a domain of the budget that it must be for.
    fn authority<'e>(&mut self, entry: &'e Entry<'_>) -> Result<&'e str, Skip>
    where
        'a: 'e,
    {
        let (host, name) = (entry.host(), entry.get(&["budget"]));
        self.has_hosts |= host.is_some() || entry.has(&["budget"]);
        match (host, name) {
            (Some(host), _) => Ok(host),
            (_, Some(name)) => {
                let budget = traffic::budget(self.config, name).ok();
                // A wildcard matches itself, and nothing matches it better.
                let first = budget.and_then(|budget| self.config.budgets[budget].domains.first());
                first.map(String::as_str).ok_or_else(|| Skip::NoBudget(name.to_owned()))
            }
            _ if self.has_hosts => Ok(""),
            _ => self.domain.ok_or_else(|| {
                let or = match self.selection.only {
                    None if !self.config.budgets.is_empty() => "name one budget with --budget, or ",
                    _ => "",
                };
                Skip::Fatal(anyhow!(
                    "the log names no host, and the config is for several; {or}name the field that has \
                     the host with --field host=NAME"
                ))
            }),
        }
    }
}

/// A domain of the budget that is selected, or else one that all the budgets have, or all the quotas if
/// there is no budget.
fn common_domain(selection: Selection<'_>) -> Option<&str> {
    let Selection { config, only } = selection;
    if let Some(first) = only.and_then(|only| config.budgets[only].domains.first()) {
        return Some(first);
    }
    let budgets = (config.budgets.iter().zip(0..)).filter(|&(_, index)| selection.shows(index));
    let mut lists = Vec::from_iter(budgets.map(|(budget, _)| &budget.domains));
    lists.retain(|domains| !domains.is_empty());
    if lists.is_empty() {
        lists.extend(config.quotas().iter().map(|quota| &quota.domains));
    }
    let mut candidates = lists.first()?.iter();
    candidates
        .find(|domain| lists.iter().all(|list| list.contains(domain)))
        .map(String::as_str)
}

/// The field of a log that a source is read from, unless every format has what it needs.
fn field(source: &Source) -> Option<String> {
    match source.kind() {
        Kind::Metadata(path) => path.last().map(|key| field_name(key)),
        Kind::Header(name) | Kind::AddressHeader(name, _) => Some(field_name(name)),
        Kind::Cookie(_) => Some("cookie".to_owned()),
        _ => None,
    }
}

impl Facts for Logged<'_> {
    fn values(&self, name: &str) -> impl Iterator<Item = &[u8]> {
        let field = field_name(name);
        let value = match name {
            ":authority" => Some(self.authority),
            ":method" => Some(self.entry.method()),
            ":path" => Some(self.entry.path()),
            _ => self.entry.header(&field),
        };
        let stand_ins = self.stand_ins.iter().filter(move |it| it.0 == field);
        let stand_ins = stand_ins.map(|(_, value)| value.as_str());
        value.into_iter().chain(stand_ins).map(str::as_bytes)
    }

    fn metadata(&self, path: &[String]) -> Option<Vec<u8>> {
        self.values(path.last()?).next().map(Vec::from)
    }

    /// A client that the log gives by a name or a number has an IPv6 network of its own.
    fn address(&self) -> Option<IpAddr> {
        let client = self.client?;
        let made_up = || Ipv6Addr::from_bits(rng_of(client).random()).into();
        Some(client.parse().unwrap_or_else(|_| made_up()))
    }
}
