//! The messages between a proxy and its endpoint, and between endpoints.
//!
//! Payloads are [postcard](https://postcard.jamesmunns.com/wire-format), which names no fields, so
//! the order of fields and variants here is the format. Any change to it needs a new [`VERSION`].

mod advance;
mod clients;
mod envelope;
mod peer;
mod plan;
mod proxy;
mod savings;
mod seen_endpoints;
mod tabs;
mod twin;
mod view;
mod writer;

pub use advance::{Advance, Ask, PeerAsk, ProxyAdvances, ProxyAsk, Stamp};
pub use clients::{ClientsReport, Heavy, Tally};
pub use envelope::{Call, Keyring, Receipt, VERSION, WireError, is_call};
pub use peer::{
    Entry, Exchange, ExchangeReply, Heard, Learned, Loan, Outcome, Outcomes, PeerRefusal, Record,
    Want,
};
pub use plan::{Plan, Shares, Slice, Stage};
pub use proxy::{
    Answer, CatalogPage, Count, Counts, Listing, Orders, Profile, ProxyCall, ProxyCallStart,
    ProxyId, ProxyRefusal, ProxyReply, QuotaListing,
};
pub use savings::{Collect, Handover, LEAST_SAVED_BURST, Refill, SavingsReport, Spare, Waits};
pub use seen_endpoints::{Instance, SeenEndpoints, Sighting};
pub use tabs::{
    BATCH_LIFETIME, Batch, Page, Reading, ResetCall, Spent, TabsCall, TabsReply, Trade, TwinTrade,
    Wanted,
};
pub use twin::Heartbeat;
pub use view::{Contest, Proposal, Proposed, Report, View};
