//! Config edits, as Envoy carries them out. A proxy keeps its shared data through them.

use std::rc::Rc;

use serde_json::Value;
use tidegate_protocol::config::ConfigError;
use tidegate_protocol::{Span, Time};

use super::agenda::Event;
use super::edition::Edition;
use super::ids::{ProxyId, RootId};
use super::{Fleet, Violation, site};

/// A config for some of a region's proxies.
///
/// Traffic goes on naming a budget by its index in the fleet's first config, whatever its name and
/// place here, and goes only to the proxies that have it. A `gossip.cluster` other than the first
/// config's leads nowhere.
#[derive(Clone, Debug, PartialEq)]
pub struct Edit {
    /// An index into the config's regions.
    pub region: usize,
    /// Which proxy, counted from the oldest. `None` is all of them, and those that start later.
    pub proxy: Option<usize>,
    /// The new config.
    pub config: Value,
    /// How long the old root lives on, as after a listener update. An edit back to its config in
    /// that time puts the same root to work again.
    pub drain: Span,
    /// The part of the proxy's requests that the old root gets meanwhile.
    pub lingering: f64,
}

impl Edit {
    /// For all of the region's proxies, whose old roots stop at once.
    pub fn new(region: usize, config: Value) -> Self {
        Self {
            region,
            proxy: None,
            config,
            drain: Span::ZERO,
            lingering: 0.0,
        }
    }

    /// For one proxy only.
    #[must_use]
    pub fn of_proxy(mut self, proxy: usize) -> Self {
        self.proxy = Some(proxy);
        self
    }

    /// By listener update.
    #[must_use]
    pub fn draining(mut self, drain: Span) -> Self {
        self.drain = drain;
        self
    }
}

impl Fleet {
    /// Makes an edit now. A proxy that already runs that config goes on as it was.
    pub fn edit(&mut self, edit: &Edit) -> Result<(), ConfigError> {
        let edition = Rc::new(Edition::new(&edit.config, &self.config)?);
        self.audit.note(self.now, story(edit));
        let site = &mut self.sites[edit.region];
        if edit.proxy.is_none() {
            site.edition = edition.clone();
        }
        let chosen = site.proxies.iter().enumerate().filter(|(nth, (_, proxy))| {
            edit.proxy.is_none_or(|only| only == *nth) && proxy.edition().json != edition.json
        });
        let chosen: Vec<ProxyId> = chosen.map(|(_, (&n, _))| (edit.region, n)).collect();
        (chosen.into_iter()).try_for_each(|proxy| self.replace_root(proxy, &edition, edit))
    }

    fn replace_root(
        &mut self,
        id @ (region, number): ProxyId,
        edition: &Rc<Edition>,
        edit: &Edit,
    ) -> Result<(), ConfigError> {
        let proxy = (self.sites[region].proxies.get_mut(&number)).expect("it is running");
        self.audit.edited(id, proxy.edition(), edition, self.now);
        let (old, until) = (proxy.current, self.now + edit.drain);
        proxy.changed = self.now;
        for (&number, root) in &mut proxy.roots {
            if number == old {
                (root.drains_until, root.lingering) = (until, edit.lingering);
            } else if root.edition.json == edition.json {
                (root.drains_until, root.lingering) = (Time::NEVER, 0.0);
                proxy.current = number;
            }
        }
        if proxy.current == old {
            self.start_root(id, edition.clone())?;
        }
        if edit.drain == Span::ZERO {
            let stopped = self.stop_root((id, old));
            self.audit.defer(stopped);
        } else {
            self.agenda.add(until, Event::Drained((id, old)));
        }
        Ok(())
    }

    /// Stops a root that has drained, unless it has been put to work again.
    pub(super) fn stop_root(
        &mut self,
        id @ ((region, number), root): RootId,
    ) -> Result<(), Violation> {
        let proxy = self.sites[region].proxies.get(&number);
        let found = proxy.and_then(|proxy| proxy.roots.get(&root));
        if found.is_none_or(|root| root.drains_until > self.now) {
            return Ok(());
        }
        // Envoy keeps a root until its last response has ended.
        if found.is_some_and(|root| root.threads.iter().any(|it| !it.open.is_empty())) {
            self.agenda.add(self.now + Span::SECOND, Event::Drained(id));
            return Ok(());
        }
        let mut outcome = Ok(());
        for index in 0..self.blueprint.workers {
            let Some((thread, data, origin)) = site::find(&mut self.sites, (id, index)) else {
                continue;
            };
            thread.worker.on_stop(data, false, self.now + origin);
            outcome = outcome.and(self.carry_out_effects((id, index)));
        }
        if let Some(proxy) = self.sites[region].proxies.get_mut(&number) {
            proxy.roots.remove(&root);
            proxy.changed = self.now;
        }
        outcome
    }
}

fn story(edit: &Edit) -> String {
    let Edit { region, config, .. } = edit;
    let (proxy, seconds, lingering) = (edit.proxy, edit.drain.millis() / 1_000, edit.lingering);
    let (gossip, budgets) = (&config["gossip"], &config["budgets"]);
    format!("Edit({region}, {proxy:?}, {lingering} stays for {seconds} s, {gossip}, {budgets})")
}
