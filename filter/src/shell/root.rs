//! A root context: its config, its ticks, and the replies to its callouts.

use std::cell::RefCell;
use std::rc::Rc;
use std::time::Duration;

use proxy_wasm::traits::{Context, HttpContext, RootContext};
use proxy_wasm::types::ContextType;
use tidegate_protocol::wire::WireError;
use tidegate_protocol::{Time, limits};

use super::configure::{self, plugin_name};
use super::filter::Filter;
use super::host::{Host, clock};
use super::neighbours;
use super::presence::Presence;
use super::stream::Stream;
use crate::CallError;

/// How often a root that has no config reports that it runs.
const IDLE_TICK: Duration = Duration::from_millis(250);

pub struct Root {
    id: u32,
    is_plain: bool,
    presence: Option<Presence>,
    /// Absent while there is no config to run.
    filter: Option<Rc<RefCell<Filter>>>,
}

impl Root {
    pub fn new(id: u32) -> Self {
        let (presence, filter) = (None, None);
        Self {
            id,
            is_plain: true,
            presence,
            filter,
        }
    }

    /// A reset or a timeout comes as a response with no headers, which must then not be read.
    fn read_reply(&self, headers: usize, size: usize) -> Result<Vec<u8>, CallError> {
        let status = (headers > 0).then(|| self.get_http_call_response_header_bytes(":status"));
        let status = (status.flatten()).and_then(|it| str::from_utf8(&it).ok()?.parse().ok());
        match (status.ok_or(CallError::NoAnswer)?, size) {
            (200, 0) => Err(WireError::Foreign.into()),
            (200, ..=limits::MESSAGE_BYTES) => Ok(self
                .get_http_call_response_body(0, size)
                .unwrap_or_default()),
            (200, _) => Err(WireError::TooLarge.into()),
            (status, _) => Err(CallError::Status(status)),
        }
    }
}

impl RootContext for Root {
    /// Only the module that exports the body's callback exports this one.
    fn on_vm_start(&mut self, _: usize) -> bool {
        self.is_plain = false;
        true
    }

    fn on_configure(&mut self, _: usize) -> bool {
        let (name, json) = (plugin_name(), self.get_plugin_configuration());
        let loaded = match configure::load(&json.unwrap_or_default(), &name, self.is_plain, clock())
        {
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
        if let Some(plugin) = loaded.plugin.map(Rc::new) {
            neighbours::join(plugin.clone());
            self.filter = Some(Rc::new(Filter::start(self.id, plugin, now).into()));
        } else {
            self.set_tick_period(IDLE_TICK);
        }
        true
    }

    fn on_tick(&mut self) {
        let now = clock();
        if let Some(presence) = &mut self.presence {
            presence.tick(now);
        }
        if let Some(mut filter) = self.filter.as_deref().map(RefCell::borrow_mut) {
            filter.next_tick = Time::NEVER;
            filter.worker.on_tick(&mut Host, now);
            filter.carry_out_effects();
        }
    }

    fn get_type(&self) -> Option<ContextType> {
        Some(ContextType::HttpContext)
    }

    fn create_http_context(&self, id: u32) -> Option<Box<dyn HttpContext>> {
        let filter = self.filter.clone();
        Some(Box::new(Stream { id, filter }))
    }
}

impl Context for Root {
    fn on_http_call_response(&mut self, token: u32, headers: usize, size: usize, _: usize) {
        if let Some(mut filter) = self.filter.as_deref().map(RefCell::borrow_mut)
            && let Some(index) = filter.callouts.iter().position(|it| it.0 == token)
        {
            let (_, ticket) = filter.callouts.swap_remove(index);
            let reply = self.read_reply(headers, size);
            let reply = reply.as_deref().map_err(Clone::clone);
            filter.worker.on_reply(&mut Host, ticket, reply, clock());
            filter.carry_out_effects();
        }
    }
}

impl Drop for Root {
    fn drop(&mut self) {
        if let Some(presence) = self.presence.take() {
            presence.rest(clock());
        }
        if let Some(mut filter) = self.filter.as_deref().map(RefCell::borrow_mut) {
            let others = neighbours::leave(filter.worker.plugin());
            filter.worker.on_stop(&mut Host, others.is_empty(), clock());
            filter.carry_out_effects();
            let others = Vec::from_iter(others.iter().map(|other| other.config()));
            filter
                .metrics
                .rest(filter.worker.plugin().config(), &others);
        }
        self.set_tick_period(Duration::ZERO);
    }
}
