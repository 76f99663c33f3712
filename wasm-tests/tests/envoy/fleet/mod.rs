//! Fleets under load. Each figure is judged against what was really offered, in the time that
//! really passed, so that a slow machine changes no verdict.

mod callouts;
mod clients;
mod clumps;
mod compat;
mod edits;
mod failover;
mod fallbacks;
mod faults;
mod keys;
mod nesting;
mod pages;
mod policies;
mod scaling;
mod sharing;
mod slow_link;
mod standby;
mod trial;
mod waits;
