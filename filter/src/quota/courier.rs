//! A worker's calls about tabs. Any worker asks for the requests that it holds. The lease holder also
//! brings what the whole proxy has spent, and follows the endpoint's feed.
//!
//! A batch is for one endpoint, and is sent until that answers. No other can tell whether it was
//! counted, so it is lost if that endpoint has died. To make that rare, a batch is sealed only just
//! after its endpoint has answered.

use tidegate_protocol::quota::{Account, Age, Nanos};
use tidegate_protocol::wire::{BATCH_LIFETIME, Batch, Reading, Receipt, Spent, TabsCall, Wanted};
use tidegate_protocol::{Span, Time};

use super::follower::Follower;
use super::holds::Holds;
use super::tab::{EndpointTag, Unsent};
use super::table::Table;
use crate::callout::{CallError, Callout, Purpose, Ticket};
use crate::plugin::Plugin;
use crate::store::SharedData;

/// How lately the endpoint must have answered for a batch to be sealed.
const FRESH: Span = Span::from_millis(100);
/// The least time from an answer to the next ask for the same requests.
const ASK_GAP: Span = Span::from_millis(10);

#[derive(Debug)]
pub struct Courier {
    id: u64,
    serial: u64,
    contact: Option<Contact>,
    /// The batch that has not been answered, and when it was sealed.
    batch: Option<(Batch, Time)>,
    /// When the first call left that has had no answer.
    unanswered: Option<Time>,
    next_call: Time,
    next_ask: Time,
    round_trip: Span,
    pub follower: Follower,
}

/// The latest answer, to a call that left at `sent`.
#[derive(Clone, Copy, Debug)]
struct Contact {
    from: Reading,
    sent: Time,
    heard: Time,
}

/// The parts of a worker that its calls are about.
pub struct Context<'a, D> {
    pub data: &'a mut D,
    pub table: &'a mut Table,
    pub holds: &'a mut Holds,
    pub plugin: &'a Plugin,
    pub epoch: Span,
    pub now: Time,
}

impl Courier {
    pub fn new(id: u64) -> Self {
        Self {
            id,
            serial: 0,
            contact: None,
            batch: None,
            unanswered: None,
            next_call: Time::default(),
            next_ask: Time::default(),
            round_trip: Span::ZERO,
            follower: Follower::new(id),
        }
    }

    /// From when it is no use holding a request, since the endpoint has not been answering.
    pub fn silent_from(&self, epoch: Span) -> Time {
        (self.unanswered).map_or(Time::NEVER, |first| first + epoch / 4)
    }

    /// When [`call`](Self::call) next has one.
    pub fn due(&self, holds: &Holds) -> Time {
        let wanted = if self.batch.is_some() || self.unanswered.is_some() {
            Time::default()
        } else if holds.is_empty() {
            self.follower.next_batch()
        } else {
            self.next_ask
        };
        (wanted.min(self.follower.next_page())).max(self.next_call)
    }

    /// The call that is due, if any.
    pub fn call(&mut self, context: &mut Context<'_, impl SharedData>) -> Option<Callout> {
        let (epoch, now) = (context.epoch, context.now);
        if now < self.due(context.holds) {
            return None;
        }
        if (self.batch.as_ref()).is_some_and(|&(_, sealed)| now - sealed > BATCH_LIFETIME) {
            self.give_up(context);
        }
        let is_fresh = |it: &Contact| now - it.heard <= FRESH && self.unanswered.is_none();
        if let (None, Some(contact)) = (&self.batch, self.contact.filter(is_fresh)) {
            self.batch = self.seal(context, contact).map(|batch| (batch, now));
        }
        // A lost call is made again long before it times out, and less often as the silence goes on.
        let silence = now - *self.unanswered.get_or_insert(now);
        let patience = (silence / 2).clamp(epoch / 25, epoch / 2);
        self.next_call = now + patience.max(self.round_trip * 2);
        let call = TabsCall {
            region: context.plugin.membership.as_ref()?.region,
            to: self.contact.map(|contact| contact.reading(now)),
            batch: self.batch.as_ref().map(|(batch, _)| batch.clone()),
            follows: self.follower.place(now),
        };
        let (body, receipt) = context.plugin.keyring().ok()?.sign(&call);
        let ticket = Ticket {
            receipt,
            sent: now,
            purpose: Purpose::Tabs(call.batch.map(|batch| batch.serial)),
        };
        let timeout = epoch / 2;
        Some(Callout {
            body,
            timeout,
            ticket,
        })
    }

    /// Takes the outcome of the call that left at `sent`, with the batch of that `serial`.
    pub fn conclude(
        &mut self,
        context: &mut Context<'_, impl SharedData>,
        (receipt, sent): (Receipt, Time),
        serial: Option<u64>,
        reply: Result<&[u8], CallError>,
    ) -> Result<(), CallError> {
        let (keyring, now) = (context.plugin.keyring()?, context.now);
        let Some(reply) = keyring.verify_reply::<TabsCall>(reply?, receipt)? else {
            return Ok(());
        };
        match self.contact {
            Some(last) if last.from.nonce == reply.from.nonce => {}
            Some(last) if sent < last.sent => return Ok(()),
            _ => self.give_up(context),
        }
        let (from, heard) = (reply.from, now);
        let contact = *self.contact.insert(Contact { from, sent, heard });
        (self.unanswered, self.next_call, self.round_trip) = (None, now, now - sent);
        if let Some(answers) = &reply.answers
            && let Some((batch, _)) = (self.batch)
                .take_if(|(it, _)| (Some(it.serial), it.rows.len()) == (serial, answers.len()))
        {
            self.take_answers(context, &batch, answers, contact);
        }
        let epoch = context.epoch;
        (self.follower).take_reply(reply, contact.tag(), (sent, now), epoch);
        Ok(())
    }

    fn seal(&mut self, context: &mut Context<'_, impl SharedData>, to: Contact) -> Option<Batch> {
        let mut rows = (context.holds).ask(context.table, context.data, to.tag(), context.now);
        rows.append(&mut self.follower.take_gathered(context.now));
        let now = Nanos::from(context.now);
        let row = |unsent: &Unsent| Spent {
            tab: unsent.tab,
            allowance: unsent.allowance,
            account: unsent.account.aged(now),
            count: unsent.count,
            since: unsent.since.age(now),
            wanted: unsent.wanted.map(|it| Wanted {
                cost: it.cost,
                first: it.first,
                since: it.since.age(now),
            }),
        };
        self.serial += 1;
        (!rows.is_empty()).then(|| Batch {
            sender: self.id,
            serial: self.serial,
            sealed: to.reading(context.now).time,
            rows: rows.iter().map(row).collect(),
        })
    }

    fn take_answers(
        &mut self,
        context: &mut Context<'_, impl SharedData>,
        batch: &Batch,
        answers: &[(u32, Account<Age>)],
        from: Contact,
    ) {
        self.next_ask = context.now + ASK_GAP;
        for (row, (granted, account)) in batch.rows.iter().zip(answers) {
            let account = account.dated(from.sent.into());
            if row.wanted.is_some() {
                let (tabs, told) = (
                    (&mut *context.table, &mut *context.data),
                    (&account, from.tag()),
                );
                (context.holds).answer(tabs, (row.tab, *granted), told, context.now);
            } else {
                self.follower.add_news(row.tab, account, from.tag());
            }
        }
    }

    fn give_up(&mut self, context: &mut Context<'_, impl SharedData>) {
        if self.batch.take().is_some() {
            (context.holds).give_up(context.table, context.data, context.now);
        }
    }
}

impl Contact {
    fn reading(self, now: Time) -> Reading {
        Reading {
            time: self.from.time + (now - self.heard),
            ..self.from
        }
    }

    fn tag(self) -> EndpointTag {
        EndpointTag::new(self.from.nonce as u32).unwrap_or(EndpointTag::MAX)
    }
}
