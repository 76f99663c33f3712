//! Clients of a quota, as they would try a [`Fleet`].

use std::net::SocketAddr;

use anyhow::Result;

use crate::http::{self, Reply, Request};
use crate::{Fleet, Load, wait_until};

/// Sends one request for a `domain` from a `client`, which is named in [`Load::CLIENT`].
pub fn send(proxy: SocketAddr, domain: &str, client: &str) -> Result<Reply> {
    let request = Request::get("/").header("host", domain);
    http::send(proxy, request.header(Load::CLIENT, client))
}

/// How many of so many such `requests`, one after another, are admitted.
pub fn admitted(proxy: SocketAddr, domain: &str, client: &str, requests: usize) -> Result<usize> {
    let is_admitted = |_| Ok(usize::from(send(proxy, domain, client)?.status == 200));
    (0..requests).map(is_admitted).sum()
}

/// The same, of one request for each of some `clients`, all at once. So many connections can
/// overflow the origin's backlog, and a request that then gets a 503 was admitted all the same.
pub fn admitted_at_once(
    proxy: SocketAddr,
    domain: &str,
    clients: impl Iterator<Item = usize>,
) -> Result<usize> {
    let request = |client| Request::get(format!("http://{domain}/")).header(Load::CLIENT, client);
    let statuses = http::send_at_once(proxy, clients.map(request).collect())?;
    Ok(statuses.iter().filter(|&&status| status != 429).count())
}

impl Fleet {
    /// Waits until every endpoint knows that so many `clients` have spent some of a `quota`.
    pub fn until_all_know(&self, quota: &str, clients: usize) -> Result<()> {
        wait_until(
            &format!("every endpoint to know of {clients} clients"),
            || {
                let statuses = self.statuses()?;
                let mut quotas = statuses
                    .iter()
                    .map(|it| it.quotas.iter().find(|it| it.name == quota));
                Ok(quotas.all(|quota| quota.is_some_and(|it| it.clients == clients)))
            },
        )
    }

    /// Replaces a region's endpoint and then its proxies, as for an upgrade. The new endpoint first
    /// has to know of so many `clients` of a `quota`.
    pub fn redeploy(&mut self, region: usize, quota: &str, clients: usize) -> Result<()> {
        self.regions[region].endpoint.stop()?;
        self.regions[region].endpoint.start()?;
        self.until_all_know(quota, clients)?;
        let proxies = self.regions[region].proxies.drain(..).count();
        self.add_proxies(&vec![region; proxies], |_| ())
    }
}
