//! The `tidegate-gossip` process, as its operators, proxies and peers see it.

mod admin;
mod client;
mod flags;
mod keys;
mod lifecycle;
mod limits;
mod links;
mod process;
mod twins;
