//! Plays the origin: it answers each request after a while, and states the tokens that it used.

use std::collections::BTreeMap;

use tidegate_filter::{BareHttp, BudgetClaim, Http, Reply};
use tidegate_protocol::matching::Facts;
use tidegate_protocol::{Time, Unit};

use super::agenda::Event;
use super::ids::WorkerId;
use super::response::{Open, Response};
use super::{Fleet, Peak, Sabotage, Violation, site};

/// The tokens that one budget's requests have really used, or would have.
#[derive(Clone, Debug, Default)]
pub struct TokenUse {
    /// Of all that had a verdict.
    pub offered: u64,
    /// Of those that were admitted.
    pub admitted: u64,
    /// The minute in which most were.
    pub peak: Peak,
}

/// A request as its worker sees it once the origin has answered.
struct Answered(BareHttp, Response);

impl Fleet {
    /// What each budget of tokens has been offered and has admitted since the last call.
    pub fn take_tokens(&mut self) -> BTreeMap<usize, TokenUse> {
        std::mem::take(&mut self.tokens)
    }

    pub(super) fn count_tokens(&mut self, budget: usize, response: Response, is_admitted: bool) {
        let tokens = response.used().unwrap_or(0).into();
        let is_tokens = |&level: &usize| self.config.budgets[level].unit == Unit::Tokens;
        for level in self.config.chain(budget).filter(is_tokens) {
            let total = self.tokens.entry(level).or_default();
            total.offered += tokens;
            if is_admitted {
                total.admitted += tokens;
                total.peak.add(self.now.0.cast_signed(), tokens);
            }
        }
    }

    /// Takes a request that its worker has let go on. It has `paid` that claim, if any.
    pub(super) fn forward(
        &mut self,
        id @ (((region, number), root), _): WorkerId,
        request: u64,
        paid: Option<BudgetClaim>,
        response: Option<Response>,
    ) {
        let edition = self.sites[region].proxies[&number].roots[&root]
            .edition
            .clone();
        let (thread, data, origin) = site::find(&mut self.sites, id).expect("it is running");
        let Some(response) = response else {
            let mut http = Answered(
                BareHttp::new(request, self.now + origin),
                Response::with_status(200),
            );
            thread.worker.on_response(data, &mut http);
            return thread.worker.on_end(data, &mut http);
        };
        let (costs, mut reserved) = (thread.worker.costs(request), Vec::new());
        if let Some(claim) = paid {
            for (level, place) in edition.chain(claim.budget) {
                let is_tokens = edition.config.budgets[place].unit == Unit::Tokens;
                let cost = costs.iter().find(|it| it.0 == place).filter(|_| is_tokens);
                reserved.extend(cost.map(|&(_, cost)| (level, claim.class, cost)));
            }
        }
        thread.open.insert(request, Open { response, reserved });
        (self.agenda).add(self.now + response.duration, Event::Response(id, request));
    }

    pub(super) fn respond(&mut self, id: WorkerId, request: u64) -> Result<(), Violation> {
        let is_halved = self.sites[id.0.0.0].sabotage == Some(Sabotage::HalvedUsage);
        let Some((thread, data, origin)) = site::find(&mut self.sites, id) else {
            return Ok(());
        };
        let Open { response, reserved } =
            thread.open.remove(&request).expect("it is answered once");
        let tokens = response.tokens.map(|it| it >> u8::from(is_halved));
        let seen = Response { tokens, ..response };
        let mut http = Answered(BareHttp::new(request, self.now + origin), seen);
        thread.worker.on_response(data, &mut http);
        if let Some((reader, tokens)) = thread.worker.body_reader(request).zip(tokens) {
            reader.read(format!(r#"{{"usage": {{"total_tokens": {tokens}}}}}"#).as_bytes());
        }
        thread.worker.on_end(data, &mut http);
        for (level, class, reserved) in reserved {
            let more = response
                .used()
                .map_or(0, |used| i64::from(used) - i64::from(reserved));
            self.audit.settled((id.0.0, class), level, more, self.now);
        }
        self.carry_out_effects(id)
    }
}

impl Answered {
    fn tokens(&self) -> Option<Vec<u8>> {
        Some(self.1.tokens?.to_string().into())
    }
}

impl Facts for Answered {
    fn values(&self, name: &str) -> impl Iterator<Item = &[u8]> {
        self.0.values(name)
    }

    fn metadata(&self, _: &[String]) -> Option<Vec<u8>> {
        self.tokens()
    }
}

impl Http for Answered {
    fn id(&self) -> u64 {
        self.0.id()
    }

    fn now(&self) -> Time {
        self.0.now()
    }

    fn refuse(&mut self, reply: &Reply<'_>) {
        self.0.refuse(reply);
    }

    fn response_header(&self, name: &str) -> Option<Vec<u8>> {
        match name {
            ":status" => Some(self.1.status.to_string().into()),
            "content-type" | "content-encoding" => None,
            _ => self.tokens(),
        }
    }
}
