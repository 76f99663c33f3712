//! A root context: config, ticks and callouts.

use std::rc::Rc;
use std::time::Duration;

use tidegate_abi::HeaderMap;
use tidegate_abi::host::{self, Headers, Unsent};
use tidegate_protocol::wire::{Call, ProxyCall, WireError};
use tidegate_protocol::{Time, limits};

use super::configure::{self, plugin_name};
use super::filter::Filter;
use super::host::{Host, clock, random};
use super::metrics::Metrics;
use super::neighbours;
use super::presence::Presence;
use super::stream::Stream;
use crate::{CallError, Callout, Flow, Plugin, Reading, Released, Ticket, Worker};

/// How often a root that has no config looks at the roll.
const IDLE_TICK: Duration = Duration::from_millis(250);

pub struct Root {
    id: u32,
    presence: Option<Presence>,
    /// Absent while there is no config to run.
    filter: Option<Rc<Filter>>,
    metrics: Metrics,
    /// The callouts in flight, by token.
    callouts: Vec<(u32, Ticket)>,
}

impl tidegate_abi::Root for Root {
    type Stream = Stream;

    fn new(id: u32) -> Self {
        Self {
            id,
            presence: None,
            filter: None,
            metrics: Metrics::default(),
            callouts: Vec::new(),
        }
    }

    fn configure(&mut self, json: &[u8]) -> bool {
        let name = plugin_name();
        let loaded = match configure::load(json, &name, clock()) {
            Ok(loaded) => loaded,
            Err(error) => {
                log::error!("tidegate: the config is refused: {error}");
                return false;
            }
        };
        if let Some(error) = &loaded.refusal {
            let outcome = match loaded.plugin {
                Some(_) => "the last good one stays",
                None => "no request is limited",
            };
            log::error!("tidegate: the config is refused, so {outcome}: {error}");
        }
        let now = clock();
        self.presence = Some(Presence::new(&name, &loaded, now));
        match loaded.plugin {
            Some(plugin) => self.start(Rc::new(plugin), now),
            None => host::set_tick_period(IDLE_TICK),
        }
        true
    }

    fn tick(&mut self) {
        let now = clock();
        if let Some(presence) = &mut self.presence {
            presence.tick(now);
        }
        let Some(filter) = self.filter.clone() else {
            return;
        };
        let tick = filter.worker.borrow_mut().tick(&mut Host, now);
        let config = filter.plugin.config();
        self.record(&filter, tick.readings);
        if let Some(health) = tick.health {
            self.metrics.record_health(config, health);
        }
        if let Some(callout) = tick.callout {
            match dispatch(&filter.plugin, &callout) {
                Ok(token) => self.callouts.push((token, callout.ticket)),
                Err(error) => self.conclude(&filter, callout.ticket, Err(error)),
            }
        }
        self.release(&filter, now);
        filter.keep_ticking(clock());
    }

    fn stream(&self, id: u32) -> Option<Stream> {
        Some(Stream::new(id, self.filter.clone()?))
    }

    fn callout_ended(&mut self, token: u32, size: Option<usize>) {
        let found = self.callouts.iter().position(|&(sent, _)| sent == token);
        let (Some(index), Some(filter)) = (found, self.filter.clone()) else {
            return;
        };
        let (_, ticket) = self.callouts.swap_remove(index);
        let reply = size.ok_or(CallError::NoAnswer).and_then(read_reply);
        self.conclude(&filter, ticket, reply.as_deref().map_err(Clone::clone));
        let now = clock();
        self.release(&filter, now);
        filter.hasten(now);
    }

    fn done(&mut self) {
        host::set_tick_period(Duration::ZERO);
        if let Some(presence) = self.presence.take() {
            presence.rest(clock());
        }
        if let Some(filter) = self.filter.take() {
            let others = neighbours::leave(&filter.plugin);
            let last_call = filter.worker.borrow_mut().last_call(clock());
            if let Some(callout) = last_call.filter(|_| others.is_empty()) {
                // If it is lost, the endpoint notices the silence a few epochs later.
                dispatch(&filter.plugin, &callout).ok();
            }
            let readings = filter.worker.borrow_mut().retire(&mut Host, clock());
            self.record(&filter, readings);
            self.release(&filter, clock());
            let others: Vec<_> = others.iter().map(|other| other.config()).collect();
            self.metrics.rest(filter.plugin.config(), &others);
        }
    }
}

impl Root {
    fn start(&mut self, plugin: Rc<Plugin>, now: Time) {
        neighbours::join(plugin.clone());
        let filter = Filter::new(plugin.clone(), Worker::new(plugin, random(), now));
        filter.keep_ticking(now);
        self.filter = Some(filter.into());
    }

    fn record(&mut self, filter: &Filter, readings: Vec<Reading>) {
        let tallies = filter.worker.borrow_mut().take_quota_tallies();
        self.metrics.record(filter.plugin.config(), readings);
        self.metrics.record_quotas(filter.plugin.config(), tallies);
    }

    fn conclude(&mut self, filter: &Filter, ticket: Ticket, reply: Result<&[u8], CallError>) {
        let outcome = (filter.worker.borrow_mut()).conclude(&mut Host, ticket, reply, clock());
        if outcome.is_err() {
            self.metrics.record_error(filter.plugin.config());
        }
    }

    /// Resumes or answers the next held requests that have had their verdicts.
    fn release(&mut self, filter: &Filter, now: Time) {
        let (config, released) = (
            filter.plugin.config(),
            filter.worker.borrow_mut().take_released(now),
        );
        if released.is_empty() {
            return;
        }
        for Released {
            id,
            request,
            offer,
            wait,
            ..
        } in released
        {
            let (Some(wait), Ok(stream)) = (wait, u32::try_from(id)) else {
                continue;
            };
            self.metrics.record_wait(config, request, wait);
            if host::enter(stream)
                && request.release(config, offer, wait, &mut filter.http()) == Flow::Onward
            {
                filter.resumed.borrow_mut().insert(stream, offer);
                host::resume_request();
            }
        }
        host::enter(self.id);
    }
}

fn dispatch(plugin: &Plugin, callout: &Callout) -> Result<u32, CallError> {
    let gossip = plugin.config().gossip.as_ref().zip(plugin.cluster());
    let (gossip, cluster) = gossip.ok_or(CallError::NoAnswer)?;
    let headers = HeaderMap::new(&[
        (":method", "POST"),
        (":path", ProxyCall::PATH),
        (":authority", &gossip.authority),
        ("content-type", "application/octet-stream"),
    ]);
    let sent = host::call(cluster, &headers, &callout.body, callout.timeout.into());
    sent.map_err(|unsent| match unsent {
        Unsent::NoCluster => CallError::NoCluster(cluster.to_owned()),
        Unsent::Failed => CallError::NoAnswer,
    })
}

fn read_reply(size: usize) -> Result<Vec<u8>, CallError> {
    let status = Headers::Callout.first(":status");
    let status = status.and_then(|status| str::from_utf8(&status).ok()?.parse().ok());
    match (status.ok_or(CallError::NoAnswer)?, size) {
        (200, 0) => Err(WireError::Foreign.into()),
        (200, ..=limits::MESSAGE_BYTES) => Ok(host::callout_body(size)),
        (200, _) => Err(WireError::TooLarge.into()),
        (status, _) => Err(CallError::Status(status)),
    }
}
