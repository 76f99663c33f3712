//! What a worker has its host do.

use tidegate_protocol::wire::Tally;
use tidegate_protocol::{Span, Time};

use crate::advance::Released;
use crate::callout::{CallError, Callout};
use crate::epoch::Health;
use crate::request::{BudgetClaim, Payer, Reading};

/// One thing for the host to do. It [polls](super::Worker::poll) for these after each event.
#[derive(Debug)]
pub enum Effect {
    /// Send this, and hand what comes of it to [`on_reply`](super::Worker::on_reply).
    Call(Box<Callout>),
    /// Turn to that request, and hand this to [`on_release`](super::Worker::on_release).
    Release(Released),
    /// Turn to the request with this id, and call [`on_resume`](super::Worker::on_resume).
    Resume(u64),
    /// Turn to the request with this id, and call [`on_inspect`](super::Worker::on_inspect).
    Inspect(u64),
    /// Add this to the metrics.
    Record(Measurement),
    /// Call [`on_tick`](super::Worker::on_tick) at this time, unless a tick is due sooner.
    TickBy(Time),
}

/// News for the metrics. A budget or a quota is given by its index in the config.
#[derive(Debug)]
pub enum Measurement {
    /// Some budgets' requests and limits.
    Budgets(Vec<Reading>),
    /// A quota's requests since it was last measured.
    Quota(usize, Tally),
    /// So many clients of a quota were forgotten, for want of room.
    Forgotten(usize, u64),
    /// A request has been charged so many tokens, which is an estimate if the flag is set.
    Tokens(Payer, u32, bool),
    /// A request was held for so long.
    Wait(BudgetClaim, Span),
    /// A request that passed in shadow would have been held until now. A budget's figures have it.
    Forecast(Released),
    /// From the one worker that holds the lease.
    Health(Health),
    /// A callout came to nothing.
    FailedCall(CallError),
}
