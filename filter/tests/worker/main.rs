//! A worker's guards, tried in process with a fake clock and a hand-made endpoint.

#[path = "../../../protocol/tests/wire/absurd.rs"]
mod absurd;
mod alone;
mod bodies;
mod clients;
mod corruption;
mod gateway;
mod lone;
mod quotas;
mod replies;
mod rules;
#[path = "../../../protocol/tests/wire/sample.rs"]
mod sample;
mod upgrade;
mod waits;
