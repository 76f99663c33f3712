//! The built module and the endpoint under real Envoy, as clients and operators see them.

mod discovery;
mod fleet;
mod gateway;
mod plugins;
mod requests;
mod stage;
mod traps;
