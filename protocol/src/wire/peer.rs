//! What endpoints say to each other.

use serde::{Deserialize, Serialize};
use tidegate_allocator::{Baseline, Rate, Share};

use super::{Call, Instance, Refill, Sighting, Spare, Tally};
use crate::origin::{Responses, Verdict};
use crate::{BudgetId, Digest, Epoch, PerClass, RegionId, Span, Time};

/// One endpoint's half of a conversation. Calls and replies both carry one, so a link works even
/// if only one side can dial.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Exchange {
    /// The sender's region.
    pub from: RegionId,
    /// The region that it means to reach.
    pub to: RegionId,
    /// The sender.
    pub instance: Instance,
    /// Rises with each message of that instance.
    pub serial: u64,
    /// The sender's wall clock.
    pub sent: Time,
    /// The length of the sender's epochs.
    pub epoch_length: Span,
    /// Whose records the sender wants from the receiver, which also acknowledges those it has.
    pub wants: Vec<Want>,
    /// Records that the receiver wanted.
    pub records: Vec<Record>,
    /// With the sender's own record: its savings in that record's budgets. One that is left out has none.
    pub spare: Vec<Spare>,
    /// With that record too: the requests that each quota has had in its region in the last minute.
    pub quotas: Vec<(BudgetId, Tally)>,
    /// The instances that have spoken for the receiver's region, if there was more than one.
    pub sightings: Vec<Sighting>,
    /// The sender has just started, and asks for the baselines that its predecessor published.
    pub wants_baselines: bool,
}

impl Call for Exchange {
    const KIND: u8 = 2;
    const PATH: &str = "/v1/peer";
    type Reply = ExchangeReply;
}

/// The response to an [`Exchange`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ExchangeReply {
    /// The responder's half. After a refusal it holds only who and when.
    pub exchange: Exchange,
    /// Why the call had no effect.
    pub refusal: Option<PeerRefusal>,
    /// The caller's own baselines, if it asked.
    pub baselines: Vec<(BudgetId, Learned)>,
}

/// Why a genuine [`Exchange`] had no effect.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum PeerRefusal {
    /// It was meant for another region.
    Misdirected,
    /// Its sender is not among the receiver's peers.
    Stranger,
    /// The two count epochs of different lengths.
    EpochLength,
    /// It was replayed, or one of the clocks is wrong.
    Stale,
}

/// A standing request for one region's records.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Want {
    /// Whose.
    pub origin: RegionId,
    /// The newest that the sender holds.
    pub after: Option<Epoch>,
}

/// What a region seals in an epoch: its report, and its loans for the next epoch. It never
/// changes, so it can be repeated, reordered and forwarded.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Record {
    /// The region that sealed it.
    pub origin: RegionId,
    /// When.
    pub epoch: Epoch,
    /// The fingerprint of the config that most of its proxies run.
    pub config: Option<Digest>,
    /// The fingerprint of that config's regions and weights.
    pub weights: Option<Digest>,
    /// The size of its roster.
    pub proxies: u32,
    /// The regions whose records reach it.
    pub hears: Vec<Heard>,
    /// The budgets that are busy anywhere, in id order.
    pub entries: Vec<Entry>,
    /// For operators. Nothing is decided by it.
    pub outcomes: Outcomes,
}

/// What a region's proxies have made of their requests.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Outcomes {
    /// How long their last minute is.
    pub minute: Span,
    /// In id order: the record's budgets, and any other that has had requests over its limit anywhere.
    pub budgets: Vec<(BudgetId, Outcome)>,
}

/// The requests for one budget and those within it, each at its cost.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Outcome {
    /// In the epoch before the record's.
    pub last_epoch: PerClass<Tally>,
    /// In about the last minute.
    pub last_minute: PerClass<Tally>,
    /// The part of its excess that the budget refuses there, if it has had requests there.
    pub enforced: Option<Share>,
    /// Whether the region's endpoint can name the budget's heaviest clients.
    pub has_heavy_clients: bool,
}

/// A region whose records arrive.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Heard {
    /// Which.
    pub region: RegionId,
    /// From the region itself, rather than forwarded.
    pub directly: bool,
}

/// One budget in a [`Record`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Entry {
    /// Which budget.
    pub budget: BudgetId,
    /// Demand here has lately been above half the stake.
    pub busy: bool,
    /// Smoothed demand, with that of the budgets within it.
    pub demand: PerClass<Rate>,
    /// What its savings add to that in a flood.
    pub refill: Refill,
    /// The limit in the record's epoch.
    pub limit: PerClass<Rate>,
    /// What was admitted in the epoch before.
    pub admitted: PerClass<Rate>,
    /// What the region has learned of its normal demand, under `surge`.
    pub baseline: Option<Learned>,
    /// What it lends in the epoch after the record's.
    pub loans: Vec<Loan>,
    /// If it follows its origin: the region's last verdict, and its responses since.
    pub origin: Option<Box<(Verdict, Responses)>>,
}

/// Part of a stake, given for one epoch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Loan {
    /// The borrower.
    pub to: RegionId,
    /// How much.
    pub rate: Rate,
}

/// A [`Baseline`] as it travels.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Learned {
    /// The normal demand so far.
    pub demand: PerClass<Rate>,
    /// How many epochs it rests on.
    pub epochs: u32,
}

impl From<Baseline<2>> for Learned {
    fn from(baseline: Baseline<2>) -> Self {
        let (demand, epochs) = baseline.parts();
        Self {
            demand: demand.into(),
            epochs,
        }
    }
}

impl From<Learned> for Baseline<2> {
    fn from(learned: Learned) -> Self {
        Self::from_parts(learned.demand.into_array(), learned.epochs)
    }
}

impl Entry {
    /// The region's normal demand, once `surge` has learned it.
    pub fn normal(&self) -> Option<PerClass<Rate>> {
        Baseline::from(self.baseline?).normal().map(Into::into)
    }
}

impl Outcomes {
    /// What they say of one budget.
    pub fn of(&self, budget: BudgetId) -> Option<Outcome> {
        let found = self.budgets.binary_search_by_key(&budget, |row| row.0);
        Some(self.budgets[found.ok()?].1)
    }

    /// The budgets that have had requests over their limits.
    pub fn limited(&self) -> impl Iterator<Item = BudgetId> {
        let rows = self.budgets.iter();
        rows.filter_map(|&(id, it)| (it.last_minute.total().over() > 0).then_some(id))
    }
}

impl Record {
    /// What it says of one budget.
    pub fn entry(&self, budget: BudgetId) -> Option<&Entry> {
        let found = self
            .entries
            .binary_search_by_key(&budget, |entry| entry.budget);
        self.entries.get(found.ok()?)
    }

    /// How its origin hears `region`, if it does.
    pub fn hearing(&self, region: RegionId) -> Option<Heard> {
        self.hears
            .iter()
            .copied()
            .find(|heard| heard.region == region)
    }
}
