//! Quotas in the built module: races, held requests, and what leaves the proxy.

use std::cell::RefCell;
use std::rc::Rc;

use serde_json::{Value, json};
use tidegate_protocol::{ClientHasher, Span};
use tidegate_wasm_tests::scene::Crowding;
use tidegate_wasm_tests::{Fleet, Flow, Level, Options, Proxy, Request, Stage};

use crate::shop::{self, DOMAIN, best_effort};

fn quota(rate: &str) -> Value {
    json!([{"name": "api", "domains": DOMAIN, "client": {"header": "x-key"}, "rate": rate}])
}

fn from(key: &str) -> Request {
    best_effort().with("x-key", key)
}

#[test]
fn eight_workers_admit_exactly_a_clients_burst() {
    for seed in 0..6 {
        let mut proxy = Proxy::serving(8, &json!({"quotas": quota("30/day")}));
        let admitted = proxy.race(seed, |worker| worker.admits(10, &from("alice")));
        assert_eq!(
            admitted.iter().sum::<usize>(),
            30,
            "seed {seed}: {admitted:?}"
        );
    }
}

#[test]
fn a_proxy_with_no_usable_key_hashes_by_a_secret_of_its_own_that_outlasts_an_edit() {
    for environment in [vec![], vec![("TIDEGATE_KEY".to_owned(), "...".to_owned())]] {
        let rows = [1, 2, 3].map(|seed| {
            let mut proxy = Proxy::new(Options {
                seed,
                environment: environment.clone(),
                ..Options::default()
            });
            let mut config = json!({"quotas": quota("3/day")});
            proxy.load(&config).unwrap();
            assert_eq!(proxy.admits(2, &from("alice")), 2);
            config["access_log"] = json!("all");
            proxy.load(&config).unwrap();
            assert_eq!(proxy.admits(5, &from("alice")), 1);
            let data = proxy.shared_data();
            let rows = data.keys().into_iter().filter(|key| key.contains("/tabs/"));
            Vec::from_iter(rows.map(str::to_owned))
        });
        assert!(rows[0] != rows[1] && rows[1] != rows[2], "{rows:?}");
    }
}

#[test]
fn a_held_request_spends_its_quota_only_if_it_reaches_the_origin() {
    let mut config = shop::config(json!({"rpm": 600, "burst": 100, "high_share": 0}));
    config["quotas"] = quota("4000/day");
    let mut fleet = Fleet::new(&[1], config);
    fleet.advance(Fleet::SETTLING + Fleet::SAVING);

    let worker = &mut fleet.proxy(0).workers()[0];
    let mut page: Vec<_> = (0..200).map(|_| worker.open(&from("alice"))).collect();
    for gone in page.split_off(150) {
        assert!(worker.is_held(&gone));
        worker.close(gone);
    }
    fleet.advance(Span::from_secs(5));
    let worker = &mut fleet.proxy(0).workers()[0];
    let responses: Vec<_> = page.into_iter().map(|one| worker.close(one)).collect();
    let admitted = responses.iter().filter(|one| one.admitted()).count();
    assert!((90..150).contains(&admitted), "{admitted}");
    assert_eq!(fleet.proxy(0).metric("quota_admitted.api"), admitted as u64);

    assert_eq!(fleet.status(0).quotas[0].top[0].spent, admitted as u64);
}

#[test]
fn a_request_that_is_held_for_its_quota_spends_none_if_its_client_hangs_up() {
    let mut config = shop::config(json!({"rpm": 600_000}));
    (config["quotas"], config["rate_limit_headers"]) = (quota("320/day"), json!("legacy"));
    let mut fleet = Fleet::new(&[1], config);
    fleet.advance(Fleet::SETTLING + Fleet::SAVING);

    let worker = &mut fleet.proxy(0).workers()[0];
    let mut page: Vec<_> = (0..300).map(|_| worker.open(&from("alice"))).collect();
    assert_eq!(page.iter().filter(|one| worker.is_held(one)).count(), 280);
    page.split_off(200)
        .into_iter()
        .for_each(|gone| drop(worker.close(gone)));
    fleet.advance(Span::SECOND);
    let worker = &mut fleet.proxy(0).workers()[0];
    assert!(page.into_iter().all(|one| worker.close(one).admitted()));
    fleet.advance(Span::from_secs(2));
    assert_eq!(fleet.status(0).quotas[0].top[0].spent, 200);
    let last = fleet.proxy(0).send(&from("alice"));
    assert_eq!(last.headers.text("x-ratelimit-remaining"), Some("119"));
}

#[test]
fn a_key_is_listed_by_its_hash_and_is_in_no_call_log_metric_or_shared_value() {
    const SECRET: &str = "sk-live-4f9a1c";
    let mut config = shop::config(json!({"rpm": 600, "burst": 20}));
    (config["quotas"], config["client"]) = (quota("1000/s"), json!({"header": "x-key"}));
    let mut fleet = Fleet::new(&[2], config);
    let sent = Rc::new(RefCell::new(Vec::new()));
    let tap = Rc::clone(&sent);
    fleet.script(move |callout, delivery| {
        tap.borrow_mut().extend_from_slice(&callout.body);
        Some(delivery())
    });
    fleet.advance(Fleet::SETTLING);
    fleet.offer(10, &[Flow::new(100, from(SECRET))]);

    let status = fleet.status(0);
    let hash = ClientHasher::new(Fleet::KEY)
        .unwrap()
        .header(SECRET.as_bytes());
    assert_eq!(status.heavy_in("shop")[0].client, hash.to_string());
    let (proxy, mut all) = (fleet.proxy(0), sent.take());
    all.extend(format!("{:?} {:?}", proxy.logs(Level::Debug), proxy.metrics()).bytes());
    let data = proxy.shared_data();
    for key in data.keys() {
        all.extend(key.bytes().chain(data.get(key).unwrap().0.iter().copied()));
    }
    let has = |text: &str| all.windows(text.len()).any(|part| part == text.as_bytes());
    assert!(has("shop") && !has(SECRET));
}

/// `cargo bench --bench meters` does the same with a million.
#[test]
fn more_clients_than_it_has_room_for_leave_a_proxy_flat_and_one_that_was_over_still_held() {
    let mut crowding = Crowding::begin();
    let [full, later] = [260_000, 20_000].map(|clients| crowding.add(clients));
    assert_eq!((later.keys, later.metrics), (full.keys, full.metrics));
    assert!(
        later.shared_bytes <= full.shared_bytes * 21 / 20,
        "{full:?} grew to {later:?}"
    );
    assert!(
        later.vm_memory <= full.vm_memory * 21 / 20,
        "{full:?} grew to {later:?}"
    );
    assert!(later.vm_memory < 32 << 20 && later.is_held, "{later:?}");
}
