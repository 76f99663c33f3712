//! Gives each client of a flood its weight.

use serde::{Deserialize, Serialize};
use tidegate_allocator::Share;
use tidegate_protocol::ClientId;

use crate::request::bucket::Rank;

/// One client or network in a table of scores.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Member {
    pub client: ClientId,
    pub demand: u64,
    pub score: u32,
    /// Whether it has been in more than one sample. If not, it counts as a newcomer.
    pub is_regular: bool,
}

#[derive(Debug)]
pub struct Ranking {
    /// The regular clients', in order.
    weights: Vec<(ClientId, Share)>,
    newcomer: Share,
    pub is_by_network: bool,
    /// The requests that light clients need room for.
    pub room: u32,
}

impl Ranking {
    /// For `members` in order. Each has full weight from the [`margin`] up, and none up to half of it.
    pub fn new(members: &[Member], margin: Option<u64>, is_by_network: bool) -> Self {
        let (mut weights, mut newcomer) = (Vec::new(), Share::ALL);
        if let Some(margin) = margin {
            let weight = |score: u32| (2 * u64::from(score)).saturating_sub(margin);
            let regulars = members.iter().filter(|it| it.is_regular);
            weights.extend(regulars.map(|it| (it.client, Share::ratio(weight(it.score), margin))));
            newcomer = Share::NONE;
        }
        Self {
            weights,
            newcomer,
            is_by_network,
            room: 0,
        }
    }

    pub fn of(&self, client: ClientId) -> Rank {
        let network = client.network().filter(|_| self.is_by_network);
        let found = self
            .weights
            .binary_search_by_key(&network.unwrap_or(client), |&(it, _)| it);
        Rank {
            weight: found.map_or(self.newcomer, |place| self.weights[place].1),
            room: self.room,
        }
    }
}

/// The score of the lightest client that would go short, if the heaviest were refused first in a
/// flood whose demand is `excess` more than is admitted.
///
/// `None` if newcomers would. They cannot be told from visitors, so then everyone has the same
/// weight, and the same chance.
pub fn margin(members: &[Member], mut excess: u64) -> Option<u64> {
    // A score and a place in one number, since each kind of sort adds to the module.
    let regulars = members.iter().zip(0..).filter(|(it, _)| it.is_regular);
    let mut order = Vec::from_iter(regulars.map(|(it, place)| u64::from(it.score) << 32 | place));
    order.sort_unstable();
    for entry in order.into_iter().rev() {
        let member = members[entry as u32 as usize];
        if member.demand >= excess {
            return Some(member.score.into());
        }
        excess -= member.demand;
    }
    None
}
