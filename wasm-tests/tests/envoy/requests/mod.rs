//! What single requests meet. The tests of a file share one proxy, each with budgets of its own.

mod classes;
mod cors;
mod costly;
mod domains;
mod matching;
mod metadata;
mod metrics;
mod paths;
mod quotas;
mod recipes;
mod refusals;
mod rollout;
mod routes;
mod routing;
mod translated;
