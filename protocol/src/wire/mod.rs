//! The messages between a proxy and its endpoint, and between endpoints.
//!
//! Payloads are [postcard](https://postcard.jamesmunns.com/wire-format), which names no fields, so
//! the order of fields and variants here is the format. Readers ignore bytes after a payload: a
//! later release may append to a top-level message, as [`Extended`] does, or add a kind of
//! call, and must change [`VERSION`] for anything else.

mod advance;
mod clients;
mod envelope;
mod extended;
mod peer;
mod plan;
mod profile;
mod proxy;
mod savings;
mod twin;
mod view;
mod witness;
mod writer;

pub use advance::{Advance, Ask, PeerAsk, ProxyAdvances, ProxyAsk, Stamp};
pub use clients::{
    Bulletin, ClientsCall, ClientsExchange, ClientsReport, Debt, Debts, Heavy, Spending, Spent,
    Tiding, Tries,
};
pub use envelope::{Call, Keyring, Receipt, VERSION, WireError, is_call};
pub use extended::{Extended, appended};
pub use peer::{Entry, Exchange, ExchangeReply, Heard, Learned, Loan, PeerRefusal, Record, Want};
pub use plan::{Fallback, Plan, Shares, Slice, Stage};
pub use profile::{Briefing, Details, Profile, ProfiledCall};
pub use proxy::{
    Answer, CatalogPage, Count, Counts, Listing, Orders, ProxyCall, ProxyId, ProxyRefusal,
    ProxyReply,
};
pub use savings::{
    Collect, LEAST_SAVED_BURST, SavingCall, SavingExchange, SavingsOrders, SavingsReport, Spare,
    Waits,
};
pub use twin::Heartbeat;
pub use view::{Contest, Proposal, Proposed, Report, View};
pub use witness::{Instance, Sighting, Witness};
