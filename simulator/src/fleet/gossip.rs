//! Plays Envoy to the workers and the HTTP server to the endpoints.

use rand::Rng;
use tidegate_filter::{CallError, Callout, Effect, Measurement};
use tidegate_gossip::Failure;
use tidegate_protocol::wire::{Exchange, ProxyCall, TabsCall, VERSION, WireError, is_call};
use tidegate_protocol::{Span, Time};

use super::agenda::Event;
use super::ids::{ServerId, WorkerId};
use super::network::{CallId, Caller, Delivery, Route};
use super::proxy::Thread;
use super::{Fleet, Violation, site};

/// Timers fire up to this late.
const DRIFT: Span = Span::from_millis(2);

impl Fleet {
    pub(super) fn tick(&mut self, id: WorkerId, turn: u64) -> Result<(), Violation> {
        let is_silenced = self.is_silenced(id.0);
        let Some((thread, data, origin)) = site::find(&mut self.sites, id) else {
            return Ok(());
        };
        if thread.turn != turn {
            return Ok(());
        }
        thread.alarm = Time::NEVER;
        if thread.is_stalled || is_silenced {
            return Ok(());
        }
        thread.worker.on_tick(data, self.now + origin);
        self.carry_out_effects(id)
    }

    pub(super) fn stop_proxy(&mut self, region: usize) {
        let Some((&number, proxy)) = self.sites[region].proxies.iter_mut().next() else {
            return;
        };
        let mut effects = Vec::new();
        for (&root, running) in &mut proxy.roots {
            for (index, Thread { worker, .. }) in running.threads.iter_mut().enumerate() {
                worker.on_stop(&mut proxy.data, true, self.now + proxy.origin);
                let id = (((region, number), root), index);
                effects.extend(std::iter::from_fn(|| Some((id, worker.poll()?))));
            }
        }
        // The requests that it holds end with it.
        for (id, effect) in effects {
            if let Effect::Call(callout) = effect {
                self.call_out(id, *callout);
            }
        }
        self.sites[region].proxies.remove(&number);
    }

    /// Does what a worker asks, as the shell would.
    pub(super) fn carry_out_effects(&mut self, id: WorkerId) -> Result<(), Violation> {
        while let Some((thread, _, origin)) = site::find(&mut self.sites, id)
            && let Some(effect) = thread.worker.poll()
        {
            match effect {
                Effect::Call(callout) => self.call_out(id, *callout),
                Effect::Release(it) | Effect::Record(Measurement::Forecast(it)) => {
                    self.release(id, it)?;
                }
                Effect::Resume(request) => self.resume(id, request)?,
                Effect::TickBy(time) if time - origin < thread.alarm => {
                    (thread.alarm, thread.turn) = (time - origin, thread.turn + 1);
                    let late = Span(self.rng.random_range(0..DRIFT.0));
                    (self.agenda).add(thread.alarm + late, Event::Tick(id, thread.turn));
                }
                // No simulated request has a body to inspect.
                Effect::TickBy(_) | Effect::Record(_) | Effect::Inspect(_) => {}
            }
        }
        Ok(())
    }

    fn call_out(&mut self, id @ (((region, number), _), _): WorkerId, mut callout: Callout) {
        if self.sites[region].proxies[&number].has_other_version {
            if let Ok((call, _)) = self.keyring.verify::<ProxyCall>(&callout.body) {
                callout.body = self.keyring.sign_as(VERSION + 1, &call).0;
            } else if is_call::<TabsCall>(&callout.body) {
                return;
            }
        }
        (self.spending).sent(id, self.network.next_call(), &callout.body, &self.keyring);
        let caller = Caller::Worker(id, callout.ticket);
        self.call(caller, Route::Callout(id), callout.body, callout.timeout);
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
        // Only the oldest is ever told to stop.
        if server.endpoint.has_stopped(now) {
            let is_replaced = server.is_replaced;
            self.take_endpoint(region);
            if is_replaced {
                self.start_endpoint(region);
            }
            return;
        }
        let dispatches = server.work(|endpoint| endpoint.poll(now));
        let alarm = self.now + server.endpoint.wake_in(now);
        if std::mem::replace(&mut server.alarm, alarm) != alarm {
            server.turn += 1;
            self.agenda.add(alarm, Event::Wake(id, server.turn));
        }
        for dispatch in dispatches {
            let route = match dispatch.peer.checked_sub(self.sites.len() - 1) {
                Some(seat) => Route::Twin { from: id, seat },
                None => {
                    let to = dispatch.peer + usize::from(dispatch.peer >= region);
                    Route::Peer { from: id, to }
                }
            };
            let caller = Caller::Server(id, dispatch.ticket);
            self.call(caller, route, dispatch.body, self.blueprint.epoch);
        }
    }

    pub(super) fn deliver(&mut self, delivery: &Delivery) -> Result<(), Violation> {
        if delivery.is_reply {
            if delivery.is_contact && self.network.is_open(delivery.call) {
                self.audit.reached(delivery, self.now);
            }
            return self.conclude(delivery.call, Some(&delivery.body));
        }
        let (region, handler) = (delivery.route.region(), self.route(delivery));
        let is_astray = handler.is_none_or(|(one, _)| Some(one) != self.sites[region].eldest());
        if is_astray {
            self.audit.hindered(delivery.route);
        }
        if let Some((number, delay)) = handler {
            let is_of_epoch =
                is_call::<ProxyCall>(&delivery.body) || is_call::<Exchange>(&delivery.body);
            let reply = Delivery {
                is_reply: true,
                is_contact: !is_astray && is_of_epoch,
                body: self.serve((region, number), delivery).into(),
                ..*delivery
            };
            self.transmit(&reply, delay);
            self.poll((region, number));
        }
        Ok(())
    }

    fn serve(&mut self, (region, number): ServerId, delivery: &Delivery) -> Vec<u8> {
        let site = &mut self.sites[region];
        let (now, forger) = (site.clocks(self.now), site.sabotage);
        let server = site.servers.get_mut(&number).expect("it is running");
        let mut handle = |body: &[u8]| {
            let reply = server.work(|endpoint| match delivery.route {
                Route::Callout(_) => endpoint.handle_proxy(now, body),
                Route::Peer { .. } | Route::Twin { .. } => endpoint.handle_peer(now, body),
            });
            match reply {
                Err(error @ WireError::Version(_)) => error.to_string().into(),
                reply => reply.expect("the fleet has one key, and the network corrupts nothing"),
            }
        };
        match forger {
            Some(sabotage) => {
                let stake = |budget| site.edition.stakes(budget)[region];
                sabotage.forge(&self.keyring, &delivery.body, handle, stake)
            }
            None => handle(&delivery.body),
        }
    }

    fn call(&mut self, caller: Caller, route: Route, body: Vec<u8>, timeout: Span) {
        let call = self.network.open(caller);
        self.agenda.add(self.now + timeout, Event::Timeout(call));
        let delivery = Delivery {
            call,
            route,
            left: self.now,
            is_reply: false,
            is_contact: false,
            body: body.into(),
        };
        self.transmit(&delivery, Span::ZERO);
    }

    fn transmit(&mut self, delivery: &Delivery, after: Span) {
        if let Route::Callout((((region, number), root), _)) = delivery.route {
            let Some(proxy) = self.sites[region].proxies.get(&number) else {
                return;
            };
            let is_misled = (proxy.roots.get(&root)).is_some_and(|r| !r.edition.finds_endpoint);
            if proxy.is_cut_off || is_misled {
                // A mistake that has been corrected is no excuse.
                let mut in_force = proxy.in_force(self.blueprint.epoch);
                if proxy.is_cut_off || in_force.any(|edition| !edition.finds_endpoint) {
                    self.audit.hindered(delivery.route);
                }
                return;
            }
        }
        let weather = self.network.carry(delivery);
        if !weather.is_some_and(|weather| weather.is_fair_for(delivery.route)) {
            self.audit.hindered(delivery.route);
        }
        let Some(weather) = weather else { return };
        for delay in weather.delays(&mut self.rng) {
            let copy = Box::new(Delivery {
                body: delivery.body.clone(),
                ..*delivery
            });
            (self.agenda).add(self.now + after + delay, Event::Delivery(copy));
        }
    }

    pub(super) fn conclude(&mut self, call: CallId, reply: Option<&[u8]>) -> Result<(), Violation> {
        match self.network.close(call) {
            Some(Caller::Worker(id, ticket)) => {
                let found = site::find(&mut self.sites, id);
                if let Some((thread, data, origin)) = found.filter(|(t, ..)| !t.is_stalled) {
                    self.spending.answered(call, reply, &self.keyring);
                    let reply = reply.ok_or(CallError::NoAnswer);
                    (thread.worker).on_reply(data, ticket, reply, self.now + origin);
                    self.carry_out_effects(id)?;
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
