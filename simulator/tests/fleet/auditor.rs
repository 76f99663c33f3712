//! Proof that the auditor can fail.

use tidegate_protocol::{Class, Span};
use tidegate_simulator::fleet::{Edit, Fault, Fleet, Load, Sabotage, Violation};

use crate::scene::*;
use crate::{nesting, plugins, quotas, rollbacks, tokens};

/// A story passes in an honest fleet, and fails with those `words` when every region breaks a rule.
#[track_caller]
fn assert_caught(
    fleet: impl Fn() -> Fleet,
    sabotage: Sabotage,
    story: impl Fn(&mut Fleet) -> Result<(), Violation>,
    words: &str,
) {
    story(&mut fleet()).unwrap();
    let mut fleet = fleet();
    (0..fleet.config().regions.len()).for_each(|region| fleet.sabotage(region, sabotage));
    let violation = story(&mut fleet).unwrap_err().to_string();
    assert!(violation.contains(words), "{violation}");
}

fn roomy() -> Fleet {
    let mut fleet = Fleet::new(rollbacks::shop(5, 6_000)).unwrap();
    run(&mut fleet, 10);
    fleet
}

#[test]
fn a_typo_that_outlives_its_rollback_is_under_the_floor() {
    let story = |fleet: &mut Fleet| {
        rollbacks::push(fleet, &rollbacks::shop(5, 60));
        run(fleet, 5);
        rollbacks::push(fleet, &rollbacks::shop(5, 6_000));
        fleet.prove_floor(0)
    };
    assert_caught(roomy, Sabotage::YoungestSpeaks, story, "only");
}

#[test]
fn a_fallback_that_remembers_a_flood_is_under_the_floor() {
    let story = |fleet: &mut Fleet| fleet.prove_floor(0);
    assert_caught(roomy, Sabotage::LopsidedFallback, story, "with no endpoint");
}

#[test]
fn a_renamed_budget_that_is_given_out_twice_is_caught_when_the_excuse_ends() {
    let fleet = || Fleet::new(plugins::unnamed(6, &["shop.example.com"])).unwrap();
    let story = |fleet: &mut Fleet| {
        plugins::rename_half(fleet);
        fleet.run(Span::from_secs(6)).map(drop)
    };
    assert_caught(fleet, Sabotage::NamesOnly, story, "the limits sum to");
}

#[test]
fn a_client_that_is_refused_within_its_quota_is_caught() {
    let fleet = || quotas::limited(0, 3, 2, "1/s", 20);
    let story = |fleet: &mut Fleet| {
        let mut client = quotas::one_client(fleet, 60.0);
        client.clump = 20;
        fleet.add_crowd(client);
        fleet.run(Span::from_secs(25)).map(drop)
    };
    assert_caught(fleet, Sabotage::DoubledDebts, story, "had kept to it");
}

#[test]
fn spending_that_is_forgotten_while_a_proxy_knows_of_it_is_caught() {
    let fleet = || quotas::limited(0, 1, 1, "100/day", 100);
    let story = |fleet: &mut Fleet| {
        let client = quotas::one_client(fleet, 1.0);
        fleet.watch_spending(&client);
        quotas::admits(fleet, &client, 10);
        fleet.run(Span::from_secs(2))?;
        fleet.apply(Fault::KillEndpoint(0));
        fleet.apply(Fault::StartEndpoint(0));
        fleet.apply(Fault::StartProxy(0));
        fleet.prove_spending()
    };
    assert_caught(
        fleet,
        Sabotage::ForgetsHistory,
        story,
        "has a client at 0 requests",
    );
}

#[test]
fn a_lowered_budget_is_held_to_its_new_rate() {
    let story = |fleet: &mut Fleet| {
        let lower = three_regions(7, 2)
            .with("rpm", RPM / 4.0)
            .with("burst", 150);
        (0..3).for_each(|r| fleet.edit(&Edit::new(r, lower.config.clone())).unwrap());
        run(fleet, 10);
        fleet.offer(Load::new(0, Class::BestEffort, RPM * 3.0));
        (1..3).for_each(|region| fleet.offer(Load::new(region, Class::High, 100.0)));
        fleet.run(Span::from_secs(10)).map(drop)
    };
    // Twice the lower budget would be well within the first.
    let fleet = || Fleet::new(three_regions(7, 2)).unwrap();
    assert_caught(fleet, Sabotage::KeepsLoans, story, "of 4500");
}

#[test]
fn a_budget_that_only_others_draw_on_is_audited_too() {
    // The flood is far below its own budget's stake, so only the origin's is lent.
    let fleet = || {
        let mut blueprint = nesting::nested(1, &[1, 1], &nesting::twins());
        blueprint.config["budgets"][1]["rate"] = "10000/s".into();
        Fleet::new(blueprint).unwrap()
    };
    let story = |fleet: &mut Fleet| {
        fleet.offer(Load {
            budget: 1,
            ..Load::new(0, Class::BestEffort, 12_000.0)
        });
        fleet.run(Span::from_secs(20)).map(drop)
    };
    assert_caught(fleet, Sabotage::KeepsLoans, story, "budget \"origin\"");
}

#[test]
fn a_proxy_that_is_cut_off_excuses_no_other() {
    let mut fleet = flooded(three_regions(7, 4));
    fleet.apply(Fault::CutProxy(1));
    run(&mut fleet, 10);
    fleet.sabotage(1, Sabotage::KeepsLoans);
    let violation = fleet.run(Span::from_secs(5)).unwrap_err().to_string();
    assert!(violation.contains("the limits sum to"), "{violation}");
}

#[test]
fn a_region_that_keeps_what_it_lends_is_caught_with_seed_and_history() {
    let mut fleet = flooded(three_regions(7, 2));
    fleet.sabotage(1, Sabotage::KeepsLoans);
    let violation = fleet.run(Span::from_secs(5)).unwrap_err().to_string();
    for part in ["seed 7", "the limits sum to", "of 18000", "KeepsLoans(1)"] {
        assert!(violation.contains(part), "{violation}");
    }
}

#[test]
fn its_excess_is_caught_in_the_requests_alone_too() {
    let mut fleet = flooded(three_regions(7, 1).with("high_share", 0.0));
    // With a clock this far off, the auditor cannot sum the limits.
    fleet.apply(Fault::SetClock(2, 1_400));
    fleet.sabotage(1, Sabotage::KeepsLoans);
    fleet.offer(Load::new(1, Class::High, RPM / 4.0));
    fleet.offer(Load::new(2, Class::High, RPM));
    let violation = fleet.run(Span::from_secs(120)).unwrap_err().to_string();
    assert!(
        violation.contains("requests were admitted since"),
        "{violation}"
    );
}

#[test]
fn an_advance_that_is_not_deducted_is_caught() {
    let rush = |is_honest: bool| {
        let mut fleet = Fleet::new(three_regions(7, 2)).unwrap();
        run(&mut fleet, 20);
        if !is_honest {
            fleet.sabotage(1, Sabotage::UnpaidAdvances);
        }
        fleet.offer(Load::new(1, Class::High, RPM * 3.0));
        fleet.run(Span::from_secs(5))
    };
    rush(true).unwrap();
    let violation = rush(false).unwrap_err().to_string();
    for part in ["requests were admitted since", "UnpaidAdvances(1)"] {
        assert!(violation.contains(part), "{violation}");
    }
}

#[test]
fn tokens_that_are_advanced_and_not_deducted_are_caught() {
    let fleet = || tokens::rested(tokens::blueprint(0, (3, 2), tokens::of_tokens(600_000)));
    let story = |fleet: &mut Fleet| {
        tokens::ask(fleet, tokens::HOST, 1, 900_000.0);
        fleet.run(Span::from_secs(60)).map(drop)
    };
    let words = "tokens were admitted since";
    assert_caught(fleet, Sabotage::UnpaidAdvances, story, words);
}

#[test]
fn usage_that_is_never_charged_is_caught() {
    let fleet = || tokens::rested(tokens::blueprint(0, (3, 2), tokens::of_tokens(600_000)));
    let story = |fleet: &mut Fleet| {
        tokens::ask(fleet, tokens::HOST, 1, 2_400_000.0);
        fleet.run(Span::from_secs(120)).map(drop)
    };
    let words = "tokens were admitted since";
    assert_caught(fleet, Sabotage::HalvedUsage, story, words);
}
