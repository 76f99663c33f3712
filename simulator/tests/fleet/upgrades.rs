//! A region whose endpoint has another wire version than some of its proxies.

use tidegate_protocol::Class;
use tidegate_protocol::status::NoticeKind;
use tidegate_simulator::fleet::{Fault, Fleet};

use crate::scene::*;

fn is_under_way(fleet: &Fleet) -> bool {
    let mut notices = fleet.status(0).unwrap().notices.into_iter();
    notices.any(|notice| notice.kind == NoticeKind::UpgradeUnderWay)
}

#[test]
fn a_flooded_region_keeps_to_its_stake_until_its_last_proxy_is_replaced() {
    for seed in seeds(SEVERAL) {
        let mut fleet = flooded(three_regions(seed, 3));
        fleet.apply(Fault::Upgrade(0));
        run(&mut fleet, 8);
        for _ in 0..3 {
            assert!(is_under_way(&fleet));
            assert_near(limit(&mut fleet, 0), STAKE, 0.01);
            assert!(served(run(&mut fleet, 20).class(Class::High)) > 0.99);
            fleet.apply(Fault::KillProxy(0));
            fleet.apply(Fault::StartProxy(0));
            run(&mut fleet, 8);
        }
        assert!(!is_under_way(&fleet) && limit(&mut fleet, 0) > STAKE * 2.2);
        assert_healthy(&fleet);
    }
}
