//! Copies of an account, in any order, come to no more than the truth and lose nothing.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use tidegate_protocol::quota::{Account, Allowance, Debt, Nanos, Writer};
use tidegate_protocol::{RegionId, Span, Time};

const ENDPOINTS: usize = 4;

/// So many milliseconds after the last step, an endpoint counts some requests, and then hears a copy
/// that one of them had at an earlier step.
type Step = (u64, usize, i64, prop::sample::Index);

fn steps() -> impl Strategy<Value = Vec<Step>> {
    let step = (
        0..3_000u64,
        0..ENDPOINTS,
        0..6i64,
        any::<prop::sample::Index>(),
    );
    prop::collection::vec(step, 1..60)
}

fn every(seconds: u64) -> Allowance {
    Allowance {
        interval: Span::from_secs(seconds).into(),
        burst: 10,
    }
}

/// The true debt, and the one that all the copies together come to. Endpoints share so many `regions`.
fn play(steps: &[Step], allowance: Allowance, regions: usize) -> [Nanos; 2] {
    let (mut accounts, mut copies) = (vec![Account::default(); ENDPOINTS], Vec::new());
    let (mut wall, mut truth) = (Time::default(), Debt::default());
    truth.interval = allowance.interval;
    for (millis, endpoint, count, copy) in steps {
        wall = wall + Span::from_millis(*millis);
        let writer = Writer {
            region: RegionId::of([(endpoint % regions) as u8]),
            nonce: *endpoint as u64,
            wall,
        };
        truth.add(*count, wall.into());
        accounts[*endpoint].count(writer, *count, allowance, wall.into());
        copies.push(accounts[*endpoint].clone());
        accounts[*endpoint].merge(copy.get(&copies), wall.into());
    }
    let mut all = Account::default();
    for copy in accounts.iter().chain(&copies) {
        all.merge(copy, wall.into());
    }
    [truth, all.debt()].map(|debt| debt.owed(wall.into()))
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::with_cases(2_000) })]

    #[test]
    fn no_order_of_news_makes_a_debt_longer_than_it_is(steps in steps(), seconds in 1..4u64, regions in 1..=ENDPOINTS) {
        let [truth, merged] = play(&steps, every(seconds), regions);
        prop_assert!(merged <= truth);
    }

    #[test]
    fn nothing_is_lost_of_a_slow_quota(steps in steps(), regions in 1..=ENDPOINTS) {
        let [truth, merged] = play(&steps, every(3_600), regions);
        prop_assert_eq!(merged, truth);
    }
}

#[test]
fn a_region_keeps_few_runs_and_all_of_its_spending_however_often_its_endpoint_restarts() {
    let (mut account, mut oldest) = (Account::default(), None);
    let (region, mut wall) = (RegionId::of("eu"), Time::default());
    for nonce in 0..50 {
        wall = wall + Span::MINUTE * 15;
        account.count(
            Writer {
                region,
                nonce,
                wall,
            },
            2,
            every(86_400),
            wall.into(),
        );
        let oldest = oldest.get_or_insert_with(|| account.clone());
        account.merge(oldest, wall.into());
    }
    assert_eq!(
        (account.runs.len(), account.debt().requests(wall.into())),
        (4, 100)
    );
}

#[test]
fn a_rate_is_shown_as_it_was_written() {
    for rate in [
        "10/s",
        "600/min",
        "5/min",
        "100/h",
        "1000/day",
        "7/week",
        "5000/month",
        "0",
    ] {
        let json = format!(
            r#"{{"quotas": {{"domains": "*", "client": {{"address": true}}, "rate": "{rate}"}}}}"#
        );
        let config = tidegate_protocol::config::Config::from_json(json.as_bytes()).unwrap();
        assert_eq!(config.quotas()[0].limit.unwrap().allowance.rate(), rate);
    }
}

#[test]
fn a_report_with_no_requests_changes_a_debt_only_by_a_higher_rate() {
    let (region, wall) = (RegionId::of("eu"), Time::default());
    let writer = Writer {
        region,
        nonce: 1,
        wall,
    };
    for (allowance, seconds) in [(Allowance::default(), 50), (every(20), 50), (every(2), 10)] {
        let mut account = Account::default();
        account.count(writer, 5, every(10), wall.into());
        account.count(writer, 0, allowance, wall.into());
        assert_eq!(
            account.debt().owed(wall.into()),
            Span::from_secs(seconds).into()
        );
    }
}
