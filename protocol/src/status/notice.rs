//! What status tells of beside its problems.

use serde::{Deserialize, Serialize};

/// Something that an operator should know of, though nothing is broken for it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Notice {
    /// What sort of thing.
    pub kind: NoticeKind,
    /// The region or proxy that it concerns.
    pub subject: String,
    /// What it is and what to do about it, in a sentence.
    pub message: String,
}

impl Notice {
    /// One about `subject`.
    pub fn new(kind: NoticeKind, subject: &str, message: String) -> Self {
        Self {
            kind,
            subject: subject.to_owned(),
            message,
        }
    }
}

/// The sorts of [`Notice`], the most pressing first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum NoticeKind {
    /// This region is using part of a silent one's stake.
    Failover,
    /// A proxy runs two plugins that both count one budget's requests.
    TwoPlugins,
    /// Some of the region's proxies run a release with another wire version.
    UpgradeUnderWay,
    /// Someone is calling as a proxy, with another key or too large a message.
    UnverifiedCaller,
    /// The roster is larger than `gossip.expected_proxies`.
    UnexpectedProxies,
    /// The endpoint was given a twin, and none answers.
    NoStandby,
    /// The endpoint is the standby, and passes calls on to its twin.
    StandingBy,
    /// One from a later release.
    #[serde(other)]
    Other,
}

impl NoticeKind {
    /// Every kind that this release gives.
    pub const ALL: &[Self] = &[
        Self::Failover,
        Self::TwoPlugins,
        Self::UpgradeUnderWay,
        Self::UnverifiedCaller,
        Self::UnexpectedProxies,
        Self::NoStandby,
        Self::StandingBy,
    ];
}

/// A silent region, part of whose stake this one is using.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Failover {
    /// Its name.
    pub region: String,
    /// This region's part of its stake, from 0 to 1.
    pub part: f64,
}
