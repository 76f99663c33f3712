//! Page loads that are drawn beforehand, so that a fleet and a central limiter get the very same.

use rand::{Rng, SeedableRng};
use rand_distr::Exp1;
use rand_pcg::Pcg64Mcg;
use tidegate_filter::BudgetClaim;
use tidegate_protocol::Span;
use tidegate_simulator::fleet::{Blueprint, Fleet, Load};

use crate::scene::*;

/// The pages come for so many seconds, and the flood in all but the first few.
const SECONDS: u64 = 240;
const CALM: u64 = 40;

/// Visitors who each load three pages of 30 requests, about 10 s apart, at `rpm` in all.
pub struct Visits {
    pub request: BudgetClaim,
    pub rpm: f64,
}

impl Visits {
    /// The part that is served beside the `flood` of each second, by a fleet and by one proxy.
    pub fn served_beside(&self, blueprint: &Blueprint, flood: impl Fn(u64) -> Load) -> [f64; 2] {
        [blueprint.clone(), central(blueprint.clone())].map(|blueprint| {
            let seed = blueprint.seed;
            let mut fleet = Fleet::new(blueprint).unwrap();
            let mut requests = self.draw(seed, &visitors(&fleet)).into_iter().peekable();
            for second in 0..SECONDS {
                if second == CALM {
                    fleet.take_answers();
                }
                if second >= CALM {
                    fleet.offer(flood(second));
                }
                let end = Span::from_secs(second + 1);
                while let Some((at, region, client)) = requests.next_if(|it| it.0 < end) {
                    fleet.run(at - fleet.elapsed()).unwrap();
                    fleet.send(region, Some(client), self.request).unwrap();
                }
                fleet.run(end - fleet.elapsed()).unwrap();
            }
            answered(&fleet.take_answers()[&self.request.budget][self.request.class])
        })
    }

    /// Each request's time, region and client, in order. The times follow from the `seed` alone.
    fn draw(&self, seed: u64, regions: &[(usize, f64)]) -> Vec<(Span, usize, u64)> {
        let mut rng = Pcg64Mcg::seed_from_u64(seed);
        let gap = |rng: &mut Pcg64Mcg, mean: f64| Span((rng.sample::<f64, _>(Exp1) * mean) as u64);
        let (mut requests, mut session) = (Vec::new(), Span::ZERO);
        while session < Span::from_secs(SECONDS) {
            session = session + gap(&mut rng, 90.0 * 6e7 / self.rpm);
            let (client, mut lot) = (rng.random::<u32>().into(), rng.random::<f64>());
            let has_lot = |&(_, part): &(usize, f64)| {
                lot -= part;
                lot < 0.0
            };
            let (region, mut page) = (regions.iter().position(has_lot).unwrap_or(0), session);
            for _ in 0..3 {
                let at = |_| (page + Span(rng.random_range(0..500_000)), region, client);
                requests.extend((0..30).map(at));
                page = page + gap(&mut rng, 1e7);
            }
        }
        requests.sort();
        requests
    }
}
