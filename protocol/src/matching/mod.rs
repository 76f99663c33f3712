//! Reads values out of a request, and matches them against patterns.
//!
//! A client can spell one request in many ways, and origins disagree on what those mean. So where
//! a path or a value has several readings, all of them are given, and the caller takes the worst.
//! Everything here takes time in proportion to the request's size.

mod address;
mod domains;
mod facts;
mod glob;
mod matcher;
mod metadata;
mod path_pattern;
mod path_tree;
mod readings;
mod source;
mod text;
mod view;

pub use address::{FORWARDED_FOR, parse_address};
pub(crate) use address::{ipv6, mapped, untranslated};
pub use domains::host;
pub(crate) use domains::{Lookup, NAME_BYTES};
pub use facts::Facts;
pub(crate) use glob::Case;
pub(crate) use matcher::{Matcher, Pattern};
pub use path_pattern::PathPattern;
pub use path_tree::Fit;
pub(crate) use path_tree::{PathTree, Rank};
pub use readings::Readings;
pub use source::{HOST, Kind, Source, Value};
pub(crate) use text::list_items;
pub use text::{credentials, same};
pub use view::View;
