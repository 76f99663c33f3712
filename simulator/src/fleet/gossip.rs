//! Plays Envoy to the workers and the HTTP server to the endpoints.

use rand::Rng;
use tidegate_filter::CallError;
use tidegate_gossip::Failure;
use tidegate_protocol::{Epoch, Phase, Span};

use super::agenda::Event;
use super::network::{CallId, Caller, Delivery, Route};
use super::site::{ServerId, WorkerId};
use super::{Fleet, Violation};

/// Timers fire up to this late.
const DRIFT: Span = Span::from_millis(2);

impl Fleet {
    pub(super) fn tick(
        &mut self,
        id @ ((region, number), index): WorkerId,
        turn: u64,
    ) -> Result<(), Violation> {
        let Some(proxy) = self.sites[region].proxies.get_mut(&number) else {
            return Ok(());
        };
        let thread = &mut proxy.threads[index];
        if thread.turn != turn || thread.is_stalled {
            return Ok(());
        }
        let tick = thread.worker.tick(&mut proxy.data, self.now + proxy.origin);
        if let Some(callout) = tick.callout {
            let caller = Caller::Worker(id, callout.ticket);
            self.call(caller, Route::Callout(id), callout.body, callout.timeout);
        }
        self.set_timer(id);
        self.release(id)
    }

    pub(super) fn set_timer(&mut self, id @ ((region, number), index): WorkerId) {
        if let Some(proxy) = self.sites[region].proxies.get_mut(&number) {
            let thread = &mut proxy.threads[index];
            thread.turn += 1;
            let wait = thread.worker.wake_in(self.now + proxy.origin);
            let late = Span(self.rng.random_range(0..DRIFT.0));
            self.agenda
                .add(self.now + wait + late, Event::Tick(id, thread.turn));
        }
    }

    pub(super) fn wake(&mut self, id @ (region, number): ServerId, turn: u64) {
        let server = self.sites[region].servers.get(&number);
        if server.is_some_and(|server| server.turn == turn) {
            self.poll(id);
        }
    }

    /// Sends what an endpoint has to send, and sets its timer.
    pub(super) fn poll(&mut self, id @ (region, number): ServerId) {
        let now = self.sites[region].clocks(self.now);
        let Some(server) = self.sites[region].servers.get_mut(&number) else {
            return;
        };
        let dispatches = server.work(|endpoint| endpoint.poll(now));
        let alarm = self.now + server.endpoint.wake_in(now);
        if std::mem::replace(&mut server.alarm, alarm) != alarm {
            server.turn += 1;
            self.agenda.add(alarm, Event::Wake(id, server.turn));
        }
        let length = self.blueprint.epoch;
        let epoch = Epoch::at(now.wall, length);
        if now.wall >= Phase::Plan.of(epoch, length)
            && std::mem::replace(&mut server.audited, epoch) != epoch
        {
            let status = server.endpoint.status(now);
            self.audit.roll_call(region, &self.sites[region], &status);
        }
        for dispatch in dispatches {
            let to = dispatch.peer + usize::from(dispatch.peer >= region);
            let (caller, route) = (
                Caller::Server(id, dispatch.ticket),
                Route::Peer { from: id, to },
            );
            self.call(caller, route, dispatch.body, self.blueprint.epoch);
        }
    }

    pub(super) fn deliver(&mut self, delivery: &Delivery) -> Result<(), Violation> {
        if delivery.is_reply {
            return self.conclude(delivery.call, Some(&delivery.body));
        }
        let region = match delivery.route {
            Route::Callout(((region, _), _)) => region,
            Route::Peer { to, .. } => to,
        };
        // Two endpoints in one region stand behind one address.
        let site = &mut self.sites[region];
        let now = site.clocks(self.now);
        let choice = self.rng.random_range(0..site.servers.len().max(1));
        let Some((&number, server)) = site.servers.iter_mut().nth(choice) else {
            return Ok(());
        };
        let reply = server.work(|endpoint| match delivery.route {
            Route::Callout(_) => endpoint.handle_proxy(now, &delivery.body),
            Route::Peer { .. } => endpoint.handle_peer(now, &delivery.body),
        });
        let mut reply = reply.expect("the fleet has one key, and the network corrupts nothing");
        if matches!(delivery.route, Route::Callout(_)) {
            reply = self.forge(region, &delivery.body, reply);
        }
        self.transmit(&Delivery {
            is_reply: true,
            body: reply.into(),
            ..*delivery
        });
        self.poll((region, number));
        Ok(())
    }

    fn call(&mut self, caller: Caller, route: Route, body: Vec<u8>, timeout: Span) {
        let call = self.network.open(caller);
        self.agenda.add(self.now + timeout, Event::Timeout(call));
        self.transmit(&Delivery {
            call,
            route,
            is_reply: false,
            body: body.into(),
        });
    }

    fn transmit(&mut self, delivery: &Delivery) {
        if let Route::Callout(((region, number), _)) = delivery.route
            && self.sites[region]
                .proxies
                .get(&number)
                .is_none_or(|proxy| proxy.is_cut_off)
        {
            return;
        }
        let Some(weather) = self.network.carry(delivery) else {
            return;
        };
        for delay in weather.delays(&mut self.rng) {
            let copy = Box::new(Delivery {
                body: delivery.body.clone(),
                ..*delivery
            });
            self.agenda.add(self.now + delay, Event::Delivery(copy));
        }
    }

    pub(super) fn conclude(&mut self, call: CallId, reply: Option<&[u8]>) -> Result<(), Violation> {
        match self.network.close(call) {
            Some(Caller::Worker(id @ ((region, number), index), ticket)) => {
                let proxy = self.sites[region].proxies.get_mut(&number);
                if let Some(proxy) = proxy.filter(|proxy| !proxy.threads[index].is_stalled) {
                    let (worker, now) = (&mut proxy.threads[index].worker, self.now + proxy.origin);
                    let reply = reply.ok_or(CallError::NoAnswer);
                    // The shell would only count the error.
                    let _ = worker.conclude(&mut proxy.data, ticket, reply, now);
                    self.set_timer(id);
                    self.release(id)?;
                }
            }
            Some(Caller::Server(id @ (region, number), ticket)) => {
                let now = self.sites[region].clocks(self.now);
                if let Some(server) = self.sites[region].servers.get_mut(&number) {
                    let reply = reply.ok_or_else(|| Failure::Unreachable("timed out".to_owned()));
                    server.work(|endpoint| endpoint.handle_reply(now, ticket, reply));
                    self.poll(id);
                }
            }
            None => {}
        }
        Ok(())
    }
}
