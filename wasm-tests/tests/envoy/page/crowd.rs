//! A fleet too large to run on one machine: one real region, whose 21 peers are played by the test.
//! They report every budget as busy, so the real filter and endpoint work on all of them.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread;
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result};
use serde_json::json;
use tidegate_allocator::Rate;
use tidegate_deploy::envoy::{Bootstrap, Cluster};
use tidegate_protocol::wire::{Call, Entry, Exchange, Heard, Keyring, Loan, Record};
use tidegate_protocol::{BudgetId, Digest, Epoch, RegionId, Span, Time};
use tidegate_rig::{Endpoint, Envoy, GOSSIP_CLUSTER, Launch, Port, bootstrap};

use crate::stage::artifacts;

/// The budget that [`FLOODED`] is flooded on.
pub const ATTACKED: &str = "site-0777.example.com";

const KEY: &str = "the key that the whole crowd has in common";
const OWN: &str = "eu-west-1";
const FLOODED: &str = "us-east-1";
/// The first does not hear the second.
const DEAF: (&str, &str) = ("sa-east-1", "af-south-1");
const REGIONS: &str = "af-south-1 ap-east-1 ap-northeast-1 ap-northeast-2 ap-northeast-3 \
    ap-south-1 ap-southeast-1 ap-southeast-2 ca-central-1 eu-central-1 eu-north-1 eu-south-1 \
    eu-west-1 eu-west-2 eu-west-3 il-central-1 me-south-1 sa-east-1 us-east-1 us-east-2 us-west-1 \
    us-west-2";
/// Each region's, in rpm.
const STAKE: u64 = 1_000;
const LOAN: u64 = 200;

/// The real region. The others fall silent when it is dropped.
pub struct Crowd {
    endpoint: Endpoint,
    _held: (Envoy, Port, Sender<()>),
}

impl Crowd {
    pub fn start() -> Result<Self> {
        let nowhere = Port::reserve()?;
        let mut endpoint = Endpoint::new(&artifacts().gossip, OWN, KEY)?;
        endpoint.peers = Vec::from_iter(peers().map(|peer| (peer.into(), nowhere.address())));
        endpoint.start()?;

        let budgets = budgets().map(|name| json!({ "domains": [name], "rpm": 22 * STAKE }));
        let config = json!({
            "region": OWN,
            "regions": Vec::from_iter(REGIONS.split(' ')),
            "gossip": { "cluster": GOSSIP_CLUSTER, "expected_proxies": 1 },
        "class": { "trusted": true },
            "budgets": Vec::from_iter(budgets),
        });
        let bootstrap = Bootstrap {
            gossip: Some(Cluster::new(GOSSIP_CLUSTER, endpoint.address())),
            ..bootstrap(&artifacts().module, &config, nowhere.address())
        };
        let launch = Launch::new(bootstrap.to_value().to_string()).env("TIDEGATE_KEY", KEY);
        let proxy = Envoy::start(&artifacts().envoy, &launch)?;

        let mut actor = Actor {
            address: endpoint.address(),
            keyring: Keyring::new("default", KEY, None)?,
            length: endpoint.epoch.into(),
            fingerprints: None,
        };
        let scripts = Vec::from_iter(peers().map(|peer| (peer, entries(peer))));
        let (alive, dropped) = mpsc::channel();
        thread::spawn(move || {
            while dropped.recv_timeout(actor.until_next_epoch()) == Err(RecvTimeoutError::Timeout) {
                for (peer, entries) in &scripts {
                    if let Err(error) = actor.speak_as(peer, entries) {
                        eprintln!("{peer} could not call: {error:#}");
                    }
                }
            }
        });
        Ok(Self {
            endpoint,
            _held: (proxy, nowhere, alive),
        })
    }

    pub fn admin(&self) -> SocketAddr {
        self.endpoint.admin()
    }
}

fn peers() -> impl Iterator<Item = &'static str> {
    REGIONS.split(' ').filter(|&region| region != OWN)
}

fn budgets() -> impl Iterator<Item = String> {
    (0..1_000).map(|i| format!("site-{i:04}.example.com"))
}

fn wall() -> Time {
    Time(0) + Span::from(SystemTime::UNIX_EPOCH.elapsed().unwrap())
}

/// Plays every peer.
struct Actor {
    address: SocketAddr,
    keyring: Keyring,
    length: Span,
    /// Of the config and of the weights, as the real region's records have them.
    fingerprints: Option<(Digest, Digest)>,
}

impl Actor {
    fn until_next_epoch(&self) -> Duration {
        ((Epoch::at(wall(), self.length) + 1).start(self.length) - wall()).into()
    }

    fn speak_as(&mut self, peer: &str, entries: &[Entry]) -> Result<()> {
        let heard = REGIONS
            .split(' ')
            .filter(|&other| other != peer && (peer, other) != DEAF);
        let heard = heard.map(|other| Heard {
            region: RegionId::of(other),
            directly: true,
        });
        let ((config, weights), sent) = (self.fingerprints.unzip(), wall());
        let record = Record {
            origin: RegionId::of(peer),
            epoch: Epoch::at(sent, self.length),
            config,
            weights,
            proxies: 5,
            hears: heard.collect(),
            entries: entries.to_vec(),
            outcomes: Default::default(),
        };
        let (call, receipt) = self.keyring.sign(&Exchange {
            from: record.origin,
            to: RegionId::of(OWN),
            serial: sent.0,
            sent,
            epoch_length: self.length,
            records: vec![record],
            ..Exchange::default()
        });
        let reply = self
            .keyring
            .verify_reply::<Exchange>(&self.post(&call)?, receipt)?;
        if let Some(own) = reply.exchange.records.first() {
            self.fingerprints = own.config.zip(own.weights);
        }
        Ok(())
    }

    fn post(&self, body: &[u8]) -> Result<Vec<u8>> {
        let mut stream = TcpStream::connect(self.address)?;
        let (path, length) = (Exchange::PATH, body.len());
        let head = format!("POST {path} HTTP/1.0\r\ncontent-length: {length}\r\n\r\n");
        stream.write_all(&[head.as_bytes(), body].concat())?;
        let mut reply = Vec::new();
        stream.read_to_end(&mut reply)?;
        let end = reply.windows(4).position(|bytes| bytes == b"\r\n\r\n");
        Ok(reply.split_off(end.context("no reply")? + 4))
    }
}

fn entries(peer: &str) -> Vec<Entry> {
    let mut entries = Vec::from_iter(budgets().zip(0..).map(|(name, i)| entry(peer, &name, i)));
    entries.sort_by_key(|entry| entry.budget);
    entries
}

/// What `peer` reports of the `i`th budget.
fn entry(peer: &str, budget: &str, i: u64) -> Entry {
    let high = 400 + (i * 37 + peer.bytes().map(u64::from).sum::<u64>()) % 300;
    let borrowed = LOAN * 20;
    let (best_effort, limit, lends) = match (budget == ATTACKED, peer == FLOODED) {
        (true, true) => (200_000, STAKE + borrowed, false),
        (true, false) => (100, STAKE - LOAN, true),
        (false, _) => (100, STAKE, false),
    };
    let loan = Loan {
        to: RegionId::of(FLOODED),
        rate: Rate::from_rpm(LOAN),
    };
    let rates = |best_effort| [high, best_effort].map(Rate::from_rpm).into();
    Entry {
        origin: None,
        budget: BudgetId::of(budget),
        busy: true,
        demand: rates(best_effort),
        refill: Default::default(),
        limit: rates(limit - high),
        admitted: rates(best_effort.min(limit - high)),
        baseline: None,
        loans: Vec::from_iter(lends.then_some(loan)),
    }
}
