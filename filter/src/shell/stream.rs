//! An HTTP context: one request and its response.

use std::rc::Rc;

use tidegate_abi::Action;

use super::filter::Filter;
use super::host::{Host, clock};
use crate::{ClientRequest, Flow, Offer, QuotaVerdict, Request, pass_unclassed};

pub struct Stream {
    id: u32,
    filter: Rc<Filter>,
    /// The request, and what its budget made of it when it arrived.
    offered: Option<(Request, Offer)>,
    is_redirected: bool,
    /// Whether it has been charged to a quota, and has had no response yet.
    is_charged: bool,
    /// What its client is to be told. It is boxed, since V8 leaves the VM to move a large value.
    quota: Option<Box<QuotaVerdict>>,
}

impl tidegate_abi::Stream for Stream {
    fn request(&mut self) -> Action {
        let flow = if self.filter.plugin.config().tells_clients_apart() {
            self.receive()
        } else {
            self.offer()
        };
        match flow {
            Flow::Onward => Action::Continue,
            Flow::Answered | Flow::Held => Action::Pause,
        }
    }

    fn response(&mut self) {
        self.is_charged = false;
        let (has_budget, finished) = (self.offered.is_some(), self.finish());
        let (config, http) = (self.filter.plugin.config(), &mut self.filter.http());
        match (&self.quota, finished) {
            // Its budget held and then refused it. It has been told of that, and has spent no quota.
            (_, None) if has_budget => {}
            (Some(quota), _) => quota.advise(config, http),
            (None, Some((request, offer))) => request.advise(config, offer, http),
            (None, None) => {}
        }
    }

    fn done(&mut self) {
        if self.is_charged {
            self.filter.leave_quota_note();
        }
        if let Some((request, offer)) = self.finish() {
            (self.filter).leave_note(request.note(offer, self.is_redirected));
        }
    }
}

impl Stream {
    pub fn new(id: u32, filter: Rc<Filter>) -> Self {
        Self {
            id,
            filter,
            offered: None,
            is_redirected: false,
            is_charged: false,
            quota: None,
        }
    }

    fn offer(&mut self) -> Flow {
        let (filter, id) = (&*self.filter, self.id.into());
        let (config, http) = (filter.plugin.config(), &mut filter.http());
        let Some(mut request) = Request::read(config, http) else {
            return pass_unclassed(config, http);
        };
        let now = clock();
        if let Some(note) = filter.find_note(now) {
            (request, self.is_redirected) = (request.after(&note), true);
        }
        let offer = filter.serve(now, |worker| worker.offer(&mut Host, request, id, now));
        let flow = request.carry_out(config, offer, http);
        self.offered = (flow != Flow::Answered).then_some((request, offer));
        flow
    }

    /// Like [`offer`](Self::offer), under a config that tells clients apart.
    #[inline(never)]
    fn receive(&mut self) -> Flow {
        let (filter, id) = (&*self.filter, self.id.into());
        let (config, http) = (filter.plugin.config(), &mut filter.http());
        let Some(mut from) = ClientRequest::read(config, filter.plugin.hasher(), http) else {
            return pass_unclassed(config, http);
        };
        let now = clock();
        if let Some(note) = filter.find_note(now) {
            from.request = from.request.map(|request| request.after(&note));
            self.is_redirected = true;
        }
        if !from.claims.is_empty() && filter.has_quota_note(now) {
            from.claims.clear();
        }
        let reception = filter.serve(now, |worker| worker.receive(&mut Host, &from, id, now));
        let flow = from.carry_out(config, reception, http);
        if flow != Flow::Answered {
            self.offered = from.request.map(|request| (request, reception.offer));
            (self.is_charged, self.quota) =
                (!from.claims.is_empty(), reception.quota.map(Box::new));
        }
        flow
    }

    /// Ends the request's part, and tells what was made of it if it has gone on to the origin. One
    /// that is still held has been reset, or answered by Envoy.
    #[inline]
    fn finish(&mut self) -> Option<(Request, Offer)> {
        match self.offered.take()? {
            (request, Offer::Held) => Some((request, self.filter.end_wait(request, self.id)?)),
            offered => Some(offered),
        }
    }
}
