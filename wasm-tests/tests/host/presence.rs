//! What a plugin's metrics and its endpoint say of it: refused edits, stopped threads and doubles.

use serde_json::{Value, json};
use tidegate_protocol::Span;
use tidegate_protocol::config::fingerprint;
use tidegate_protocol::status::{NoticeKind, ProblemKind};
use tidegate_wasm_tests::{Fleet, Flow, Level, Options, Plugin, Proxy, Request, Stage};

use crate::shop::{self, high};

const FAIL_OPEN: (&str, &str) = ("TIDEGATE_FAIL_OPEN", "true");
const MOMENT: Span = Span::from_millis(300);
/// Long enough for a thread to be missed.
const A_WHILE: Span = Span::from_secs(7);

fn scarce(burst: u64) -> Value {
    shop::config(json!({"rpm": 1, "burst": burst, "high_share": 1}))
}

fn mistyped(mut config: Value) -> Value {
    config["budgets"][0]["rmp"] = json!(1);
    config
}

fn failing_open() -> Proxy {
    Proxy::new(Options {
        environment: vec![(FAIL_OPEN.0.into(), FAIL_OPEN.1.into())],
        ..Options::default()
    })
}

fn gauge(proxy: &Proxy, name: &str) -> u64 {
    proxy.metric(&format!("plugin_{name}.tidegate"))
}

#[test]
fn a_refused_edit_leaves_the_last_good_config_and_shows_until_it_is_mended() {
    let mut proxy = failing_open();
    let states = [scarce(100), scarce(50), mistyped(scarce(9))].map(|config| {
        proxy.load(&config).unwrap();
        proxy.advance(MOMENT);
        let given = fingerprint(config.to_string().as_bytes());
        assert_eq!(gauge(&proxy, "config"), u64::from(given));
        gauge(&proxy, "state")
    });
    assert_eq!(states, [1, 1, 2]);
    assert!(proxy.logs(Level::Error)[0].contains("the last good one stays: budgets[0]"));
    assert_eq!(proxy.admits(200, &high()), 50);

    proxy.load(&scarce(50)).unwrap();
    proxy.advance(MOMENT);
    assert_eq!(gauge(&proxy, "state"), 1);
    assert_eq!(proxy.admits(200, &high()), 0);
}

#[test]
fn with_no_good_config_it_passes_everything_and_says_so() {
    for config in [mistyped(scarce(9)).to_string().into(), vec![], vec![0xff]] {
        let mut proxy = failing_open();
        proxy.load(Plugin::new(config)).unwrap();
        proxy.advance(MOMENT);
        assert_eq!(proxy.admits(200, &high()), 200);
        assert_eq!((gauge(&proxy, "state"), gauge(&proxy, "threads")), (3, 3));
        assert!(proxy.logs(Level::Error)[0].contains("so no request is limited"));

        proxy.load(&scarce(9)).unwrap();
        assert_eq!(proxy.admits(200, &high()), 9);
    }
}

#[test]
fn one_plugins_last_good_config_is_not_anothers() {
    let mut proxy = failing_open();
    proxy.load(&scarce(9)).unwrap();
    let name = "extensions.istio.io/trafficextension/edge.api~v2".to_owned();
    let request = high().through(&name);
    let other = Plugin::from(&mistyped(scarce(9)));
    proxy.load(Plugin { name, ..other }).unwrap();
    proxy.advance(MOMENT);
    assert_eq!(proxy.admits(20, &request), 20);
    assert_eq!(proxy.metric("plugin_state.edge_api_v2"), 3);
    assert_eq!(gauge(&proxy, "state"), 1);
}

#[test]
fn a_thread_that_stops_is_missed_though_an_old_root_drains_on_another() {
    let mut proxy = Proxy::serving(4, &scarce(9));
    let _long_lived = proxy.workers()[0].open(&Request::to("example.org"));
    proxy.advance(MOMENT);
    proxy.load(&scarce(10)).unwrap();
    for _ in 0..50 {
        proxy.advance(MOMENT);
        assert_eq!(gauge(&proxy, "threads"), 5);
    }
    proxy.stall(1);
    proxy.advance(A_WHILE);
    assert_eq!((gauge(&proxy, "state"), gauge(&proxy, "threads")), (1, 4));
}

#[test]
fn the_beats_end_when_every_thread_has_stopped() {
    let mut proxy = Proxy::serving(1, &scarce(9));
    let beats_after_a_while = |proxy: &mut Proxy| {
        proxy.advance(A_WHILE);
        gauge(proxy, "beats")
    };
    let early = beats_after_a_while(&mut proxy);
    let last = beats_after_a_while(&mut proxy);
    assert!(early < last);
    (0..2).for_each(|thread| proxy.stall(thread));
    assert_eq!(beats_after_a_while(&mut proxy), last);
}

#[test]
fn status_names_a_refused_edit_at_once_though_the_old_root_drains() {
    let mut fleet = Fleet::with_variables(&[2], shop::config(json!({"rpm": 600})), &[FAIL_OPEN]);
    fleet.advance(Fleet::SETTLING);
    let _long_lived = fleet.proxy(0).workers()[0].open(&Request::to("example.org"));
    let good = fleet.config.clone();
    let mut problems_with = |config: &Value| {
        fleet.proxy(0).load(config).unwrap();
        fleet.advance(Span::SECOND);
        fleet.status(0).problems
    };
    let [problem] = &problems_with(&mistyped(good.clone()))[..] else {
        panic!("there must be one problem");
    };
    assert_eq!(problem.kind, ProblemKind::ConfigDisagreement);
    assert!(
        problem
            .message
            .contains("1 of this region's 1 proxies refused")
    );
    assert!(problem.message.contains("rmp"), "{problem:?}");
    assert_eq!(problems_with(&good), []);
}

#[test]
fn the_environment_can_name_the_endpoints_cluster() {
    let variables = [("TIDEGATE_GOSSIP_CLUSTER", Fleet::CLUSTER)];
    let mut fleet = Fleet::with_variables(&[1], shop::config(json!({"rpm": 600})), &variables);
    let mut config = fleet.config.clone();
    config["gossip"]["cluster"] = json!("nowhere");
    fleet.proxy(0).load(&config).unwrap();
    fleet.advance(Fleet::SETTLING);
    assert!(fleet.status(0).proxies[0].planned);
}

#[test]
fn two_plugins_are_noticed_only_while_both_count_one_budget() {
    let mut fleet = Fleet::new(&[2], shop::config(json!({"rpm": 6_000})));
    let second = Plugin {
        name: "second".into(),
        ..Plugin::from(&fleet.config)
    };
    fleet.proxy(0).load(second).unwrap();
    fleet.advance(Fleet::SETTLING);
    let flows = [high(), high().through("second")].map(|request| Flow::new(10, request));
    let mut is_noticed_under = |flows: &[Flow]| {
        fleet.offer(5, flows);
        let notices = fleet.status(0).notices;
        notices.iter().any(|it| it.kind == NoticeKind::TwoPlugins)
    };
    assert!(!is_noticed_under(&flows[..1]));
    assert!(is_noticed_under(&flows));
    assert!(!is_noticed_under(&flows[1..]));
}

#[test]
fn an_endpoint_labels_budgets_as_proxies_do_even_where_labels_clash() {
    let budget =
        |(name, n)| json!({"name": name, "domains": [format!("{n}.example.com")], "rpm": 60});
    let budgets = Vec::from_iter(["a.b", "a b", "größe", "plain"].iter().zip(0..).map(budget));
    let mut fleet = Fleet::new(&[1], json!({ "budgets": budgets }));
    fleet.advance(Fleet::SETTLING);
    let flows = [0, 2, 3].map(|n| Flow::new(1, Request::to(format!("{n}.example.com"))));
    fleet.offer(4, &flows);
    let status = fleet.status(0);
    assert_eq!(status.budgets.len(), 3);
    for budget in &status.budgets {
        let admitted = format!("admitted.best-effort.{}", status.label(&budget.name));
        assert!(fleet.proxy(0).metric(&admitted) > 0);
    }
}
