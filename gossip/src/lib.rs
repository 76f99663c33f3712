//! The endpoint that seals, stores and relays one region's records.
//!
//! [`Endpoint`] is a state machine that does no I/O and reads no clock, so the `tidegate-gossip`
//! binary and the fleet simulation run the same code.

mod endpoint;

pub use endpoint::{
    Dispatch, Endpoint, Failure, Now, Question, Settings, Ticket, is_between_twins,
};
