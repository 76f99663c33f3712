//! Requests that are held while their proxy asks for an advance.

use serde_json::{Value, json};
use tidegate_protocol::{Span, limits};
use tidegate_wasm_tests::{Fleet, OpenStream, Outcome, Request, Response, Stage};

use crate::shop::{self, assert_near, best_effort, high};

const BURST: usize = 1_000;
/// Longer than the default `max_wait`.
const PATIENCE: Span = Span::from_millis(1_020);

/// One proxy of one worker, whose region's savings have filled.
fn saving(mut budget: Value, mut rest: Value) -> Fleet {
    (budget["rpm"], budget["burst"]) = (json!(6_000), json!(BURST));
    let mut config = shop::config(budget);
    config
        .as_object_mut()
        .unwrap()
        .append(rest.as_object_mut().unwrap());
    let mut fleet = Fleet::new(&[1], config);
    fleet.advance(Fleet::SETTLING + Fleet::SAVING);
    fleet
}

fn plain() -> Fleet {
    saving(json!({}), json!({}))
}

/// Sends so many requests at one instant, and leaves them open.
fn page(fleet: &mut Fleet, size: usize, request: &Request) -> Vec<OpenStream> {
    let worker = &mut fleet.proxy(0).workers()[0];
    (0..size).map(|_| worker.open(request)).collect()
}

fn held(fleet: &mut Fleet, page: &[OpenStream]) -> usize {
    let worker = &fleet.proxy(0).workers()[0];
    page.iter().filter(|stream| worker.is_held(stream)).count()
}

/// The responses, of which none may be lacking.
#[track_caller]
fn close(fleet: &mut Fleet, page: Vec<OpenStream>) -> Vec<Response> {
    assert_eq!(held(fleet, &page), 0);
    let worker = &mut fleet.proxy(0).workers()[0];
    page.into_iter().map(|one| worker.close(one)).collect()
}

fn admitted(responses: &[Response]) -> usize {
    responses.iter().filter(|one| one.admitted()).count()
}

fn logged<'a>(response: &'a Response, field: &str) -> Option<&'a str> {
    let value = response
        .filter_state
        .get(&format!("wasm.tidegate.{field}"))?;
    str::from_utf8(value).ok()
}

#[test]
fn page_larger_than_the_bucket_waits_and_is_then_served_like_any_other() {
    let rest = json!({"class": {"trusted": true, "strip": true}, "rate_limit_headers": "legacy"});
    let mut fleet = saving(json!({}), rest);
    let page = page(&mut fleet, 500, &high());
    let waiting = held(&mut fleet, &page);
    assert!((150..250).contains(&waiting), "{waiting}");

    fleet.advance(Span::from_millis(20));
    let responses = close(&mut fleet, page);
    for response in &responses {
        let forwarded = response.forwarded.as_ref().unwrap();
        assert_eq!(forwarded.get("x-traffic-class"), None);
        assert!(response.headers.get("x-ratelimit-remaining").is_some());
    }
    let waits = responses.iter().filter_map(|one| logged(one, "wait_ms"));
    let waits: Vec<u64> = waits.map(|wait| wait.parse().unwrap()).collect();
    assert_eq!(waits.len(), waiting);

    fleet.advance(Span::from_secs(2));
    let metric = |name| fleet.proxies[0].metric(&format!("{name}.high.shop"));
    assert_eq!(
        ["admitted", "refused", "waited", "waited_ms"].map(metric),
        [500, 0, waiting as u64, waits.iter().sum()]
    );
}

#[test]
fn past_the_bound_a_class_is_refused_at_once_and_the_other_still_waits() {
    let mut fleet = plain();
    let before = fleet.proxy(0).vm_memory();
    let mut crowd = page(&mut fleet, limits::HELD + BURST, &best_effort());
    assert_eq!(held(&mut fleet, &crowd), limits::HELD);
    let each = (fleet.proxy(0).vm_memory() - before) / limits::HELD;
    assert!(each <= limits::HELD_REQUEST_BYTES / 16, "{each} bytes");
    let last = close(&mut fleet, crowd.split_off(crowd.len() - 1)).remove(0);
    assert_eq!((last.status, logged(&last, "wait_ms")), (429, None));

    let visitors = page(&mut fleet, 200, &high());
    assert!(held(&mut fleet, &visitors) > 0);
    fleet.advance(PATIENCE);
    assert_eq!(admitted(&close(&mut fleet, visitors)), 200);
    close(&mut fleet, crowd);
}

/// The host panics if a callback ends so many requests that Envoy's stack would overflow.
#[test]
fn no_number_of_held_requests_traps_it_however_they_end() {
    type Ending = (&'static str, fn(&mut Fleet));
    let endings: [Ending; 4] = [
        ("1s", |_| ()),
        ("50ms", |fleet| fleet.script(|_, _| None)),
        ("1s", |fleet| fleet.script(|_, _| Some(Outcome::Reset))),
        ("1s", |fleet| {
            let edited = shop::config(json!({"rpm": 60}));
            fleet.proxy(0).load(&edited).unwrap();
        }),
    ];
    for (max_wait, end) in endings {
        let mut fleet = saving(json!({}), json!({"gossip": {"max_wait": max_wait}}));
        let crowd = [high(), best_effort()].map(|it| page(&mut fleet, limits::HELD + BURST, &it));
        let crowd = Vec::from_iter(crowd.into_iter().flatten());
        assert_eq!(held(&mut fleet, &crowd), 2 * limits::HELD);
        end(&mut fleet);
        fleet.advance(PATIENCE);
        let responses = close(&mut fleet, crowd);
        assert!(responses.iter().all(|it| [200, 429].contains(&it.status)));
        assert!(admitted(&responses) <= BURST + 200);
    }
}

#[test]
fn clump_of_thousands_is_served_whole_from_the_savings() {
    let mut fleet = Fleet::new(&[1, 1, 1], shop::config(json!({"rpm": 30_000})));
    fleet.advance(Fleet::SETTLING + Fleet::SAVING);
    let clump = page(&mut fleet, 2_000, &best_effort());
    fleet.advance(Span::from_millis(200));
    assert_eq!(admitted(&close(&mut fleet, clump)), 2_000);
}

#[test]
fn high_class_is_served_first_though_it_came_last() {
    let mut fleet = saving(
        json!({"cost": {"header": "x-cost", "trusted": true}, "high_share": 0.5}),
        json!({}),
    );
    // The savings can pay for either, and not for both.
    let [first, second] = [best_effort(), high()].map(|request| {
        let costly = request.with("x-cost", "700");
        page(&mut fleet, 1, &costly)
    });
    assert_eq!([&first, &second].map(|page| held(&mut fleet, page)), [1, 1]);
    fleet.advance(Span::from_millis(20));
    assert!(close(&mut fleet, second)[0].admitted());
    let stream = first.into_iter().next().unwrap();
    assert!(!fleet.proxy(0).workers()[0].close(stream).admitted());
}

#[test]
fn resets_free_their_places_and_leak_nothing() {
    let mut fleet = plain();
    let mut memory = Vec::new();
    for _ in 0..2 {
        for _ in 0..20_000 {
            fleet.proxy(0).send(&high());
        }
        memory.push(fleet.proxy(0).vm_memory());
    }
    assert_eq!(memory[0], memory[1]);

    let page = page(&mut fleet, 200, &high());
    assert_eq!(held(&mut fleet, &page), 200);
    fleet.advance(Span::from_secs(2));
    assert_eq!(admitted(&close(&mut fleet, page)), 200);
    assert_eq!(fleet.proxy(0).metric("waited.high.shop"), 200);
}

#[test]
fn edit_leaves_the_old_root_to_serve_what_it_holds_and_then_end() {
    let mut fleet = plain();
    let page = page(&mut fleet, 500, &high());
    assert!(held(&mut fleet, &page) > 0);
    let mut edited = fleet.config.clone();
    edited["budgets"][0]["name"] = json!("store");
    fleet.proxy(0).load(&edited).unwrap();
    assert_eq!(fleet.proxy(0).roots(), 3);

    fleet.advance(Span::from_millis(20));
    assert_eq!(admitted(&close(&mut fleet, page)), 500);
    assert_eq!(fleet.proxy(0).roots(), 2);
}

#[test]
fn endpoint_that_fails_meanwhile_ends_the_wait_in_a_refusal() {
    for outcome in [
        None,
        Some(Outcome::Reset),
        Some(Outcome::unreachable()),
        Some(Outcome::Response(200, vec![0xff; 100])),
    ] {
        let mut fleet = plain();
        let page = page(&mut fleet, 500, &high());
        fleet.script(move |_, _| outcome.clone());
        fleet.advance(PATIENCE);
        let last = close(&mut fleet, page).pop().unwrap();
        assert_eq!(
            (last.status, logged(&last, "decision")),
            (429, Some("refused"))
        );
        assert!(logged(&last, "wait_ms").is_some() && last.headers.get("retry-after").is_some());
    }
}

#[test]
fn no_request_waits_past_max_wait() {
    let mut fleet = saving(json!({}), json!({"gossip": {"max_wait": "50ms"}}));
    let page = page(&mut fleet, 500, &high());
    fleet.script(|_, _| None);
    fleet.advance(Span::from_millis(45));
    let batches = held(&mut fleet, &page).div_ceil(limits::RELEASED) as u64;
    assert!(batches > 1);
    // The tick of each further batch is due in a millisecond, and this host's come up to two late.
    fleet.advance(Span::from_millis(10 + 3 * (batches - 1)));
    assert_eq!(held(&mut fleet, &page), 0);
}

#[test]
fn run_of_requests_for_many_budgets_does_not_put_off_the_first_ask() {
    let budget = |n| json!({"domains": [format!("site-{n}")], "rpm": 60});
    let mut fleet = Fleet::new(
        &[1],
        json!({"budgets": Vec::from_iter((0..100).map(budget))}),
    );
    fleet.advance(Fleet::SETTLING + Fleet::SAVING);
    let first = page(&mut fleet, 5, &Request::to("site-0"));
    assert!(held(&mut fleet, &first) > 0);
    for n in 1..100 {
        fleet.proxy(0).admits(5, &Request::to(format!("site-{n}")));
        fleet.advance(Span(100));
    }
    assert_eq!(admitted(&close(&mut fleet, first)), 5);
}

#[test]
fn proxy_that_may_not_wait_keeps_its_whole_burst() {
    let mut fleet = saving(json!({"high_share": 1}), json!({"gossip": {"max_wait": 0}}));
    let page = page(&mut fleet, 2 * BURST, &high());
    assert_eq!(admitted(&close(&mut fleet, page)), BURST);
}

#[test]
fn proxy_whose_endpoint_is_gone_gets_its_whole_burst_back() {
    let mut fleet = saving(json!({"high_share": 1}), json!({}));
    fleet.script(|_, _| None);
    fleet.advance(Span::from_secs(15));
    let page = page(&mut fleet, 2 * BURST, &high());
    assert_near(admitted(&close(&mut fleet, page)), BURST);
}

#[test]
fn shadow_mode_holds_nothing_and_counts_what_enforcing_refuses() {
    let refused = |mode, metric| {
        let mut fleet = saving(json!({"mode": mode}), json!({}));
        let mut most_held = 0;
        for _ in 0..6 {
            let page = page(&mut fleet, 250, &high());
            most_held = most_held.max(held(&mut fleet, &page));
            fleet.advance(Span::from_millis(100));
        }
        fleet.advance(Span::from_secs(3));
        (fleet.proxy(0).metric(metric) as usize, most_held)
    };
    let (enforced, held) = refused("enforce", "refused.high.shop");
    assert!(
        enforced > 300 && held > 0,
        "{enforced} refused, {held} held"
    );
    assert_eq!(refused("shadow", "would_refuse.high.shop"), (enforced, 0));
}
