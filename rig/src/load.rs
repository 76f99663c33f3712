//! Open-loop load: requests leave on schedule, whether or not earlier ones have been answered.

use std::net::SocketAddr;
use std::ops::Range;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use bytes::Bytes;
use http_body_util::{BodyExt, Empty};
use hyper::{Request, StatusCode};
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::TokioExecutor;
use tidegate_protocol::Class;
use tokio::sync::Semaphore;
use tokio::time::{interval, timeout};

use crate::http::TIMEOUT;
use crate::runtime::{RUNTIME, Task};
use crate::{Outcome, Sample, Samples};

/// A stalled proxy must not use up this process's sockets. A request that would be one too many is
/// never sent, and so is not counted as demand.
const IN_FLIGHT: u32 = 48;

/// Sends requests for one domain, and keeps a [`Sample`] of each.
#[derive(Clone, Debug)]
pub struct Load {
    domain: Arc<str>,
    samples: Arc<Mutex<Vec<Sample>>>,
}

/// Evenly paced requests of one class to one proxy. Dropping it stops them and awaits their answers.
#[derive(Debug)]
#[must_use = "a stream stops when it is dropped"]
pub struct Stream {
    pacer: Option<Task>,
    in_flight: Arc<Semaphore>,
}

impl Load {
    /// Load that names `domain` as its host, and its class in `x-traffic-class`.
    pub fn new(domain: &str) -> Self {
        Self {
            domain: domain.into(),
            samples: Arc::default(),
        }
    }

    /// Starts sending to `proxy`.
    ///
    /// # Panics
    /// If `per_second` is not positive.
    pub fn stream(&self, proxy: SocketAddr, class: Class, per_second: f64) -> Stream {
        let gap = Duration::from_secs_f64(per_second.recip());
        let in_flight = Arc::new(Semaphore::new(IN_FLIGHT as usize));
        let (load, slots) = (self.clone(), Arc::clone(&in_flight));
        let pacer = Task::spawn(async move {
            let mut connector = HttpConnector::new();
            connector.set_nodelay(true);
            let client = Client::builder(TokioExecutor::new()).build(connector);
            let mut schedule = interval(gap);
            loop {
                schedule.tick().await;
                if let Ok(slot) = Arc::clone(&slots).try_acquire_owned() {
                    let (load, client) = (load.clone(), client.clone());
                    tokio::spawn(async move {
                        load.sample(&client, proxy, class).await;
                        drop(slot);
                    });
                }
            }
        });
        Stream {
            pacer: Some(pacer),
            in_flight,
        }
    }

    /// Every request that has ended so far, in the order of their ends.
    pub fn samples(&self) -> Samples {
        let samples = self.samples.lock().expect("no holder panics");
        samples.iter().copied().collect()
    }

    /// The requests that ended in `period`.
    pub fn during(&self, period: &Range<Instant>) -> Samples {
        let samples = self.samples.lock().expect("no holder panics");
        let index = |moment| samples.partition_point(|sample| sample.ended < moment);
        samples[index(period.start)..index(period.end)]
            .iter()
            .copied()
            .collect()
    }

    async fn sample(
        &self,
        client: &Client<HttpConnector, Empty<Bytes>>,
        proxy: SocketAddr,
        class: Class,
    ) {
        let exchange = async {
            let request = Request::get(format!("http://{proxy}/"))
                .header("host", &*self.domain)
                .header("x-traffic-class", class.name())
                .body(Empty::new())?;
            let (head, body) = client.request(request).await?.into_parts();
            body.collect().await?;
            anyhow::Ok(head.status)
        };
        let sent = Instant::now();
        let outcome = match timeout(TIMEOUT, exchange).await {
            Ok(Ok(StatusCode::OK)) => Outcome::Admitted,
            Ok(Ok(StatusCode::TOO_MANY_REQUESTS)) => Outcome::Refused,
            _ => Outcome::Failed,
        };
        // Reading the clock under the lock keeps the samples in order.
        let mut samples = self.samples.lock().expect("no holder panics");
        samples.push(Sample {
            proxy,
            class,
            sent,
            ended: Instant::now(),
            outcome,
        });
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        self.pacer = None;
        drop(RUNTIME.block_on(self.in_flight.acquire_many(IN_FLIGHT)));
        self.in_flight.close();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Origin, Port, wait_until};

    fn samples_from(server: SocketAddr) -> Samples {
        let load = Load::new("shop.example.com");
        let stream = load.stream(server, Class::High, 200.0);
        wait_until("answers", || Ok(load.samples().tally().demand() >= 20)).unwrap();
        drop(stream);
        load.samples()
    }

    #[test]
    fn every_request_that_reaches_the_origin_has_a_sample() {
        let origin = Origin::start().unwrap();
        let samples = samples_from(origin.address());
        assert_eq!(samples.of(Class::High).tally().admitted, origin.received());
        assert_eq!(samples.tally().demand(), origin.received());
    }

    #[test]
    fn a_dead_proxy_neither_admits_nor_refuses() {
        let nobody = Port::reserve().unwrap();
        let tally = samples_from(nobody.address()).tally();
        assert_eq!(tally.failed, tally.demand());
    }
}
