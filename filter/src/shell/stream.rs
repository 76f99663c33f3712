//! An HTTP context: one request and its response.

use std::cell::RefCell;
use std::rc::Rc;

use proxy_wasm::traits::{Context, HttpContext};
use proxy_wasm::types::Action;

use super::filter::Filter;
use super::host::Host;
use super::raw;
use crate::Request;

/// A chunk may be megabytes, and a VM's memory never shrinks, so it is copied in this much at a time.
const PIECE: usize = 64 << 10;

pub struct Stream {
    pub id: u32,
    /// Absent while the root has no config to run.
    pub filter: Option<Rc<RefCell<Filter>>>,
}

impl Context for Stream {}

impl HttpContext for Stream {
    fn on_http_request_headers(&mut self, _: usize, is_last: bool) -> Action {
        let Some(mut filter) = self.filter.as_deref().map(RefCell::borrow_mut) else {
            return Action::Continue;
        };
        let (worker, mut http) = filter.turn_to(self.id);
        http.has_body = !is_last;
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
            filter.carry_out_effects();
        }
        Action::Continue
    }

    fn on_http_response_body(&mut self, size: usize, is_last: bool) -> Action {
        if let Some(mut filter) = self.filter.as_deref().map(RefCell::borrow_mut)
            && let Some(reader) = filter.worker.body_reader(self.id.into())
        {
            for start in (0..size).step_by(PIECE) {
                reader.read(&raw::response_body(start, PIECE.min(size - start)));
            }
            // The client may send its next request as soon as it has this chunk.
            if is_last {
                filter.end(self.id);
            }
        }
        Action::Continue
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        if let Some(mut filter) = self.filter.as_deref().map(RefCell::borrow_mut) {
            filter.end(self.id);
        }
    }
}
