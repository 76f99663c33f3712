//! The promises and the hard cases, on the shipped filter and endpoint in virtual time.
//!
//! Every `run` is audited against promise 1 and the sum of the limits, so each test asserts those
//! too. A share must hold on several seeds. Run with `--nocapture` to see the figures.

mod auditor;
mod chaos;
mod clumps;
mod costs;
mod endpoints;
mod failover;
mod fallbacks;
mod floods;
mod follow;
mod growth;
mod heavy;
mod links;
mod nesting;
mod networks;
mod plugins;
mod promises;
mod proxies;
mod quotas;
mod replay;
mod rollbacks;
mod rollouts;
mod rules;
mod scene;
mod spending;
mod stability;
mod standby;
mod stops;
mod surge;
mod tokens;
mod upgrades;
