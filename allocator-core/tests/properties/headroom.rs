//! Where the rate that nobody has asked for goes.

use tidegate_allocator::{Policy, Rate, split, split_within_classes};

use crate::inputs::claim;

const RESERVED: [Rate; 2] = [Rate::from_rpm(9000), Rate::from_rpm(3000)];

#[test]
fn a_busy_region_gets_room_to_grow_and_an_idle_one_room_to_start() {
    let claims = [claim(5000, 1000), claim(0, 0), claim(0, 0)];
    for rates in [
        split(Policy::TwoLevel, RESERVED, &claims),
        split_within_classes(RESERVED, &claims),
    ] {
        assert!(rates[0][0] >= Rate::from_rpm(7500), "{rates:?}");
        assert!(rates[0][1] >= Rate::from_rpm(1500), "{rates:?}");
        assert!(
            rates[1][0] + rates[1][1] >= Rate::from_rpm(750),
            "{rates:?}"
        );
    }
}

#[test]
fn a_quiet_budget_stays_at_its_stakes() {
    let claims = [claim(900, 100), claim(10, 0), claim(0, 0)];
    let stake = [3000, 1000].map(Rate::from_rpm);
    assert_eq!(split(Policy::TwoLevel, RESERVED, &claims), [stake; 3]);
}

#[test]
fn the_high_class_keeps_headroom_everywhere_during_a_best_effort_flood() {
    let claims = [
        claim(2400, 36_000),
        claim(1200, 0),
        claim(1200, 0),
        claim(0, 0),
    ];
    for policy in Policy::ALL {
        for (rates, claim) in split(policy, RESERVED, &claims).iter().zip(&claims) {
            let needed = claim.demand[0].scale(103, 100);
            assert!(rates[0] > needed, "{policy}: {rates:?} for {claim:?}");
        }
    }
}

#[test]
fn a_flood_of_one_class_in_one_of_many_regions_gets_nearly_the_whole_budget() {
    for policy in Policy::ALL {
        for (class, flood) in [claim(50_000, 0), claim(0, 50_000)].into_iter().enumerate() {
            let mut claims = [claim(0, 0); 64];
            claims[7] = flood;
            let rate = split(policy, RESERVED, &claims)[7][class];
            assert!(rate >= Rate::from_rpm(11_988), "{policy}: {rate}");
        }
    }
}
