//! Polls the endpoint, and carries what it has to say to its peers and twins.

use std::convert::Infallible;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use hyper::Uri;
use tidegate_gossip::{Dispatch, Failure};
use tokio::sync::Semaphore;
use tokio::time::timeout;

use super::client::{Client, post};
use super::flags::Urls;
use super::limits::PATIENCE;
use super::shared::Shared;

/// The idle connections that are kept to each callee.
const CONNECTIONS: usize = 4;

pub struct Outbound {
    shared: Arc<Shared>,
    client: Client,
    /// The peers and then the twins, as a [`Dispatch`] counts them.
    callees: Vec<Callee>,
    peers: usize,
}

struct Callee {
    url: Uri,
    /// Held by the one call that may go on after its time is up.
    overtime: Semaphore,
}

impl Outbound {
    pub fn new(
        shared: Arc<Shared>,
        peers: &[Urls],
        twins: &[Urls],
        tls: rustls::ClientConfig,
    ) -> Self {
        let callee = |urls: &Urls| Callee {
            url: urls.for_peers.clone(),
            overtime: Semaphore::new(1),
        };
        Self {
            shared,
            client: Client::new(tls, CONNECTIONS),
            callees: peers.iter().chain(twins).map(callee).collect(),
            peers: peers.len(),
        }
    }

    /// Polls after each message, and whenever the endpoint asks to be woken.
    pub async fn run(self: Arc<Self>) -> Infallible {
        loop {
            let (dispatches, wake_in) = self
                .shared
                .with(|endpoint, now| (endpoint.poll(now), endpoint.wake_in(now)));
            for dispatch in dispatches {
                tokio::spawn(self.clone().deliver(dispatch));
            }
            timeout(Duration::from(wake_in), self.shared.news())
                .await
                .ok();
        }
    }

    async fn deliver(self: Arc<Self>, Dispatch { peer, body, ticket }: Dispatch) {
        let (shared, callee) = (&self.shared, &self.callees[peer]);
        let mut call = pin!(self.client.send(post(&callee.url), body.into()));
        let outcome = timeout(shared.epoch, &mut call).await;
        let late = outcome.is_err();
        let outcome = outcome.unwrap_or_else(|_| {
            let silence = format!("no answer within {:?}", shared.epoch);
            Err(Failure::Unreachable(silence))
        });
        if peer < self.peers {
            shared.counters.totals().sent.count(outcome.is_ok());
        }
        shared.tell(|endpoint, now| match outcome {
            Ok(reply) => endpoint.handle_reply(now, ticket, Ok(&reply)),
            Err(failure) => endpoint.handle_reply(now, ticket, Err(failure)),
        });
        // On a long link the handshakes alone may outlast an epoch. A call that is let finish
        // leaves its connection for the next one.
        if late && let Ok(_only_one) = callee.overtime.try_acquire() {
            timeout(PATIENCE, call).await.ok();
        }
    }
}
