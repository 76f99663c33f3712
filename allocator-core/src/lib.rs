//! Splits one budget across classes and regions, in exact integers.
//!
//! The two levels, [`within_class`] and [`between_classes`], are Algorithms 1 and 2 of Mainardi,
//! Bansal and Singh, *Adaptive Two-Level Allocation of a Conserved Capacity Budget Across
//! Locations and Service Classes*. [`split`] combines them under a [`Policy`], and [`loans`] turns
//! its answer into transfers between regions. [`share_out`] finds the demand that gets through
//! budgets within budgets, so that each of them can be split at once.
//!
//! Everything here is a pure function of integers, so every host gets the same bits. Remainders
//! fall by position: callers that must agree list their regions in the same order.
//!
//! ```
//! use tidegate_allocator::{Claim, Policy, Rate, split};
//!
//! let claim = |high, best_effort| Claim {
//!     weight: 1,
//!     demand: [high, best_effort].map(Rate::from_rpm),
//!     normal: None,
//! };
//! let reserved = [750, 250].map(Rate::from_rpm);
//! let rates = split(Policy::TwoLevel, reserved, &[claim(900, 0), claim(100, 400)]);
//! assert_eq!(rates[0], [650, 0].map(Rate::from_rpm));
//! assert_eq!(rates[1], [100, 250].map(Rate::from_rpm));
//! ```

#![no_std]
#![forbid(unsafe_code)]

extern crate alloc;

mod apportion;
mod baseline;
mod claim;
mod headroom;
mod loan;
mod max_min;
mod nesting;
mod policy;
mod rate;
mod share;
mod split;
mod surge;
mod two_level;

pub use apportion::apportion;
pub use baseline::Baseline;
pub use claim::Claim;
pub use loan::{Loan, loans};
pub use max_min::max_min;
pub use nesting::{Level, Outcome, share_out};
pub use policy::Policy;
pub use rate::{ParseRateError, Rate};
pub use share::Share;
pub use split::{split, split_among_equals, split_within_classes};
pub use two_level::{between_classes, within_class};
