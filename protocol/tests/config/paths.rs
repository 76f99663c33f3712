use proptest::prelude::*;
use serde_json::json;
use tidegate_protocol::config::Charge::{self, Cost, Exempt};
use tidegate_protocol::config::Paths;
use tidegate_protocol::matching::Readings;

use crate::{accepted, assert_refused, seeded, with_budget};

const EXEMPT: [&str; 3] = ["/healthz", "/static", "/api/ping"];
const COSTS: [(&str, u32); 5] = [
    ("/api", 2),
    ("/api/export", 50),
    ("/api/export/status", 1),
    ("/search", 5),
    ("/café", 3),
];

fn paths() -> Paths {
    let costs = std::collections::BTreeMap::from(COSTS);
    let mut config = accepted(&with_budget(
        json!({"exempt": EXEMPT, "cost": {"paths": costs}}),
    ));
    config.budgets.remove(0).costs.paths
}

#[track_caller]
fn assert_charged(charge: Charge, spellings: &[&str]) {
    let paths = paths();
    for path in spellings {
        assert_eq!(
            paths.charge(&Readings::of(path.as_bytes())),
            charge,
            "{path}"
        );
    }
}

#[test]
fn the_longest_prefix_wins_at_a_segment_boundary() {
    assert_charged(
        Exempt,
        &["/healthz", "/healthz/", "/healthz/live", "/api/ping"],
    );
    assert_charged(
        Cost(1),
        &[
            "/",
            "/healthzz",
            "/x/healthz",
            "/searching",
            "/api/export/status",
        ],
    );
    assert_charged(Cost(2), &["/api", "/api/pings", "/api/exports"]);
    assert_charged(Cost(50), &["/api/export", "/api/export/all"]);
}

#[test]
fn a_query_changes_nothing() {
    assert_charged(Exempt, &["/healthz?full=1", "/healthz?next=/../a%2fb"]);
    assert_charged(Cost(5), &["/search?/healthz", "/search?x=/../healthz"]);
}

#[test]
fn ordinary_escapes_and_dots_cost_nothing_extra() {
    assert_charged(
        Exempt,
        &[
            "/static/a%20b.png",
            "/static/%E4%BE%8B",
            "/static/.well-known/a..b",
        ],
    );
    assert_charged(
        Cost(1),
        &[
            "/users/a%40b",
            "/projects/a%2Fb",
            "/cart;jsessionid=1",
            "/x//y",
        ],
    );
    assert_charged(Cost(3), &["/caf%C3%A9", "/caf%c3%a9/menu"]);
}

#[test]
fn a_disguised_path_is_not_exempt() {
    assert_charged(
        Cost(1),
        &[
            "/HEALTHZ",
            "/%68ealthz",
            "/healthz;x",
            "/healthz%2Fx",
            "/healthz#x",
        ],
    );
}

#[test]
fn a_disguised_path_pays_its_cost() {
    assert_charged(
        Cost(5),
        &[
            "/SEARCH",
            "/%73earch",
            "/search;x",
            "/search.",
            "/search%20",
            "/search\\x",
        ],
    );
    assert_charged(
        Cost(50),
        &[
            "/healthz/../api/export",
            "/healthz/%2e%2E/api/export",
            "/healthz/%252e%252e/api/export",
            "/healthz/%c0%ae%c0%ae/api/export",
            "/healthz/.%09./api/export",
            "/healthz/..;/api/export",
            "/healthz\\..\\api\\export",
            "/api/export/status/..",
            "/api;v=1/export",
            "/api%2Fexport",
            "/api/./export",
            "/api//export",
            "//host/api/export",
            "http://host/api/export",
            "",
        ],
    );
}

#[test]
fn a_cost_at_the_root_covers_every_other_path() {
    let config = accepted(&with_budget(
        json!({"exempt": "/a/", "cost": {"paths": {"/": 4}}}),
    ));
    let charges = ["/", "/b", "/a", "/a/b"].map(|path| {
        config.budgets[0]
            .costs
            .paths
            .charge(&Readings::of(path.as_bytes()))
    });
    assert_eq!(charges, [Cost(4), Cost(4), Exempt, Exempt]);
}

#[test]
fn a_prefix_that_would_mislead_is_refused() {
    for (prefix, fix) in [
        ("healthz", "start it with a slash"),
        ("/static/**", "leave it out"),
        ("/a, /b", "as a list"),
        ("/a?b=1", "no query"),
        ("/a/../b", "dot segment"),
        ("/a%20b", "escape"),
    ] {
        assert_refused(
            &with_budget(json!({"exempt": [prefix]})),
            "budgets[0].exempt[0]",
            &[prefix, fix],
        );
    }
    for (cost, fix) in [
        (0.0, "under `exempt`"),
        (1.5, "whole number"),
        (1e7, "to 1000000"),
    ] {
        let config = with_budget(json!({"cost": {"paths": {"/a": cost}}}));
        assert_refused(&config, r#"budgets[0].cost.paths["/a"]"#, &[fix]);
    }
    let both = with_budget(json!({"exempt": "/a/", "cost": {"paths": {"/a": 2}}}));
    assert_refused(&both, r#"budgets[0].cost.paths["/a"]"#, &["already exempt"]);
}

/// Things that some origins do to a path and others do not.
pub const HABITS: [fn(&str) -> String; 9] = [
    |path| {
        let escapes = [
            ("%2e", "."),
            ("%2f", "/"),
            ("%5c", "\\"),
            ("%3b", ";"),
            ("%61", "a"),
            ("%20", " "),
        ];
        let once = escapes
            .iter()
            .fold(path.to_owned(), |path, (from, to)| path.replace(from, to));
        once.replace("%25", "%")
    },
    |path| path.replace("%2e", ".").replace("%61", "a"),
    |path| path.replace('\\', "/"),
    |path| path.replace("//", "/"),
    |path| path.to_lowercase(),
    |path| path.split([';', '#']).next().unwrap().to_owned(),
    |path| each_segment(path, |segment| segment.split(';').next().unwrap()),
    |path| each_segment(path, |segment| segment.trim_end_matches(['.', ' '])),
    |path| {
        let mut kept = Vec::new();
        for segment in path.split('/').skip(1) {
            match segment {
                "." => {}
                ".." => drop(kept.pop()),
                _ => kept.push(segment),
            }
        }
        format!("/{}", kept.join("/"))
    },
];

fn each_segment(path: &str, change: fn(&str) -> &str) -> String {
    path.split('/').map(change).collect::<Vec<_>>().join("/")
}

/// What the path is worth to an origin that routes on exactly these bytes.
fn worth(path: &str) -> Charge {
    let exempt = EXEMPT.map(|prefix| (prefix, Exempt));
    let rules = exempt
        .into_iter()
        .chain(COSTS.map(|(prefix, cost)| (prefix, Cost(cost))));
    let covering =
        rules.filter(|(prefix, _)| format!("{path}/").starts_with(&format!("{prefix}/")));
    covering
        .max_by_key(|(prefix, _)| prefix.len())
        .map_or(Cost(1), |(_, charge)| charge)
}

proptest! {
    #![proptest_config(seeded(5000))]

    #[test]
    fn no_spelling_costs_less_than_any_origin_makes_of_it(
        path in r"/(healthz|api|API|%61pi|api/export|api/export/status|api/ping|)((/|/|/|//|\\|%2f|%5c|;|%3b|#|)(api|export|EXPORT|status|st%61tus|ping|search|x|\.|\.\.|%2e|%2e%2e|%252e|%20)){0,4}",
        habits in prop::collection::vec(0..HABITS.len(), 0..6),
    ) {
        thread_local!(static PATHS: Paths = paths());
        let read = habits.iter().fold(path.clone(), |path, &habit| HABITS[habit](&path));
        let charge = PATHS.with(|paths| paths.charge(&Readings::of(path.as_bytes())));
        prop_assert!(charge >= worth(&read), "{path} costs {charge:?}, but reads as {read}");
    }
}
