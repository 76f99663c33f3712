//! An HTTP context: one request and its response.

use std::rc::Rc;

use proxy_wasm::traits::{Context, HttpContext};
use proxy_wasm::types::Action;

use super::filter::Filter;
use super::host::{self, Host};
use super::http::Http;
use crate::{Flow, Request, Verdict};

pub struct Stream {
    filter: Option<Rc<Filter>>,
    /// The request, once it has gone on to the origin.
    passed: Option<(Request, Verdict)>,
}

impl Stream {
    pub fn new(filter: Option<Rc<Filter>>) -> Self {
        Self {
            filter,
            passed: None,
        }
    }
}

impl Context for Stream {}

// The build drops the exports of the other callbacks: see scripts/trim_exports.py.
impl HttpContext for Stream {
    fn on_http_request_headers(&mut self, _: usize, _: bool) -> Action {
        let Some(filter) = &self.filter else {
            return Action::Continue;
        };
        let config = filter.plugin.config();
        let Some(request) = Request::read(config, &Http) else {
            return Action::Continue;
        };
        let Request { budget, class, .. } = request;
        let verdict = request.cost.map(|cost| {
            (filter.worker.borrow_mut()).admit(&mut Host, budget, class, cost, host::now())
        });
        match request.carry_out(config, verdict, &mut Http) {
            Flow::Onward => {
                self.passed = verdict.map(|verdict| (request, verdict));
                Action::Continue
            }
            Flow::Answered => Action::Pause,
        }
    }

    fn on_http_response_headers(&mut self, _: usize, _: bool) -> Action {
        if let (Some((request, verdict)), Some(filter)) = (self.passed.take(), &self.filter) {
            request.advise(filter.plugin.config(), verdict, &mut Http);
        }
        Action::Continue
    }
}
