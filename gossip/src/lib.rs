//! The endpoint that seals, stores and relays one region's records.
