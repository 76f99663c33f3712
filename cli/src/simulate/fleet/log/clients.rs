//! Who each request is from, and which of the log's fields has said so.

use std::collections::BTreeMap;
use std::fmt;
use std::net::SocketAddr;

use serde::Serialize;

use super::read::{Entry, field_name};

const FORWARDED: &str = "x-forwarded-for";
/// Envoy's name for the address that it has trusted.
const TRUSTED: &str = "downstream_remote_address";
/// Surest first: what the server has taken for the client, and then the other end of the connection.
const FIELDS: [&str; 11] = [
    "client",
    "client_id",
    "client_ip",
    "request.client_ip",
    "ClientHost",
    TRUSTED,
    "remote_addr",
    "remote_ip",
    "request.remote_ip",
    "ClientAddr",
    "ip",
];

#[derive(Serialize)]
pub struct Clients {
    #[serde(skip)]
    fields: [(&'static str, String); FIELDS.len()],
    /// How many balancers are in front, if that has been said.
    trusted_hops: Option<usize>,
    /// How many requests have had their client from each field.
    taken_from: BTreeMap<&'static str, u64>,
    /// How many of them have a forwarded address that no server has judged, and that was not used.
    with_forwarded_address: u64,
}

/// One request's.
pub struct Client {
    /// It stays the same between one client's requests, which a port does not.
    pub name: String,
    pub field: &'static str,
    has_unused_hop: bool,
}

impl Clients {
    pub fn new(trusted_hops: Option<usize>) -> Self {
        Self {
            fields: FIELDS.map(|name| (name, field_name(name))),
            trusted_hops,
            taken_from: BTreeMap::new(),
            with_forwarded_address: 0,
        }
    }

    /// Anyone can write the start of `x-forwarded-for`, so its hops are counted from the end, as Envoy does.
    pub fn find(&self, entry: &Entry<'_>) -> Option<Client> {
        let mut fields = self.fields.iter();
        let own = fields
            .find_map(|(field, name)| Some((*field, entry.get(&[name])?.rsplit(',').next()?)));
        let forwarded = entry.header("xforwardedfor");
        let hops = forwarded.into_iter().flat_map(|list| list.rsplit(','));
        // Envoy has added the other end of the connection to the header by the time that it logs that.
        let peer = own.filter(|&(field, _)| field != TRUSTED);
        let mut chain = peer.into_iter().chain(hops.map(|hop| (FORWARDED, hop)));
        let (field, text) = match self.trusted_hops {
            Some(hops) => chain.clone().nth(hops).or(own).or(chain.next()),
            None => own.or(chain.next()),
        }?;
        let (text, is_judged) = (text.trim(), self.trusted_hops.is_some() || field == TRUSTED);
        Some(Client {
            name: (text.parse::<SocketAddr>())
                .map_or_else(|_| text.to_owned(), |it| it.ip().to_string()),
            field,
            has_unused_hop: !is_judged && forwarded.is_some_and(|list| list != text),
        })
    }

    /// Notes that a request of that `client` is replayed.
    pub fn count(&mut self, client: &Client) {
        *self.taken_from.entry(client.field).or_default() += 1;
        self.with_forwarded_address += u64::from(client.has_unused_hop);
    }
}

impl fmt::Display for Clients {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (&field, count) in &self.taken_from {
            let hop = match self.trusted_hops.filter(|_| field == FORWARDED) {
                Some(hops) => format!(", by --trusted-hops {hops}"),
                None if field == FORWARDED => ", its last hop".to_owned(),
                None => String::new(),
            };
            writeln!(f, "  with a client from {field}{hop}: {count}")?;
        }
        match self.with_forwarded_address {
            0 => Ok(()),
            count => writeln!(
                f,
                "  with another address in {FORWARDED}: {count}; behind one balancer, give --trusted-hops 1"
            ),
        }
    }
}
