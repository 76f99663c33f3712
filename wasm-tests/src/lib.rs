//! A proxy-wasm host on wasmtime that runs the built module as Envoy does, on a fake clock.
//!
//! A [`Proxy`] is one Envoy process. It loads [`Plugin`]s on its [`Thread`]s, serves [`Request`]s,
//! hands the test each [`Callout`] to answer, and keeps [`Meters`] of what it all cost. Everything
//! follows from seeds, the interleaving of threads too, and a trap is a panic.
//!
//! A [`Fleet`] joins proxies through the shipped endpoint logic. Either is a [`Stage`] for [`Flow`]s
//! of traffic, and [`scene`] has the loads whose costs are published.

mod abi;
mod callout;
mod fleet;
mod http;
mod instance;
mod meter;
mod module;
mod plugin;
mod probe;
mod process;
mod proxy;
pub mod scene;
mod schedule;
mod shared_data;
mod thread;
mod traffic;
mod vm;

pub use callout::{Callout, Cluster, Outcome};
pub use fleet::{Delivery, Fleet};
pub use http::{Headers, Request, Response};
pub use meter::{Meter, Meters};
pub use module::Module;
pub use plugin::Plugin;
pub use process::{Level, Options};
pub use proxy::{Proxy, Rejected};
pub use shared_data::SharedData;
pub use thread::{OpenStream, Thread};
pub use traffic::{Flow, Served, Stage};
