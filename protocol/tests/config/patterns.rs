//! `{name}` and `*` in paths.

use proptest::prelude::*;
use serde_json::json;
use tidegate_protocol::ClientId;
use tidegate_protocol::config::Charge::{Cost, Exempt};
use tidegate_protocol::config::Config;
use tidegate_protocol::matching::Readings;

use crate::paths::HABITS;
use crate::request::{Request, hasher};
use crate::{accepted, assert_refused, seeded, with_budget, with_budgets, with_quota};

fn budget<'a>(config: &'a Config, path: &str) -> &'a str {
    Request(&[&format!(":path={path}")]).budget(config)
}

fn client(config: &Config, path: &str) -> ClientId {
    Request(&[&format!(":path={path}")]).client(config)
}

/// A budget for each, which is named after it.
fn budgets(paths: &[&str]) -> Config {
    let budget = |path| json!({"name": path, "paths": path});
    accepted(&with_budgets(&Vec::from_iter(paths.iter().map(budget))))
}

#[test]
fn the_pattern_with_more_segments_wins_and_then_the_one_with_more_text_further_left() {
    let mut paths = [
        "/users/{id}",
        "/users/me",
        "/users/{id}/reset",
        "/{section}/7",
        "/report.*",
        "/report.*.gz",
        "/models/*:generate",
        "/*-*-*",
    ];
    for _ in 0..2 {
        let config = budgets(&paths);
        for (path, expected) in [
            ("/users/8?a=/reset", "/users/{id}"),
            ("/users/me/", "/users/me"),
            ("/users/me/reset/now", "/users/{id}/reset"),
            ("/users/7", "/users/{id}"),
            ("/orders/7", "/{section}/7"),
            ("/report.csv", "/report.*"),
            ("/report.csv.gz", "/report.*.gz"),
            ("/report.gz", "/report.*"),
            ("/models/large:generate", "/models/*:generate"),
            ("/models/a/b:generate", "none"),
            ("/2027-01-02", "/*-*-*"),
            ("/2027-01", "none"),
            ("/users", "none"),
            ("/users/", "none"),
        ] {
            assert_eq!(budget(&config, path), expected, "{path}");
        }
        paths.reverse();
    }
}

#[test]
fn patterns_that_share_a_path_and_are_as_specific_are_a_tie() {
    for [first, second] in [
        ["/u/{id}", "/u/{name}"],
        ["/u/{id}", "/U/*"],
        ["/a*", "/*b"],
    ] {
        let config =
            with_budgets(&[first, second].map(|path| json!({"name": path, "paths": path})));
        assert_refused(
            &config,
            "budgets[1].paths",
            &[second, "already in budgets[0]"],
        );
    }
    budgets(&["/a*", "/b*", "/*.js", "/*.ts"]);
}

#[test]
fn exempt_and_costly_paths_take_patterns_and_no_spelling_is_cheaper() {
    let costs = json!({"paths": {"/api": 5, "/api/{id}/export": 50}});
    let config = accepted(&with_budget(
        json!({"exempt": ["/static/*.css", "/api/*"], "cost": costs}),
    ));
    for (path, expected) in [
        ("/static/site.css?v=2", Exempt),
        ("/static/site.js", Cost(1)),
        ("/static/site.CSS", Cost(1)),
        ("/static/site.js;.css", Cost(1)),
        ("/static/site.js%2F.css", Cost(1)),
        ("/api/7", Exempt),
        ("/api/", Cost(5)),
        ("/api/7/export", Cost(50)),
        ("/api/7;a/export", Cost(50)),
        ("/api/7%2Fexport", Cost(50)),
    ] {
        let charge = config.budgets[0]
            .costs
            .paths
            .charge(&Readings::of(path.as_bytes()));
        assert_eq!(charge, expected, "{path}");
    }
}

#[test]
fn another_tools_spelling_is_refused_with_ours() {
    for (path, fix) in [
        ("/users/:id/reset", r#"write "/users/{id}/reset""#),
        ("/users/<id>", r#"write "/users/{id}""#),
        ("/users/<int:id>", r#"write "/users/{id}""#),
        ("/users/[id]", r#"write "/users/{id}""#),
        ("/users/[0-9]+/reset", "regular expression"),
        ("^/users/.+", "/users/{id}/reset"),
        (r"/users/\d+", "regular expression"),
        ("/users/.*", "regular expression"),
        ("/(a|b)/c", "regular expression"),
        ("/users/{id:int}", "{name} for a whole segment"),
        ("/users/:id.json", "{name} for a whole segment"),
        ("/report.{format}", "* for any text"),
        ("/{id}/{id}", "twice"),
        (&"/a".repeat(33), "over 32 segments"),
    ] {
        assert_refused(
            &with_budget(json!({"paths": path})),
            "budgets[0].paths[0]",
            &[fix],
        );
    }
    budgets(&[
        "/$batch",
        "/Items(1)",
        "/c++",
        "/v1/things:search",
        "/@me",
        "/~bob",
    ]);
}

#[test]
fn a_segment_names_a_client_by_the_most_specific_pattern_that_has_it() {
    let paths = ["/{org}", "/v1/orgs/{org}/export", "/report.*/all"];
    let config = accepted(&with_quota(
        json!({"paths": paths, "client": {"path": "org"}}),
    ));
    for path in [
        "/acme/x",
        "/v1/orgs/acme/export?org=b",
        "/v1/orgs/%61cme/export/a%20b",
    ] {
        assert_eq!(client(&config, path), hasher().header(b"acme"), "{path}");
    }
    // To some origins the organization in these is acme, and to others it is not.
    let config = accepted(&with_quota(
        json!({"paths": "/orgs/{org}", "client": {"path": "org"}}),
    ));
    for path in [
        "/orgs/%2Facme/new",
        "/\\orgs\\acme/orgs/new",
        "\\orgs\\acme/orgs/new",
    ] {
        assert_eq!(client(&config, path), ClientId::Nobody, "{path}");
    }
    let missing = with_quota(json!({"paths": "/orgs/{id}", "client": {"path": "org"}}));
    assert_refused(
        &missing,
        "quotas[0].client.path",
        &["none of the `paths` has {org}"],
    );
}

proptest! {
    #![proptest_config(seeded(2000))]

    /// Each piece is a spelling that some origin reads as the plain one in its place.
    #[test]
    fn no_spelling_escapes_a_pattern_or_makes_a_new_client_of_a_segment(
        orgs in "(/|//|/\\./|/;a/)(orgs|ORGS|%6frgs|orgs;a|orgs\\.)",
        org in "(/|//|/\\./)(acme|ACME|%61cme|acme;[a-z]{2}|acme\\.|acme%20)",
        export in "(/|//|%2f|\\\\)(export|Export|export;a)(|/[a-z]|%2f[a-z]|\\?[a-z])",
        detour in "(|||/[a-z]/\\.\\.|/%252e)",
    ) {
        thread_local!(static CONFIG: Config = accepted(&with_quota(
            json!({"paths": "/orgs/{org}/export", "client": {"path": "org"}})
        )));
        let path = format!("{orgs}{detour}{org}{export}");
        let expected = if detour.is_empty() { hasher().header(b"acme") } else { ClientId::Nobody };
        prop_assert_eq!(CONFIG.with(|it| client(it, &path)), expected);
        prop_assert_eq!(CONFIG.with(|it| Request(&[&format!(":path={path}")]).quotas(it)), [0]);
    }
}

proptest! {
    #![proptest_config(seeded(5000))]

    #[test]
    fn whatever_an_origin_makes_of_a_path_its_pattern_applies_and_names_no_other_client(
        path in r"((/|/|/|/|//|\\|/\\|%2f|/%2f|;|/;|#)(o|o|o|a|a|a|A|%61|b|b|\.|\.\.|%20)){2,5}",
        habits in prop::collection::vec(0..HABITS.len(), 0..6),
    ) {
        thread_local!(static CONFIGS: [Config; 2] = ["/o/{org}", "/*/{org}/b"].map(|paths| {
            accepted(&with_quota(json!({"paths": paths, "client": {"path": "org"}})))
        }));
        let read = habits.iter().fold(path.clone(), |path, &habit| HABITS[habit](&path));
        let index = match Vec::from_iter(read.split('/'))[..] {
            ["", "o", "a", ..] => 0,
            ["", first, "a", "b", ..] if !first.is_empty() => 1,
            _ => return Ok(()),
        };
        let lines = [&*format!(":path={path}")];
        let request = Request(&lines);
        let (quotas, client) = CONFIGS.with(|it| (request.quotas(&it[index]), request.client(&it[index])));
        prop_assert_eq!(quotas, [0], "{} reads as {}", &path, &read);
        prop_assert!([hasher().header(b"a"), ClientId::Nobody].contains(&client), "{path} reads as {read}");
    }
}
