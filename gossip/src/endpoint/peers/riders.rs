//! What rides with an exchange between peers, and is for other parts of the endpoint.

use tidegate_protocol::wire::{Bulletin, Exchange, Extended, Spare};

use super::exchange::News;
use crate::endpoint::Endpoint;
use crate::endpoint::clock::Clock;

/// A message with its riders, in the order in which releases have appended them.
type Ridden<M> = Extended<Extended<M, Vec<Spare>>, Vec<Bulletin>>;

/// Each is absent if the sender's release does not know of it.
#[derive(Default)]
pub struct Riders {
    spare: Option<Vec<Spare>>,
    bulletins: Option<Vec<Bulletin>>,
}

impl Riders {
    pub fn split<M>(whole: Ridden<M>) -> (M, Self) {
        let (spare, bulletins) = (whole.message.extension, whole.extension);
        (whole.message.message, Self { spare, bulletins })
    }

    pub fn append_to<M>(self, message: M) -> Ridden<M> {
        let extension = self.spare;
        Extended {
            message: Extended { message, extension },
            extension: self.bulletins,
        }
    }
}

impl Endpoint {
    /// What is to ride with a message from here.
    pub(in crate::endpoint) fn riders(&self, message: &Exchange, clock: Clock) -> Riders {
        let bulletins = (self.clients.bulletins).for_message(message, clock.now.steady);
        Riders {
            spare: Some(self.spare(message, clock)),
            bulletins: Some(bulletins),
        }
    }

    /// Takes what a peer said, and what rode with it.
    pub(in crate::endpoint) fn hear(&mut self, news: News, riders: Riders, clock: Clock) {
        self.lifecycle.consider(&news.sightings, clock.now);
        self.demands.restore(news.baselines);
        if let Some(peer) = news.from {
            if news.is_newest {
                (self.savings.givers).hear(peer, riders.spare, news.has_own_record, clock);
            }
            // The records of an overtaken message are filed, so their bulletins will not come again.
            self.hear_bulletins(peer, news.sent, riders.bulletins.unwrap_or_default(), clock);
        }
    }
}
