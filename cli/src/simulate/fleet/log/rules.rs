//! Gives each entry its budget, class and cost, by the filter's own rules.

use anyhow::anyhow;
use tidegate_filter::{Facts, Request};
use tidegate_protocol::Class;
use tidegate_protocol::config::{Budget, Config};

use super::read::{Entry, field_name};
use super::tally::Skip;
use crate::simulate::fleet::traffic;

pub struct Rules<'a> {
    config: &'a Config,
    only: Option<usize>,
    /// Once a line has named a host or a budget, one that does not is the odd one out.
    has_hosts: bool,
}

/// An entry as the filter would have seen it. A header or a metadata key is the field of its name.
struct Logged<'a> {
    authority: &'a str,
    entry: &'a Entry<'a>,
}

impl<'a> Rules<'a> {
    pub fn new(config: &'a Config, only: Option<usize>) -> Self {
        Self {
            config,
            only,
            has_hosts: false,
        }
    }

    /// The budget's index, the class and the cost.
    pub fn apply(&mut self, entry: &Entry<'_>) -> Result<(usize, Class, u32), Skip> {
        let authority = self.authority(entry)?;
        let request = Request::read(self.config, &Logged { authority, entry })
            .ok_or_else(|| Skip::NoBudget(authority.to_owned()))?;
        if self.only.is_some_and(|only| only != request.budget) {
            return Err(Skip::OtherBudget);
        }
        let cost = request.cost.ok_or(Skip::Exempt)?;
        // `class` may hold what the rules look at, or what the filter has made of that.
        let is_high = entry.get(&["class"]).is_some_and(|class| {
            class.eq_ignore_ascii_case(Class::High.name())
                || self.config.class.is_high(class.as_bytes())
        });
        let class = if is_high { Class::High } else { request.class };
        Ok((request.budget, class, cost))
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
}

impl Facts for Logged<'_> {
    fn header(&self, name: &str) -> Option<Vec<u8>> {
        let value = match name {
            ":authority" => self.authority,
            ":method" => self.entry.method(),
            ":path" => self.entry.path(),
            name => self.entry.get(&[&field_name(name)])?,
        };
        Some(value.into())
    }

    fn joined_header(&self, name: &str) -> Option<Vec<u8>> {
        self.header(name)
    }

    fn metadata(&self, path: &[String]) -> Option<Vec<u8>> {
        self.header(path.last()?)
    }
}
