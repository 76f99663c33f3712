//! Supplies what a log leaves out: where each request arrived, and when within its second.

use std::hash::Hasher;

use fnv::FnvHasher;
use rand::distr::weighted::WeightedIndex;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use tidegate_protocol::Span;
use tidegate_protocol::config::Config;

use super::read::{Entry, Stamp};
use super::tally::Skip;
use crate::simulate::fleet::sheet::quoted;
use crate::simulate::fleet::traffic;

pub struct Placement<'a> {
    config: &'a Config,
    parts: WeightedIndex<f64>,
    /// Two, so that the times stay the same whatever the regions.
    region_rng: Pcg64Mcg,
    time_rng: Pcg64Mcg,
    /// How many requests were given a region, among several, because the log named none.
    pub without_region: u64,
    /// How many were given a moment within a whole second or minute.
    pub in_whole_seconds: u64,
    pub in_whole_minutes: u64,
}

pub struct Place {
    pub micros: i64,
    pub region: usize,
    /// Chooses the proxy. Without it, any may get the request.
    pub client: Option<u32>,
}

/// Each region's part of the visitors, in name order. The k-th has 1/k as many as the first: real
/// traffic is uneven, and an even spread would flatter the fleet.
pub fn parts(config: &Config) -> Vec<f64> {
    let weights = (1..=config.regions.len().max(1)).map(|k| 1.0 / k as f64);
    let sum: f64 = weights.clone().sum();
    weights.map(|weight| weight / sum).collect()
}

impl<'a> Placement<'a> {
    pub fn new(config: &'a Config, seed: u64) -> Self {
        Self {
            config,
            parts: WeightedIndex::new(parts(config)).expect("every part is above 0"),
            // The fleet draws from the seed itself, and must not draw the same numbers.
            region_rng: Pcg64Mcg::seed_from_u64(seed.wrapping_add(1)),
            time_rng: Pcg64Mcg::seed_from_u64(seed.wrapping_add(2)),
            without_region: 0,
            in_whole_seconds: 0,
            in_whole_minutes: 0,
        }
    }

    pub fn place(
        &mut self,
        stamp: Stamp,
        entry: &Entry<'_>,
        client: Option<&str>,
    ) -> Result<Place, Skip> {
        let mut own = client.map(rng_of);
        let client = own.as_mut().map(Rng::random);
        let regions = self.config.regions.len();
        let region = match entry.get(&["region"]) {
            Some(name) if regions > 0 => traffic::region(self.config, name).map_err(|choices| {
                Skip::Unreadable(format!("region {} {choices}", quoted(name)))
            })?,
            _ => {
                self.without_region += u64::from(regions > 1);
                own.as_mut()
                    .unwrap_or(&mut self.region_rng)
                    .sample(&self.parts)
            }
        };
        self.in_whole_seconds += u64::from(stamp.grain == Span::SECOND);
        self.in_whole_minutes += u64::from(stamp.grain == Span::MINUTE);
        let later = self.time_rng.random_range(0..stamp.grain.0.max(1));
        Ok(Place {
            micros: stamp.micros + later.cast_signed(),
            region,
            client,
        })
    }
}

/// It makes the same choices for a client every time, so that no client need be remembered.
pub fn rng_of(client: &str) -> Pcg64Mcg {
    let mut hasher = FnvHasher::default();
    hasher.write(client.as_bytes());
    Pcg64Mcg::seed_from_u64(hasher.finish())
}

#[cfg(test)]
mod tests {
    use super::super::clients::Clients;
    use super::*;

    /// The region and the client of a request for each of `values` in a `field`.
    fn places(field: &str, values: impl IntoIterator<Item = String>) -> Vec<(usize, Option<u32>)> {
        let json = br#"{"regions": ["c", "b", "a"], "gossip": {"cluster": "gossip", "expected_proxies": 1},
                        "budgets": {"domains": "shop", "rpm": 1}}"#;
        let config = Config::from_json(json).unwrap();
        let mut placement = Placement::new(&config, 0);
        let stamp = Stamp {
            micros: 0,
            grain: Span::ZERO,
        };
        let place = |value| {
            let entry = Entry::new([(field, value)]);
            let client = Clients::new(None).find(&entry).map(|it| it.name);
            let place = placement.place(stamp, &entry, client.as_deref());
            place
                .ok()
                .map(|place| (place.region, place.client))
                .unwrap()
        };
        values.into_iter().map(place).collect()
    }

    #[test]
    fn a_named_region_gets_the_request() {
        let places = places("region", ["c", "A"].map(String::from));
        assert_eq!(places, [(2, None), (0, None)]);
    }

    #[test]
    fn a_client_keeps_its_place_from_any_port() {
        let clients = ["2001:db8::1", "[2001:db8::1]:4100", "2001:db8::2"];
        let places = places("client", clients.map(String::from));
        assert_eq!(places[0], places[1]);
        assert_ne!(places[0], places[2]);
    }

    #[test]
    fn the_kth_region_gets_a_kth_as_many_with_or_without_clients() {
        for field in ["client", "other"] {
            let places = places(field, (0..11_000).map(|n| n.to_string()));
            for (region, expected) in [6_000, 3_000, 2_000].into_iter().enumerate() {
                let count = places.iter().filter(|place| place.0 == region).count();
                assert!(count.abs_diff(expected) < 200, "{field}: {count}");
            }
        }
    }
}
