//! Gives each entry its budget, class, cost, client and quotas, by the filter's own rules.

use std::borrow::Cow;
use std::net::{IpAddr, Ipv6Addr};

use anyhow::anyhow;
use rand::Rng;
use tidegate_filter::Request;
use tidegate_protocol::config::{Budget, Config};
use tidegate_protocol::matching::{Facts, Kind, Source};
use tidegate_protocol::{Class, ClientHasher};

use super::placement::rng_of;
use super::read::{Entry, field_name};
use super::tally::Skip;
use crate::simulate::fleet::traffic;

pub struct Rules<'a> {
    config: &'a Config,
    only: Option<usize>,
    hasher: ClientHasher,
    /// For each part of a client that has no address, its sources. In a log that has none of
    /// them, the log's own client stands in for the first.
    names: Vec<&'a [Source]>,
    /// What conditions, tiers and stated rates read, and no line has had a field for so far.
    lacking: Vec<&'a Source>,
    /// Once a line has named a host or a budget, one that does not is the odd one out.
    has_hosts: bool,
}

/// An entry as the filter would have seen it. A header or a metadata key is the field of its name.
struct Logged<'a> {
    authority: &'a str,
    entry: &'a Entry<'a>,
    client: Option<Cow<'a, str>>,
    /// The fields that the client stands in for, with their values.
    stand_ins: Vec<(String, String)>,
}

impl<'a> Rules<'a> {
    pub fn new(config: &'a Config, only: Option<usize>) -> Self {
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
            only,
            hasher: ClientHasher::seeded([0; 16]),
            names,
            lacking,
            has_hosts: false,
        }
    }

    /// What the config reads and the log lacks, so that no request had it.
    pub fn lacking(&self) -> Vec<String> {
        self.lacking.iter().map(ToString::to_string).collect()
    }

    pub fn apply(&mut self, entry: &Entry<'_>) -> Result<Request, Skip> {
        let authority = self.authority(entry)?;
        let has = |source: &Source| field(source).is_some_and(|name| entry.has_header(&name));
        self.lacking.retain(|source| !has(source));
        let client = entry.client();
        let stand_in = |sources: &&[Source]| {
            let (source, client) = (&sources[0], client.as_deref()?);
            let value = match source.kind() {
                Kind::Cookie(name) => format!("{name}={client}"),
                _ => client.to_owned(),
            };
            (!sources.iter().any(has)).then_some((field(source)?, value))
        };
        let logged = Logged {
            authority,
            entry,
            stand_ins: self.names.iter().filter_map(stand_in).collect(),
            client,
        };
        let mut request = Request::read(self.config, &self.hasher, &logged);
        if !request.is_covered() {
            return Err(Skip::NoBudget(authority.to_owned()));
        }
        if self.only.is_some() && self.only != request.claim.map(|claim| claim.budget) {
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
        Ok(request)
    }

    /// The entry's host, or else a domain of the budget that it must be for.
    fn authority<'e>(&mut self, entry: &'e Entry<'_>) -> Result<&'e str, Skip>
    where
        'a: 'e,
    {
        let (host, name) = (entry.host(), entry.get(&["budget"]));
        self.has_hosts |= host.is_some() || entry.has(&["budget"]);
        let budget = match (host, name, self.only, self.config.budgets.len()) {
            (Some(host), ..) => return Ok(host),
            (_, Some(name), ..) => {
                traffic::budget(self.config, name).map_err(|_| Skip::NoBudget(name.to_owned()))?
            }
            _ if self.has_hosts => return Ok(""),
            (_, _, Some(only), _) => only,
            (.., 0) => return self.quotas_domain(),
            (.., 1) => 0,
            (.., count) => {
                return Err(Skip::Fatal(anyhow!(
                    "the log names no host, and the config has {count} budgets; name one with \
                     --budget"
                )));
            }
        };
        // A wildcard matches itself, and nothing matches it better.
        let Budget { domains, name, .. } = &self.config.budgets[budget];
        let first = domains.first().map(String::as_str);
        first.ok_or_else(|| Skip::NoBudget(name.clone()))
    }

    /// For a config with no budget, and a log that names no host.
    fn quotas_domain(&self) -> Result<&'a str, Skip> {
        let mut domains = self.config.quotas().iter().map(|quota| &*quota.domains[0]);
        let first = domains
            .next()
            .filter(|&first| domains.all(|it| it == first));
        first.ok_or_else(|| {
            Skip::Fatal(anyhow!(
                "the log names no host, and the quotas are for several; add a `host` column"
            ))
        })
    }
}

/// The field of a log that a source is read from, unless every format has what it needs.
fn field(source: &Source) -> Option<String> {
    match source.kind() {
        Kind::Metadata(path) => path.last().map(|key| field_name(key)),
        Kind::Header(name) => Some(field_name(name)),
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
        let client = self.client.as_deref()?;
        let made_up = || Ipv6Addr::from_bits(rng_of(client).random()).into();
        Some(client.parse().unwrap_or_else(|_| made_up()))
    }
}
