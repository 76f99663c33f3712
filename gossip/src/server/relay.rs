//! A standby's way to the twin that serves, for the calls that reach the wrong one of the two.

use std::sync::Arc;

use bytes::Bytes;
use hyper::Uri;
use tokio::sync::Semaphore;
use tokio::time::timeout;

use super::client::{Client, post};
use super::flags::Urls;
use super::limits::RELAYS;
use super::shared::Shared;

/// Marks a call that a twin has passed on. It goes no further, wherever the `--twin` URLs lead.
pub const RELAYED: &str = "x-tidegate-relayed";

pub struct Relay {
    shared: Arc<Shared>,
    client: Client,
    twins: Vec<Urls>,
    places: Semaphore,
}

impl Relay {
    pub fn new(shared: Arc<Shared>, twins: Vec<Urls>, tls: rustls::ClientConfig) -> Self {
        Self {
            shared,
            client: Client::new(tls, RELAYS),
            twins,
            places: Semaphore::new(RELAYS),
        }
    }

    /// The twin's reply to a `call`, from the one of its URLs that `route` picks. `None` if this
    /// endpoint is to answer: it is no standby, or its twin has not.
    pub async fn pass_on(&self, call: &Bytes, route: fn(&Urls) -> &Uri) -> Option<Bytes> {
        let twin = self
            .shared
            .with(|endpoint, now| endpoint.relay(now, call))?;
        let head = post(route(&self.twins[twin])).header(RELAYED, "1");
        let passing = async {
            let _place = self.places.acquire().await;
            self.client.send(head, call.clone()).await.ok()
        };
        // Soon enough that the caller is still waiting for the answer from here.
        let reply = timeout(self.shared.epoch / 4, passing).await.ok().flatten();
        self.shared.counters.totals().relayed.count(reply.is_some());
        reply
    }
}
