//! A request, and what a config makes of it.

use std::net::IpAddr;

use tidegate_protocol::config::Config;
use tidegate_protocol::matching::{Facts, View};
use tidegate_protocol::{ClientHasher, ClientId};

/// A `GET /` of shop.example.com, unless its lines say otherwise. Each is `NAME=VALUE`. The name
/// `address` gives its address, and `a/b` that metadata, which is a list if it is repeated.
pub struct Request<'a>(pub &'a [&'a str]);

impl Request<'_> {
    pub fn budget<'c>(&self, config: &'c Config) -> &'c str {
        let budget = config.budget_for_request(&View::new(self));
        budget.map_or("none", |index| &config.budgets[index].name)
    }

    pub fn quotas(&self, config: &Config) -> Vec<usize> {
        config.quotas_for_request(&View::new(self))
    }

    /// Under the first quota.
    pub fn client(&self, config: &Config) -> ClientId {
        config.quotas()[0]
            .client
            .identify(&View::new(self), &hasher())
    }

    /// Under the first quota, as `REQUESTS/SECONDS+BURST`.
    pub fn limit(&self, config: &Config) -> String {
        match config.quotas()[0].limit_for(&View::new(self)).0 {
            None => "unlimited".to_owned(),
            Some(limit) if limit.blocks() => "blocked".to_owned(),
            Some(it) => format!(
                "{}/{}+{}",
                it.window.requests, it.window.seconds, it.allowance.burst
            ),
        }
    }
}

pub fn hasher() -> ClientHasher {
    ClientHasher::seeded([7; 16])
}

impl Facts for Request<'_> {
    fn values(&self, name: &str) -> impl Iterator<Item = &[u8]> {
        let usual = &[":method=GET", ":authority=shop.example.com", ":path=/"];
        let lines = self
            .0
            .iter()
            .chain(usual)
            .filter_map(|line| line.split_once('='));
        lines.filter_map(move |(other, value)| (other == name).then_some(value.as_bytes()))
    }

    fn metadata(&self, path: &[String]) -> Option<Vec<u8>> {
        match Vec::from_iter(self.values(&path.join("/")))[..] {
            [] => None,
            [only] => Some(only.into()),
            ref items => {
                let lengths = items.iter().flat_map(|item| [item.len(), 0]);
                let numbers = [items.len()].into_iter().chain(lengths);
                let mut list = Vec::from_iter(numbers.flat_map(|it| (it as u32).to_le_bytes()));
                list.extend(items.iter().flat_map(|item| [item, &[0, 0][..]].concat()));
                Some(list)
            }
        }
    }

    fn address(&self) -> Option<IpAddr> {
        str::from_utf8(self.header("address")).ok()?.parse().ok()
    }
}
