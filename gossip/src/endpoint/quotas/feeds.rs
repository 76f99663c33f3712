//! The order in which tabs have changed, so that a follower fetches only what it has not seen.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Included};

use tidegate_protocol::quota::TabId;
use tidegate_protocol::{RegionId, Span, Time};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Feed {
    /// Whole accounts, for this region's proxies.
    Proxies,
    /// The runs of one region, for other endpoints.
    Region(RegionId),
}

/// Where one tab is in each feed that has it. A place is the time of its latest change.
pub type Places = Vec<(Feed, Time)>;

#[derive(Debug, Default)]
pub struct Feeds {
    tabs: BTreeMap<(Feed, Time), TabId>,
    last: Time,
}

impl Feeds {
    /// Puts a tab at the end of a feed, and takes it out of any earlier place.
    pub fn push(&mut self, feed: Feed, tab: TabId, places: &mut Places, now: Time) {
        self.last = now.max(self.last + Span(1));
        self.tabs.insert((feed, self.last), tab);
        match places.iter_mut().find(|place| place.0 == feed) {
            Some(place) => drop(
                self.tabs
                    .remove(&std::mem::replace(place, (feed, self.last))),
            ),
            None => places.push((feed, self.last)),
        }
    }

    pub fn remove(&mut self, places: &Places) {
        for place in places {
            self.tabs.remove(place);
        }
    }

    /// The tabs that come after a `place`, each with its own.
    pub fn after(&self, feed: Feed, place: Time) -> impl Iterator<Item = (Time, TabId)> {
        let rest = (Excluded((feed, place)), Included((feed, Time::NEVER)));
        self.tabs
            .range(rest)
            .map(|(&(_, place), &tab)| (place, tab))
    }
}
