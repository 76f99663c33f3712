//! Open-loop load: requests leave on schedule, whether or not earlier ones have been answered.

use std::iter::successors;
use std::net::{Ipv4Addr, SocketAddr};
use std::ops::{Range, RangeInclusive};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper::{Request, Response, StatusCode};
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::TokioExecutor;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use tidegate_protocol::Class;
use tokio::sync::Semaphore;
use tokio::task::JoinSet;
use tokio::time::{interval, sleep, sleep_until, timeout};

use crate::http::{Builder, TIMEOUT, connect_http2};
use crate::runtime::{RUNTIME, Task};
use crate::{Outcome, Sample, Samples};

/// A stalled proxy must not use up this process's sockets. A request or page that would be one too
/// many is never sent, and so is not counted as demand.
const IN_FLIGHT: u32 = 48;

/// The requests in a page, which leave at random within the spread.
const PAGE: RangeInclusive<u32> = 24..=45;
const PAGE_SPREAD: Duration = Duration::from_millis(300);

type Connections = Client<HttpConnector, Full<Bytes>>;

/// Sends requests for one domain, and keeps a [`Sample`] of each.
#[derive(Clone, Debug)]
pub struct Load {
    domain: Arc<str>,
    samples: Arc<Mutex<Vec<Sample>>>,
    clients: Option<Arc<Clients>>,
}

/// Those who send a part of a load, and the whole.
#[derive(Debug)]
struct Clients {
    numbers: Vec<u32>,
    turn: AtomicUsize,
    whole: Load,
}

/// Requests of one class to one proxy. Dropping it stops them and awaits their answers.
#[derive(Debug)]
#[must_use = "a stream stops when it is dropped"]
pub struct Stream {
    pacer: Option<Task>,
    in_flight: Arc<Semaphore>,
}

impl Load {
    /// The header in which a [part](Self::from_clients) of a load names its clients.
    pub const CLIENT: &str = "x-client";

    /// Load that names `domain` as its host, and its class in `x-traffic-class`.
    pub fn new(domain: &str) -> Self {
        Self {
            domain: domain.into(),
            samples: Arc::default(),
            clients: None,
        }
    }

    /// A part of this load, whose samples are in both. The clients of those `numbers` take turns,
    /// each with a request or a page. A number is also the client's address in `x-forwarded-for`.
    pub fn from_clients(&self, numbers: impl IntoIterator<Item = u32>) -> Self {
        let clients = Clients {
            numbers: numbers.into_iter().collect(),
            turn: AtomicUsize::new(0),
            whole: self.clone(),
        };
        Self {
            clients: Some(clients.into()),
            ..Self::new(&self.domain)
        }
    }

    /// Starts sending evenly paced requests to `proxy`.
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
                        load.single(&client, proxy, class).await;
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

    /// Starts sending page loads to `proxy`, as Poisson arrivals that `seed` decides. Each is 24 to
    /// 45 requests within 300 ms, on a connection of its own. `per_second` counts requests.
    pub fn pages(&self, proxy: SocketAddr, class: Class, per_second: f64, seed: u64) -> Stream {
        let mean_gap = f64::from(PAGE.start() + PAGE.end()) / 2.0 / per_second;
        let in_flight = Arc::new(Semaphore::new(IN_FLIGHT as usize));
        let (load, slots) = (self.clone(), Arc::clone(&in_flight));
        let pacer = Task::spawn(async move {
            let (mut rng, mut next) = (Pcg64Mcg::seed_from_u64(seed), Instant::now());
            loop {
                next += Duration::from_secs_f64(-mean_gap * (1.0 - rng.random::<f64>()).ln());
                sleep_until(next.into()).await;
                let size = rng.random_range(PAGE);
                let delays = (0..size).map(|_| PAGE_SPREAD.mul_f64(rng.random()));
                let page = load.clone().page(proxy, class, delays.collect());
                if let Ok(slot) = Arc::clone(&slots).try_acquire_owned() {
                    tokio::spawn(async move {
                        page.await;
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

    async fn page(self, proxy: SocketAddr, class: Class, delays: Vec<Duration>) {
        let sender = timeout(TIMEOUT, connect_http2(proxy)).await;
        let sender = sender.ok().and_then(Result::ok);
        let client = self.next_client();
        let request = |delay| {
            let (load, sender) = (self.clone(), sender.clone());
            async move {
                sleep(delay).await;
                let request = Request::get(format!("http://{}/", load.domain));
                let send = async |request| {
                    Ok(sender
                        .context("no connection")?
                        .send_request(request)
                        .await?)
                };
                load.sample(proxy, (class, client), request, send).await;
            }
        };
        JoinSet::from_iter(delays.into_iter().map(request))
            .join_all()
            .await;
    }

    async fn single(&self, client: &Connections, proxy: SocketAddr, class: Class) {
        let request = Request::get(format!("http://{proxy}/")).header("host", &*self.domain);
        let send = async |request| Ok(client.request(request).await?);
        self.sample(proxy, (class, self.next_client()), request, send)
            .await;
    }

    fn next_client(&self) -> Option<u32> {
        let Clients { numbers, turn, .. } = self.clients.as_deref()?;
        let turn = turn.fetch_add(1, Ordering::Relaxed);
        Some(numbers[turn.checked_rem(numbers.len())?])
    }

    async fn sample(
        &self,
        proxy: SocketAddr,
        (class, client): (Class, Option<u32>),
        request: Builder,
        send: impl AsyncFnOnce(Request<Full<Bytes>>) -> Result<Response<Incoming>>,
    ) {
        let exchange = async {
            let mut request = request.header("x-traffic-class", class.name());
            if let Some(client) = client {
                let address = Ipv4Addr::from(client).to_string();
                request = (request.header(Self::CLIENT, client)).header("x-forwarded-for", address);
            }
            let (head, body) = send(request.body(Full::default())?).await?.into_parts();
            body.collect().await?;
            anyhow::Ok(head.status)
        };
        let sent = Instant::now();
        let outcome = match timeout(TIMEOUT, exchange).await {
            Ok(Ok(StatusCode::OK)) => Outcome::Admitted,
            Ok(Ok(StatusCode::TOO_MANY_REQUESTS)) => Outcome::Refused,
            _ => Outcome::Failed,
        };
        for load in successors(Some(self), |part| Some(&part.clients.as_ref()?.whole)) {
            // Reading the clock under the lock keeps the samples in order.
            let mut samples = load.samples.lock().expect("no holder panics");
            samples.push(Sample {
                proxy,
                class,
                sent,
                ended: Instant::now(),
                outcome,
            });
        }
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
