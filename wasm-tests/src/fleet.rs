//! Regions of one proxy each, whose callouts are served by the shipped endpoint logic.

use std::collections::BTreeMap;

use serde_json::{Value, json};
use tidegate_gossip::{Endpoint, Failure, Now, Settings};
use tidegate_protocol::status::Status;
use tidegate_protocol::wire::{Call, Keyring, ProxyCall, is_call};
use tidegate_protocol::{Epoch, Span, Time};

use crate::process::START;
use crate::{Callout, Cluster, Options, Outcome, Proxy, Stage};

/// How often messages are carried, and so about their latency.
const STEP: Span = Span::from_millis(10);

/// Hands a callout to its region's endpoint, and gives the reply.
pub type Delivery<'a> = &'a mut dyn FnMut() -> Outcome;
type Script = dyn FnMut(&Callout, Delivery) -> Option<Outcome>;

/// Proxies and endpoints on one clock, with a network that loses nothing unless it is told to.
pub struct Fleet {
    /// Each region's proxy.
    pub proxies: Vec<Proxy>,
    /// Every region's config.
    pub config: Value,
    endpoints: Vec<Endpoint>,
    elapsed: Span,
    script: Box<Script>,
    callers: BTreeMap<usize, usize>,
    /// Bytes sent between each pair of regions, in calls and in replies.
    link_bytes: BTreeMap<(usize, usize), usize>,
}

impl Fleet {
    /// The Envoy cluster of each region's endpoint.
    pub const CLUSTER: &str = "tidegate_gossip";
    /// The fleet's secret.
    pub const KEY: &str = "a key that only these tests make use of";
    /// Enough for new endpoints to begin sealing, and for proxies to have plans.
    pub const SETTLING: Span = Span::from_secs(8);
    /// And enough after that for an idle budget's savings to fill, under the default burst.
    pub const SAVING: Span = Span::from_secs(10);

    /// Starts a region for each number of workers, with `regions` and `gossip` added to `config`.
    pub fn new(workers: &[usize], config: Value) -> Self {
        Self::with_variables(workers, config, &[])
    }

    /// The same, with more than the key in the VMs' environment.
    pub fn with_variables(workers: &[usize], mut config: Value, more: &[(&str, &str)]) -> Self {
        let variables = [("TIDEGATE_KEY", Self::KEY)].iter().chain(more);
        let environment = Vec::from_iter(variables.map(|&(name, text)| (name.into(), text.into())));
        let names: Vec<_> = (0..workers.len())
            .map(|i| format!("region-{i:02}"))
            .collect();
        config["regions"] = json!(names);
        config["gossip"]["cluster"] = json!(Self::CLUSTER);
        if config["gossip"]["expected_proxies"].is_null() {
            config["gossip"]["expected_proxies"] = json!(1);
        }

        let start = |(seed, (name, &workers)): (u64, (&String, &usize))| {
            let mut proxy = Proxy::new(Options {
                workers,
                seed,
                environment: environment.clone(),
                region: Some(name.clone()),
            });
            proxy.set_cluster(Self::CLUSTER, Some(Cluster::Sending));
            proxy.load(&config).expect("the config is good");
            let settings = Settings {
                fleet: "default".into(),
                region: name.clone(),
                peers: names.iter().filter(|&peer| peer != name).cloned().collect(),
                epoch_length: Epoch::DEFAULT_LENGTH,
                keyring: Keyring::new("default", Self::KEY, None).expect("the key is long enough"),
                nonce: seed,
            };
            (proxy, Endpoint::new(settings, clocks(Span::ZERO)))
        };
        let (proxies, endpoints) = (1..).zip(names.iter().zip(workers)).map(start).unzip();
        Self {
            proxies,
            config,
            endpoints,
            elapsed: Span::ZERO,
            script: Box::new(|_, deliver| Some(deliver())),
            callers: BTreeMap::new(),
            link_bytes: BTreeMap::new(),
        }
    }

    /// From now on `script` ends each callout of the first region. It gets the callout and a way to
    /// deliver it to the endpoint, and answers `None` to let it time out.
    pub fn script(&mut self, script: impl FnMut(&Callout, Delivery) -> Option<Outcome> + 'static) {
        self.script = Box::new(script);
    }

    /// From now on every callout is delivered.
    pub fn mend(&mut self) {
        self.script(|_, deliver| Some(deliver()));
    }

    /// The thread that made a region's latest call of an epoch, and so holds the lease.
    pub fn caller(&self, region: usize) -> usize {
        self.callers[&region]
    }

    /// What `/v1/status` shows in a region.
    pub fn status(&self, region: usize) -> Status {
        self.endpoints[region].status(clocks(self.elapsed))
    }

    /// The bytes of message bodies that the busiest link has carried, both ways, since this was
    /// last asked.
    pub fn take_busiest_link(&mut self) -> usize {
        let links = std::mem::take(&mut self.link_bytes);
        links.into_values().max().unwrap_or(0)
    }

    fn gossip(&mut self, from: usize, now: Now) {
        for dispatch in self.endpoints[from].poll(now) {
            let to = dispatch.peer + usize::from(dispatch.peer >= from);
            let reply = self.endpoints[to].handle_peer(now, &dispatch.body);
            *(self.link_bytes.entry((from.min(to), from.max(to)))).or_default() +=
                dispatch.body.len() + reply.as_ref().map_or(0, Vec::len);
            let reply = reply.as_deref().map_err(|&error| Failure::Rejected(error));
            self.endpoints[from].handle_reply(now, dispatch.ticket, reply);
        }
    }
}

impl Stage for Fleet {
    fn proxy(&mut self, region: usize) -> &mut Proxy {
        &mut self.proxies[region]
    }

    fn advance(&mut self, span: Span) {
        let until = self.elapsed + span;
        while self.elapsed < until {
            let step = STEP.min(until - self.elapsed);
            self.elapsed = self.elapsed + step;
            let now = clocks(self.elapsed);
            for region in 0..self.proxies.len() {
                let (proxy, endpoint) = (&mut self.proxies[region], &mut self.endpoints[region]);
                proxy.advance(step);
                for callout in proxy.take_callouts() {
                    if is_call::<ProxyCall>(&callout.body) {
                        self.callers.insert(region, callout.thread);
                    }
                    let mut deliver = || serve(endpoint, now, &callout);
                    let outcome = match region {
                        0 => (self.script)(&callout, &mut deliver),
                        _ => Some(deliver()),
                    };
                    if let Some(outcome) = outcome {
                        proxy.answer(&callout, outcome);
                    }
                }
                self.gossip(region, now);
            }
        }
    }
}

fn clocks(elapsed: Span) -> Now {
    Now {
        wall: START + elapsed,
        steady: Time(0) + elapsed,
    }
}

fn serve(endpoint: &mut Endpoint, now: Now, callout: &Callout) -> Outcome {
    let target = [":method", ":path"].map(|name| callout.headers.text(name));
    assert_eq!(target, [Some("POST"), Some(ProxyCall::PATH)]);
    let reply = endpoint.handle_proxy(now, &callout.body);
    Outcome::Response(200, reply.expect("the endpoint reads the filter's call"))
}
