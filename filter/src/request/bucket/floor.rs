//! Keeps the bottom of a flooded bucket for its light clients, and for the quiet budgets within it.
//!
//! A request must leave a floor in the bucket, which is higher the heavier its client is. The level
//! settles at the floor of the clients for whom there is only just enough. The lighter ones always
//! find room below that, and the heavier ones take the rest as it comes, so no rate is lost.

use tidegate_allocator::Share;
use tidegate_protocol::Class;
use tidegate_protocol::tokens::{REQUEST, Tokens};

use super::Open;

/// The requests in a page load.
pub const PAGE: u32 = 32;

/// How heavy a request's client is. The default is that of any client until there is a flood.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Rank {
    /// The part of the `room` that it must leave.
    pub weight: Share,
    /// The requests or tokens that light clients need room for.
    pub room: u32,
}

impl Rank {
    /// In a shared budget, a budget within it that is over its share leaves a page load's room.
    pub fn of_inner_budget(is_over: bool, per_request: u32) -> Self {
        let weight = if is_over { Share::ALL } else { Share::NONE };
        let room = PAGE * per_request;
        Self { weight, room }
    }

    /// Whether it is one of those that the room is for.
    pub fn is_light(self) -> bool {
        self.weight <= Share::ratio(1, 2)
    }

    /// What it must leave of something that can give it no more than `most`.
    pub(super) fn floor(self, most: Tokens) -> Tokens {
        let room = most.clamp(0, Tokens::from(self.room) * REQUEST);
        room / 1_000_000 * Tokens::from(self.weight.millionths())
    }
}

impl Open<'_> {
    /// Holds the next payment to its client's floor.
    pub fn set_rank(&mut self, rank: Option<Rank>) {
        self.rank = rank;
    }

    /// What a request that must find `need` has to leave besides.
    #[inline]
    pub(super) fn floor(&self, class: Class, need: Tokens) -> Tokens {
        (self.rank).map_or(0, |rank| rank.floor(self.highest_floor(class, need)))
    }

    /// What may be drawn ahead. Any client may use that, so it leaves the highest floor, and is
    /// nothing while the floors are in a lead.
    #[inline]
    pub(super) fn spare_for_anyone(&self, class: Class) -> Tokens {
        let (spare, weight) = (self.spare(class), Share::ALL);
        match self.rank {
            None => spare,
            Some(_) if self.backpressure.is_some() => 0,
            Some(rank) => spare - Rank { weight, ..rank }.floor(self.highest_floor(class, REQUEST)),
        }
    }

    /// A floor must be one that the class can reach, with room above it for chance. While the other
    /// class is in use, that may take all but this one's reserve. A deposit takes all but what is kept.
    #[inline(never)]
    fn highest_floor(&self, class: Class, need: Tokens) -> Tokens {
        let buckets = &self.buckets;
        let own = buckets.capacity[class];
        let reach = if self.stored.is_in_use(class.other()) && own >= need {
            let borrowed = buckets.available(class) - buckets.levels[class];
            (buckets.reserve[class] - need).max(0) + borrowed
        } else {
            buckets.most_available(class) / 4 * 3 - need
        };
        if self.saves {
            reach.min(self.supply.kept(self.is_over, self.stored.updated)[class] - need)
        } else {
            reach
        }
    }
}
