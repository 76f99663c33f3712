//! Gives each entry its budget, class, cost, client and quotas, by the filter's own rules.

use std::borrow::Cow;
use std::net::{IpAddr, Ipv6Addr};
use std::ops::Deref;

use anyhow::anyhow;
use rand::Rng;
use tidegate_filter::{Facts, Request};
use tidegate_protocol::config::{Budget, Config};
use tidegate_protocol::{Class, ClientHasher};

use super::placement::rng_of;
use super::read::{Entry, field_name};
use super::tally::Skip;
use crate::simulate::fleet::traffic;

pub struct Rules<'a> {
    config: &'a Config,
    only: Option<usize>,
    hasher: ClientHasher,
    /// The fields that name a client. In a log that has none of them, its own client stands in.
    client_fields: Vec<String>,
    /// Once a line has named a host or a budget, one that does not is the odd one out.
    has_hosts: bool,
}

/// An entry as the filter would have seen it. A header or a metadata key is the field of its name.
struct Logged<'a> {
    authority: &'a str,
    entry: &'a Entry<'a>,
    client: Option<Cow<'a, str>>,
    client_fields: &'a [String],
}

impl<'a> Rules<'a> {
    pub fn new(config: &'a Config, only: Option<usize>) -> Self {
        let clients = config.quotas().iter().map(|quota| &quota.client);
        let by_key = clients
            .chain(config.client.as_ref())
            .filter(|it| !it.address);
        let names = by_key.flat_map(|it| [it.metadata.iter().flatten().last(), it.header.as_ref()]);
        Self {
            config,
            only,
            hasher: ClientHasher::seeded([0; 16]),
            client_fields: names.flatten().map(|name| field_name(name)).collect(),
            has_hosts: false,
        }
    }

    pub fn apply(&mut self, entry: &Entry<'_>) -> Result<Request, Skip> {
        let authority = self.authority(entry)?;
        let logged = Logged {
            authority,
            entry,
            client: entry.client(),
            client_fields: &self.client_fields,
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

impl Facts for Logged<'_> {
    fn values(&self, name: &str) -> impl Iterator<Item = &[u8]> {
        let value = match name {
            ":authority" => Some(self.authority),
            ":method" => Some(self.entry.method()),
            ":path" => Some(self.entry.path()),
            name => self.field(&field_name(name)),
        };
        value.map(str::as_bytes).into_iter()
    }

    fn metadata(&self, path: &[String]) -> Option<impl Deref<Target = [u8]>> {
        self.values(path.last()?).next()
    }

    /// A client that the log gives by a name or a number has an IPv6 network of its own.
    fn address(&self) -> Option<IpAddr> {
        let client = self.client.as_deref()?;
        let made_up = || Ipv6Addr::from_bits(rng_of(client).random()).into();
        Some(client.parse().unwrap_or_else(|_| made_up()))
    }
}

impl Logged<'_> {
    fn field(&self, name: &str) -> Option<&str> {
        let (entry, mut fields) = (self.entry, self.client_fields.iter());
        if fields.clone().any(|field| field == name) && !fields.any(|field| entry.has(&[field])) {
            return self.client.as_deref();
        }
        entry.get(&[name])
    }
}
