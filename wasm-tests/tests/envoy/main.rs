//! The built module and the endpoint under real Envoy, as clients and operators see them.

mod deploy;
mod discovery;
mod fleet;
mod follow;
mod gateway;
mod listed;
mod monitoring;
mod page;
mod plugins;
mod requests;
mod stage;
mod tokens;
mod traps;
