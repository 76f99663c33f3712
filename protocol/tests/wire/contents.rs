//! What the samples say. Between them they hold every field and every variant.
//!
//! They tell of one moment in the fleet of `samples/config.json`, because they also seed the
//! fuzzer, whose endpoint drops a message that is out of place or out of time.

use tidegate_allocator::{Policy, Rate, Share};
use tidegate_protocol::ClientId;
use tidegate_protocol::origin::{Grades, InForce, Responses};
use tidegate_protocol::tokens::Amount;
use tidegate_protocol::wire::*;
use tidegate_protocol::{BudgetId, Class, Digest, Epoch, PerClass, RegionId, Span, Time, Unit};

use crate::clients::{self, INSTANCE};

const EPOCH: Epoch = Epoch(1_800_000_007);
const NOW: Time = Time(1_800_000_007_500_000);
const SIGHTING: Sighting = Sighting {
    instance: INSTANCE,
    ago: Span::from_millis(6_900),
};

pub const KEY: &str = "the key that the samples are signed with";

pub fn keyring() -> Keyring {
    Keyring::new("storefront", KEY, None).unwrap()
}

fn shop() -> BudgetId {
    BudgetId::of("shop")
}

fn eu() -> RegionId {
    RegionId::of("eu-west")
}

fn us() -> RegionId {
    RegionId::of("us-east")
}

fn weights() -> Vec<(String, u64)> {
    vec![("eu-west".into(), 2), ("us-east".into(), 1)]
}

fn rates(high: u64, best_effort: u64) -> PerClass<Rate> {
    [high, best_effort].map(Rate::from_rpm).into()
}

fn percent(part: u64) -> Share {
    Share::ratio(part, 100)
}

fn loan(to: RegionId, rpm: u64) -> Loan {
    let rate = Rate::from_rpm(rpm);
    Loan { to, rate }
}

fn learned() -> Learned {
    Learned {
        demand: rates(700, 90),
        epochs: 4_000,
    }
}

fn amounts() -> PerClass<Amount> {
    [Amount(12_500_000), Amount(3_000_000)].into()
}

fn handover() -> Handover {
    Handover {
        from: INSTANCE,
        to: Some(INSTANCE),
        last_plan: Some(EPOCH),
        savings: vec![(shop(), amounts())],
        saved_for: Span::MINUTE,
    }
}

pub fn spare() -> Spare {
    Spare {
        budget: shop(),
        now: amounts(),
        set_aside: amounts(),
        income: amounts(),
    }
}

pub fn asks() -> Vec<Ask> {
    let ask = |class| Ask {
        budget: shop(),
        class,
        is_light: class == Class::High,
        need: Amount(7_000_000),
        least: Amount(500_000),
        step: Amount(1_000_000),
        may_owe: class == Class::BestEffort,
        wish: Amount(20_000_000),
    };
    Class::ALL.map(ask).into()
}

/// A proxy's first call, which has none of the optional parts.
pub fn first_call() -> ProxyCall {
    ProxyCall {
        proxy: ProxyId(0xfeed_face_cafe_f00d),
        name: "gateway-7d4b9".into(),
        region: eu(),
        sent: Time(86_400_000_000),
        config: Digest::of("a config"),
        fallback: percent(50),
        ..ProxyCall::default()
    }
}

pub fn full_call() -> ProxyCall {
    let count = |(demand, admitted)| Count {
        demand,
        admitted,
        would_refuse: (demand - admitted) / 2,
    };
    let listing = |(name, policy): (&str, Policy)| Listing {
        floor: Some(Share::ratio(1, 5)),
        name: name.into(),
        rate: Rate::from_rpm(9_000),
        unit: Unit::Requests,
        high_share: percent(80),
        policy,
        burst: 600,
        domains: vec![Digest::of(name)],
        within: Some(BudgetId::of("origin")),
        is_enforced: true,
    };
    let waits = Waits {
        requests: 9,
        total: Span::from_millis(31),
        longest: Span::from_millis(6),
    };
    let policies = [
        ("shop", Policy::Surge),
        ("api", Policy::MaxMin),
        ("café", Policy::TwoLevel),
    ];
    ProxyCall {
        clock: Some(NOW),
        planned: Some(EPOCH),
        profile: Profile {
            expected_proxies: 4,
            failover_after: Some(Span::from_secs(15)),
            plugin: Digest::of("istio-system.tidegate"),
            refusal: Some("budgets[0]: unknown field".into()),
        },
        savings: Some(SavingsReport {
            is_saving: true,
            deposits: vec![(shop(), amounts())],
            waits: vec![(shop(), waits)],
            handover: Some(handover()),
        }),
        clients: Some(clients::report()),
        sightings: vec![SIGHTING],
        counts: Some(Counts {
            unenforced: vec![(shop(), Share::ratio(1, 2))],
            responses: vec![(BudgetId::of("shop"), responses())],
            from: Time(86_398_900_000),
            until: Time(86_399_900_000),
            budgets: vec![(shop(), [(310, 120), (45, 30)].map(count).into())],
        }),
        page: Some(CatalogPage {
            quotas: vec![QuotaListing {
                name: "login".into(),
                unit: Unit::Tokens,
                allowance: Some(clients::ALLOWANCE),
            }],
            regions: weights(),
            total: 403,
            skipped: 400,
            budgets: policies.map(listing).into(),
        }),
        proposal: Some(Proposal {
            epoch: EPOCH + 1,
            regions: vec![eu(), us()],
            budgets: vec![Proposed {
                budget: shop(),
                split: vec![Some(rates(4_100, 900)), None],
                loans: vec![loan(us(), 1_000)],
            }],
        }),
        ..first_call()
    }
}

pub fn proxy_reply(answer: Answer) -> ProxyReply {
    ProxyReply {
        instance: INSTANCE,
        now: NOW,
        epoch_length: Span::SECOND,
        answer,
    }
}

pub fn orders() -> Orders {
    let report = |demand, normal| Some(Report { demand, normal });
    Orders {
        has_stepped_down: false,
        collect: Some(vec![Collect {
            budget: shop(),
            is_first: true,
        }]),
        handover: Some(handover()),
        proxies: 2,
        call_in: Span::from_millis(300),
        wants_page: Some(400),
        plan: Some(Plan {
            epoch: EPOCH + 1,
            shares: Shares {
                planned: percent(50),
                bridge: percent(25),
                fallback: percent(40),
            },
            slices: vec![Slice {
                lowered: Some(LOWERED),
                budget: shop(),
                planned: rates(3_300, 700),
                bridge: Rate::from_micro_rpm(1_500_000_001),
                is_over: [false, true].into(),
                is_guarded: [true, false].into(),
                cut_by: Some(BudgetId::of("origin")),
            }],
        }),
        view: Some(View {
            epoch: EPOCH + 2,
            failed: vec![RegionId::of("ap-south")],
            regions: vec![eu(), us()],
            budgets: vec![
                Contest {
                    budget: shop(),
                    reports: vec![
                        report(rates(800, 100), Some(rates(700, 90))),
                        report(rates(20_000, 5_000), None),
                    ],
                },
                Contest {
                    budget: BudgetId::of("api"),
                    reports: vec![report(rates(5, 6), None), None],
                },
            ],
        }),
    }
}

/// An exchange with none of the optional parts, as in a refusal.
pub fn greeting() -> Exchange {
    Exchange {
        from: us(),
        to: eu(),
        instance: INSTANCE,
        serial: 90_210,
        sent: NOW,
        epoch_length: Span::SECOND,
        ..Exchange::default()
    }
}

pub fn full_exchange() -> Exchange {
    let want = |origin, after| Want { origin, after };
    let far = RegionId::of("ap-south");
    let tally = |admitted| Tally {
        admitted,
        refused: 2,
        would_refuse: 1,
    };
    let outcome = Outcome {
        last_epoch: [13, 2].map(tally).into(),
        last_minute: [700, 110].map(tally).into(),
        enforced: Some(Share::ratio(1, 2)),
        has_heavy_clients: true,
    };
    let record = Record {
        origin: us(),
        epoch: EPOCH,
        config: Some(Digest::of("a config")),
        weights: Some(Digest::of_value(&weights())),
        proxies: 5,
        hears: vec![Heard {
            region: eu(),
            directly: true,
        }],
        entries: vec![Entry {
            origin: Some(Box::new((LOWERED.into(), responses()))),
            budget: shop(),
            busy: true,
            demand: rates(800, 100),
            refill: Refill {
                lack: rates(60, 0),
                excess: rates(0, 5),
            },
            limit: rates(1_600, 400),
            admitted: rates(780, 120),
            baseline: Some(learned()),
            loans: vec![loan(eu(), 1_000)],
        }],
        outcomes: Outcomes {
            minute: Span::from_secs(55),
            budgets: vec![(shop(), outcome)],
        },
    };
    let untaught = Record {
        origin: far,
        epoch: EPOCH - 1,
        config: None,
        weights: None,
        proxies: 0,
        hears: Vec::new(),
        entries: Vec::new(),
        outcomes: Outcomes::default(),
    };
    Exchange {
        wants: vec![want(eu(), Some(EPOCH - 1)), want(far, None)],
        records: vec![record, untaught],
        spare: vec![spare()],
        quotas: clients::tallies(),
        sightings: vec![SIGHTING],
        wants_baselines: true,
        ..greeting()
    }
}

pub fn exchange_reply() -> ExchangeReply {
    ExchangeReply {
        exchange: full_exchange(),
        refusal: None,
        baselines: vec![(shop(), learned())],
    }
}

pub fn peer_refusal(refusal: PeerRefusal) -> ExchangeReply {
    ExchangeReply {
        exchange: greeting(),
        refusal: Some(refusal),
        baselines: Vec::new(),
    }
}

const LOWERED: InForce = InForce {
    rate: Share::ratio(2, 5),
    savings: Share::ratio(1, 2),
};

fn responses() -> Responses {
    let mut responses = Responses {
        served: 90,
        ..Responses::default()
    };
    let grades = Grades {
        good: 80,
        slow: 12,
        failed: 3,
        backlog: 2,
    };
    responses.add(Some(ClientId::Key(7)), grades);
    responses
}
