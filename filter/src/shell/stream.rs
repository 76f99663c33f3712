//! An HTTP context: one request and its response.

use std::cell::RefCell;
use std::rc::Rc;

use proxy_wasm::traits::{Context, HttpContext};
use proxy_wasm::types::Action;

use super::filter::Filter;
use super::host::Host;
use crate::Request;

pub struct Stream {
    pub id: u32,
    /// Absent while the root has no config to run.
    pub filter: Option<Rc<RefCell<Filter>>>,
}

impl Context for Stream {}

impl HttpContext for Stream {
    fn on_http_request_headers(&mut self, _: usize, _: bool) -> Action {
        let Some(mut filter) = self.filter.as_deref().map(RefCell::borrow_mut) else {
            return Action::Continue;
        };
        let (worker, mut http) = filter.turn_to(self.id);
        let request = Request::read(worker.plugin().config(), worker.plugin().hasher(), &http);
        let forwards = worker.on_request(&mut Host, &mut http, request).forwards();
        filter.carry_out_effects();
        // A pause stops the body too, which Envoy leaves unread once its buffer is full.
        if forwards {
            Action::Continue
        } else {
            Action::Pause
        }
    }

    fn on_http_response_headers(&mut self, _: usize, _: bool) -> Action {
        if let Some(mut filter) = self.filter.as_deref().map(RefCell::borrow_mut) {
            let (worker, mut http) = filter.turn_to(self.id);
            worker.on_response(&mut Host, &mut http);
        }
        Action::Continue
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        if let Some(mut filter) = self.filter.as_deref().map(RefCell::borrow_mut) {
            let (worker, mut http) = filter.turn_to(self.id);
            worker.on_end(&mut Host, &mut http);
        }
    }
}
