//! What settlements add to promise 1 for one budget of tokens.
//!
//! A debt counts when it is run up, and is excused only until its class is next admitted at its proxy,
//! since that must have paid it off. A refund comes off the count once it can no longer be on its way
//! to the savings, and is excused until then.

use std::collections::{BTreeMap, VecDeque};

use tidegate_protocol::{Class, Span, Time};

use super::ceiling::Ceiling;
use crate::fleet::ids::ProxyId;

/// One class's bucket in one proxy.
pub type Bucket = (ProxyId, Class);

#[derive(Default)]
pub struct Settlements {
    /// Each with when it came, oldest first.
    debts: BTreeMap<Bucket, VecDeque<(Time, i64)>>,
    refunds: VecDeque<(Time, i64)>,
    excused: i64,
}

impl Settlements {
    /// Takes a request that has used so much `more` than it reserved, or less if that is negative.
    pub fn note(&mut self, bucket: Bucket, more: i64, ceiling: &mut Ceiling, now: Time) {
        if more > 0 {
            ceiling.add(more, now);
            self.debts.entry(bucket).or_default().push_back((now, more));
        } else {
            self.refunds.push_back((now, -more));
        }
        self.excused += more.abs();
    }

    /// What is excused as a `bucket` admits a request. That may have been paid for up to an `epoch` ago.
    pub fn excused(
        &mut self,
        bucket: Bucket,
        ceiling: &mut Ceiling,
        epoch: Span,
        now: Time,
    ) -> i64 {
        let is_older = |span: Span| move |(then, _): &mut (Time, i64)| now - *then > span;
        while let Some((_, refund)) = self.refunds.pop_front_if(is_older(epoch)) {
            ceiling.add(-refund, now);
            self.excused -= refund;
        }
        while let Some(debts) = self.debts.get_mut(&bucket)
            && let Some((_, debt)) = debts.pop_front_if(is_older(epoch))
        {
            self.excused -= debt;
        }
        self.excused
    }
}
