//! The clients to which a quota does not apply.

use std::net::IpAddr;

use hashbrown::HashSet;
use ipnet::{IpNet, Ipv6Net};

use super::error::{Checked, Quoted, Within, refuse};
use super::{Client, domain};
use crate::limits;

/// Networks, and values of the header or metadata that names a client.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Exceptions {
    /// An IPv4 network is kept as its IPv4-mapped one, so that either spelling of an address is in it.
    networks: Vec<Ipv6Net>,
    keys: HashSet<Box<[u8]>>,
}

impl Exceptions {
    pub(super) fn check(written: &[String], client: &Client) -> Checked<Self> {
        let mut exceptions = Self::default();
        for (index, item) in written.iter().enumerate() {
            exceptions.add(item.trim(), client).within(index)?;
        }
        if exceptions.networks.len() > limits::NETWORKS {
            refuse!(
                "there are over {} addresses and networks; use wider ones",
                limits::NETWORKS
            );
        }
        Ok(exceptions)
    }

    /// Whether a request's address matters.
    pub fn has_networks(&self) -> bool {
        !self.networks.is_empty()
    }

    /// Whether a network has that address.
    pub fn has_address(&self, address: IpAddr) -> bool {
        let address = mapped(address.into());
        self.networks.iter().any(|it| it.contains(&address))
    }

    /// Whether that value is listed.
    pub fn has_key(&self, key: &[u8]) -> bool {
        self.keys.contains(key)
    }

    fn add(&mut self, item: &str, client: &Client) -> Checked<()> {
        let shown = Quoted(item);
        if let Some(network) = network(item)? {
            self.networks.push(mapped(network));
        } else if client.header.is_none() && client.metadata.is_none() {
            refuse!(
                "{shown} is not an address or a network, and clients here have no keys; write \
                 one like 192.0.2.7, 10.0.0.0/8 or 2001:db8::/32"
            );
        } else if client.is_by_host() && client.metadata.is_none() {
            let host = domain::canonical(item)?;
            if host.starts_with('*') {
                refuse!("{shown} has a wildcard; list each host, or narrow `domains`");
            }
            self.keys.insert(host.as_bytes().into());
        } else if item.is_empty() || item.contains(',') && client.metadata.is_none() {
            refuse!("{shown} can never match; list each key on its own, as in [alice, bob]");
        } else {
            self.keys.insert(item.as_bytes().into());
        }
        Ok(())
    }
}

/// `None` if it does not look like one, and so is a key.
fn network(written: &str) -> Checked<Option<IpNet>> {
    let (shown, (address, length)) = (Quoted(written), written.split_once('/').unzip());
    let address = address.unwrap_or(written);
    let parsed = domain::ipv6(address).map(IpAddr::from);
    let Some(host) = parsed.or_else(|| address.parse().ok()).map(IpNet::from) else {
        let is_numeric = |c: char| c.is_ascii_digit() || ".*, /".contains(c);
        if written.matches('.').count() >= 2 && written.chars().all(is_numeric) {
            refuse!(
                "{shown} is not an address or a network; write one like 192.0.2.7 or 10.0.0.0/8"
            );
        }
        return Ok(None);
    };
    let most = host.max_prefix_len();
    let length = length.map_or(Some(most), |length| length.trim().parse().ok());
    match length.and_then(|length| IpNet::new(host.addr(), length).ok()) {
        Some(network) => Ok(Some(network.trunc())),
        None => refuse!("{shown} is not a network; end it with a length from /0 to /{most}"),
    }
}

fn mapped(network: IpNet) -> Ipv6Net {
    match network {
        IpNet::V4(it) => Ipv6Net::new_assert(it.addr().to_ipv6_mapped(), it.prefix_len() + 96),
        IpNet::V6(it) => it,
    }
}
