//! A proxy's tabs, in a fixed number of shared-data keys.
//!
//! A tab's id picks its row. A row is the tabs one after another, each behind a head of fixed size, so
//! that finding one decodes no other.

use std::ops::Range;

use tidegate_protocol::limits;
use tidegate_protocol::quota::{Nanos, QuotaId, TabId};

use super::rows::{ROWS, RowSet, row_of};
use super::tab::{EndpointTag, Tab};
use crate::store::{self, Keys, SharedData};

const ROW_TABS: usize = limits::PROXY_TABS / ROWS;
const ROW_BYTES: usize = limits::PROXY_TAB_BYTES / ROWS;
/// The hash of its id, its expiry, and then the endpoint that knows of it and the length of the rest.
const HEAD: usize = 24;

#[derive(Debug)]
pub struct Table {
    /// The key of the row that was last used.
    key: String,
    /// The rows in which this worker has left something for the endpoint.
    pub unsent: RowSet,
    /// The quota of each tab that it has dropped for want of room.
    pub forgotten: Vec<QuotaId>,
}

/// One row, while it is being changed.
pub struct Row<'a> {
    bytes: &'a mut Vec<u8>,
    now: Nanos,
    is_changed: bool,
    has_unsent: bool,
    forgotten: Vec<QuotaId>,
}

/// A tab's head, and where all of the tab is in its row.
struct Place {
    hash: u64,
    expiry: Nanos,
    known_to: Option<EndpointTag>,
    bytes: Range<usize>,
}

impl Table {
    pub fn new(keys: &Keys) -> Self {
        Self {
            key: keys.tabs(),
            unsent: RowSet::default(),
            forgotten: Vec::new(),
        }
    }

    /// Changes one tab. `None` is a backstop, as for any value.
    pub fn change<R>(
        &mut self,
        data: &mut impl SharedData,
        id: TabId,
        now: Nanos,
        mut change: impl FnMut(&mut Tab) -> R,
    ) -> Option<R> {
        let mut result = None;
        let is_stored = self.change_row(data, row_of(id), now, &mut |row| {
            row.change(id, &mut |tab| result = Some(change(tab)));
        });
        result.filter(|_| is_stored)
    }

    /// Changes a row, and tells whether that was stored. `change` runs again after each lost race.
    pub fn change_row(
        &mut self,
        data: &mut impl SharedData,
        number: usize,
        now: Nanos,
        change: &mut dyn FnMut(&mut Row<'_>),
    ) -> bool {
        (self.key).truncate(self.key.rfind('/').map_or(0, |at| at + 1));
        self.key.push_str(itoa::Buffer::new().format(number));
        let outcome = store::update_bytes(data, &self.key, |bytes| {
            let mut row = Row {
                bytes,
                now,
                is_changed: false,
                has_unsent: false,
                forgotten: Vec::new(),
            };
            change(&mut row);
            (row.is_changed, (row.has_unsent, row.forgotten))
        });
        let Some((has_unsent, forgotten)) = outcome else {
            return false;
        };
        if has_unsent {
            self.unsent.insert(number);
        }
        self.forgotten.extend(forgotten);
        true
    }
}

impl Row<'_> {
    /// Changes a tab, which is clear if the row has none of that id.
    pub fn change(&mut self, id: TabId, change: &mut dyn FnMut(&mut Tab)) {
        let hash = id.hash();
        let place = self.places().find(|place| place.hash == hash);
        let found = place.as_ref().and_then(|place| self.read(place));
        let before = found.unwrap_or_else(|| Tab::new(id));
        let mut tab = before.clone();
        change(&mut tab);
        if tab == before {
            return;
        }
        (self.is_changed, self.has_unsent) = (true, self.has_unsent || tab.known_to.is_none());
        let bytes = encode(&tab);
        match place {
            Some(place) if place.bytes.len() == bytes.len() => {
                self.bytes[place.bytes].copy_from_slice(&bytes);
            }
            _ => {
                self.bytes.drain(place.map_or(0..0, |place| place.bytes));
                self.make_room(bytes.len());
                self.bytes.extend(bytes);
            }
        }
    }

    /// The tabs of which an `endpoint` may not know everything.
    pub fn unknown_to(&self, endpoint: EndpointTag) -> Vec<TabId> {
        let places = self.places().filter(|it| it.known_to != Some(endpoint));
        places.filter_map(|it| Some(self.read(&it)?.id)).collect()
    }

    /// It ends at any damage.
    fn places(&self) -> impl Iterator<Item = Place> {
        let mut start = 0;
        std::iter::from_fn(move || {
            let head = self.bytes.get(start..)?.first_chunk::<HEAD>()?;
            let word = |index: usize| u64::from_le_bytes(head.as_chunks().0[index]);
            let end = (start + HEAD).checked_add((word(2) >> 32) as usize)?;
            (end <= self.bytes.len()).then(|| Place {
                hash: word(0),
                expiry: Nanos(word(1)),
                known_to: EndpointTag::new(word(2) as u32),
                bytes: std::mem::replace(&mut start, end)..end,
            })
        })
    }

    /// `None` if it has expired, or is damaged.
    fn read(&self, place: &Place) -> Option<Tab> {
        let rest = &self.bytes[place.bytes.clone()][HEAD..];
        let (mut tab, account) = postcard::take_from_bytes::<Tab>(rest).ok()?;
        (tab.known_to, tab.account) = (place.known_to, account.to_vec());
        (place.expiry > self.now && tab.is_plausible(self.now)).then_some(tab)
    }

    /// Drops tabs that have expired, and then those that are worth least, until one more will fit.
    fn make_room(&mut self, bytes: usize) {
        loop {
            let (mut count, mut end, mut expired) = (0, 0, None);
            for place in self.places() {
                (count, end) = (count + 1, place.bytes.end);
                expired = (place.expiry <= self.now).then_some(place).or(expired);
            }
            self.bytes.truncate(end);
            let is_full = count >= ROW_TABS || end + bytes > ROW_BYTES;
            let worth = |place: &Place| self.read(place).map(|tab| tab.worth(self.now));
            let least = || self.places().filter(|_| is_full).min_by_key(worth);
            let Some(place) = expired.or_else(least) else {
                return;
            };
            let lost = self.read(&place).filter(|it| it.debt().clear_at > self.now);
            self.forgotten.extend(lost.map(|tab| tab.id.quota));
            self.bytes.drain(place.bytes);
        }
    }
}

fn encode(tab: &Tab) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(128 + tab.account.len());
    bytes.resize(HEAD, 0);
    let mut bytes = postcard::to_extend(tab, bytes).unwrap_or_else(|_| vec![0; HEAD]);
    bytes.extend(&tab.account);
    let known_to = tab.known_to.map_or(0, EndpointTag::get);
    let last = u64::from(known_to) | ((bytes.len() - HEAD) as u64) << 32;
    let head = [tab.id.hash(), tab.expiry().0, last].map(u64::to_le_bytes);
    bytes[..HEAD].copy_from_slice(head.as_flattened());
    bytes
}
