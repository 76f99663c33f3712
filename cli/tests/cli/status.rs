//! `tidegate status`, against real endpoints and against fixed answers.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::thread;
use std::time::Duration;

use serde_json::{Value, json};
use tidegate_rig::{Artifact, Endpoint, Port, wait_for};

use crate::run::{Ran, tidegate};

/// Its key is made of copies of `key`.
fn endpoint(region: &str, key: &str) -> Endpoint {
    let mut endpoint = Endpoint::new(
        &Artifact::GOSSIP.find(None).unwrap(),
        region,
        &key.repeat(32),
    )
    .unwrap();
    endpoint.epoch = Duration::from_millis(500);
    endpoint
}

/// Runs `status` against a server that answers with `body`.
fn status_of(body: &Value, flags: &[&str]) -> Ran {
    tidegate([&["status", &serve_once(body)], flags].concat())
}

/// The address of a server that answers one request with `body`.
pub fn serve_once(body: &Value) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (address, body) = (listener.local_addr().unwrap().to_string(), body.to_string());
    thread::spawn(move || {
        let (mut stream, _) = listener.accept().unwrap();
        let mut lines = BufReader::new(&stream).lines();
        lines.find(|line| line.as_ref().unwrap().is_empty());
        let head = format!("HTTP/1.1 200 OK\r\ncontent-length: {}", body.len());
        write!(stream, "{head}\r\n\r\n{body}").unwrap();
    });
    address
}

/// A fleet of three in which `eu` is under attack and has another name for everything it can.
fn fleet(eu: &str, budgets: usize) -> Value {
    let rates = |high: usize, best_effort: usize| json!({"high": high, "best-effort": best_effort});
    let budget = |i| {
        json!({
            "name": format!("{eu}-{i}"), "rpm": 9_000, "policy": "two-level", "split": [],
            "loans": [{"from": "us", "to": eu, "rpm": 2_000}],
            "regions": [
                {"region": eu, "stake": 3_000, "demand": rates(1_200, 15_800 + i),
                 "limit": rates(1_500, 3_500), "admitted": rates(1_200, 3_800)},
                {"region": "us", "stake": 3_000, "demand": rates(900, 100),
                 "limit": rates(900, 100), "admitted": rates(900, 90)},
            ],
        })
    };
    json!({
        "version": "0.1.0", "fleet": "default", "region": eu, "state": "serving",
        "epoch": 7, "epoch_ms": 1_000,
        "problems": [{"kind": "silent-region", "subject": "ap",
                      "message": format!("{eu} has no word of ap."), "fix": "Start it."}],
        "regions": [
            {"name": "ap", "weight": 1, "reach": "silent", "age_ms": 12_340},
            {"name": eu, "weight": 1, "reach": "own", "proxies": 1, "config": "aaaaaaaa11111111"},
            {"name": "us", "weight": 1, "reach": "direct", "age_ms": 420, "skew_ms": -35,
             "proxies": 12, "config": "bbbbbbbb22222222", "hears": ["ap"]},
        ],
        "proxies": [{"name": eu, "age_ms": 80, "config": "aaaaaaaa11111111", "planned": true}],
        "budgets_configured": 20, "budgets": Vec::from_iter((0..budgets).map(budget)),
        "savings": [], "notices": [], "failovers": [], "labels": {}, "heavy_clients": [], "tabs": 0,
    })
}

#[test]
fn a_flooded_budget_lists_its_own_heaviest_clients() {
    let mut body = fleet("eu", 2);
    let heavy = |budget, client| json!({"budget": budget, "class": "best-effort", "client": client, "demand": 9_000});
    body["heavy_clients"] = json!([heavy("eu-0", "192.0.2.7"), heavy("eu-1", "key:0123")]);
    let shown = status_of(&body, &["--budget", "eu-0"]).succeeds();
    let table = shown.split_once("HEAVIEST CLIENTS HERE").unwrap().1.lines();
    let rows: Vec<Vec<_>> = table.map(|row| row.split_whitespace().collect()).collect();
    assert_eq!(
        rows[1..3],
        [vec!["192.0.2.7", "best-effort", "9000"], vec![]]
    );
}

#[test]
fn the_table_has_problems_regions_proxies_and_budgets() {
    let expected = "\
Region eu of fleet default is serving (release 0.1.0, epochs of 1s)

Problems: 1
  ! eu has no word of ap.
    Fix: Start it.

  REGION  REACH        WEIGHT  PROXIES    AGE   SKEW  CONFIG              CANNOT HEAR
  ap      silent            1        -  12.3s      -  -
  eu      this region       1        1      -      -  aaaaaaaa            ap
  us      direct            1       12  420ms  -35ms  bbbbbbbb (differs)  eu

  PROXY   AGE  PLANNED  CONFIG
  eu     80ms  yes      aaaaaaaa

Budget eu-0: 9000 rpm, two-level. Demand is 300% of the stakes below; 2 of 3 regions report it
  REGION  STAKE  LENT  BORROWED  DEMAND HIGH  BEST-EFFORT  LIMIT HIGH  BEST-EFFORT  ADMITTED
  eu       3000     0      2000         1200        15800        1500         3500      5000
  us       3000  2000         0          900          100         900          100       990
  total    6000  2000      2000         2100        15900        2400         3600      5990
  us lends eu 2000 rpm

Budgets in use: 1 of 20
";
    assert_eq!(status_of(&fleet("eu", 1), &[]).succeeds(), expected);
}

#[test]
fn a_budget_says_what_passed_what_was_refused_and_what_is_unknown() {
    let tally = |admitted, refused, would_refuse| json!({"admitted": admitted, "refused": refused, "would_refuse": would_refuse});
    let measured = |region, percent, best_effort| {
        let tallies = json!({"high": tally(600, 0, 0), "best-effort": best_effort});
        json!({"region": region, "last_epoch": tallies, "last_minute": tallies, "seconds": 30,
               "enforce_percent": percent, "has_heavy_clients": region == "us"})
    };
    let mut status = fleet("eu", 2);
    let [trial, blocked] = [0, 1];
    status["budgets"][trial]["burst"] = json!(1_500);
    status["budgets"][trial]["measured"] = json!([
        measured("eu", 0, tally(900, 0, 2_400)),
        measured("us", 0, tally(0, 0, 0))
    ]);
    status["budgets"][blocked]["rpm"] = json!(0);
    status["budgets"][blocked]["measured"] = json!([
        measured("eu", 10, tally(0, 7, 63)),
        measured("us", 100, tally(0, 20, 0))
    ]);
    let text = status_of(&status, &[]).succeeds();
    for expected in [
        "\
Budget eu-0: 9000 rpm, two-level, shadow. Demand is 300% of the stakes below; 2 of 3 regions report it
  LAST MINUTE  PASSED  REFUSED  WOULD BE REFUSED
  high           1200        0                 0
  best-effort    3300        0              2400
  On average 9000 rpm passed, 100% of the budget; its burst lets 1500 more pass at once
  Unknown: what passed or was refused in ap
",
        "  The heaviest clients in us are in that region's own status\n",
        "Budget eu-1: 0 rpm, blocked, enforce_percent 10 to 100 by region\n",
        "  best-effort      63       27                63\n",
    ] {
        assert!(text.contains(expected), "no {expected:?} in:\n{text}");
    }
}

#[test]
fn a_budget_shows_this_regions_savings_and_waits() {
    let savings = |budget, flooded, waited| {
        json!({
            "budget": budget, "flooded": flooded, "saved": 120.4, "capacity": 375,
            "to_proxies": 900, "to_peers": 40, "from_peers": 7,
            "waited": waited, "mean_wait_ms": 3, "longest_wait_ms": 1_000,
        })
    };
    let mut status = fleet("eu", 3);
    status["savings"] = json!([savings("eu-0", true, 0), savings("eu-2", false, 31)]);
    let text = status_of(&status, &[]).succeeds();
    let lines = text.lines().filter(|line| line.contains(" here"));
    assert_eq!(
        Vec::from_iter(lines),
        [
            "  Savings here: 120 of 375 requests; advanced 900 to proxies, 40 to peers, 7 from peers",
            "  Waits here lately: 31, of 3ms on average and 1s at most",
            "  Savings here in a flood: 120 of 375 requests; advanced 900 to proxies, 40 to peers, 7 from peers",
        ]
    );
}

#[test]
fn notices_failovers_and_expected_proxies_are_shown_and_pass_a_strict_check() {
    let mut status = fleet("eu", 0);
    status["problems"] = json!([]);
    status["notices"] = json!([
        {"kind": "failover", "subject": "ap", "message": "ap is taken for dead"},
        {"kind": "of-a-later-release", "subject": "eu", "message": "news\x1b[2J"},
    ]);
    status["failovers"] = json!([{"region": "ap", "part": 0.5}]);
    status["expected_proxies"] = json!(4);
    let text = status_of(&status, &["--strict"]).succeeds();
    for words in [
        "Notices: 2\n  * ap is taken for dead\n  * news\\u{1b}[2J\n",
        "  ap      silent, 50% used here  ",
        "  1 on the roster, and gossip.expected_proxies is 4\n",
    ] {
        assert!(text.contains(words), "{text}");
    }
}

#[test]
fn a_standby_says_so_and_shows_no_empty_tables() {
    let mut status = fleet("eu", 0);
    (status["state"], status["problems"]) = (json!("stepped-down"), json!([]));
    status["notices"] =
        json!([{"kind": "standing-by", "subject": "eu", "message": "see its twin"}]);
    let expected = "\
Region eu of fleet default is standing by (release 0.1.0, epochs of 1s)

No problems

Notices: 1
  * see its twin
";
    assert_eq!(status_of(&status, &["--strict"]).succeeds(), expected);
}

#[test]
fn the_budgets_under_most_pressure_are_shown_unless_others_are_asked_for() {
    let shown = |flags: &[&str]| {
        let text = status_of(&fleet("eu", 7), flags).succeeds();
        let names = text
            .lines()
            .filter_map(|line| line.strip_prefix("Budget eu-"));
        names.map(|rest| &rest[..1]).collect::<String>()
    };
    assert_eq!(shown(&[]), "65432");
    assert_eq!(shown(&["--all"]), "6543210");
    assert_eq!(shown(&["--budget", "eu-0", "--budget", "eu-3"]), "30");
    let error = status_of(&fleet("eu", 7), &["--budget", "shop"]).fails();
    assert!(error.contains("\"shop\" is idle or not in"), "{error}");
}

#[test]
fn no_name_steers_the_terminal() {
    let hostile = fleet("e\x1b[2J\r\n\x07\x7f\u{9b}\u{202e}u", 1);
    let mut unreadable = hostile.clone();
    unreadable["state"] = hostile["region"].clone();
    let table = status_of(&hostile, &[]).succeeds();
    let json = status_of(&hostile, &["--json"]).succeeds();
    let error = status_of(&unreadable, &[]).fails();
    for text in [&table, &json, &error] {
        let plain = |c: char| c == '\n' || c == ' ' || c.is_ascii_graphic();
        assert!(text.chars().all(plain), "{text:?}");
    }
    let ordinary = status_of(&fleet("eu", 1), &[]).succeeds();
    assert_eq!(table.lines().count(), ordinary.lines().count());
    assert_eq!(serde_json::from_str::<Value>(&json).unwrap(), hostile);
}

#[test]
fn strict_fails_on_a_problem_alone() {
    let mut status = fleet("eu", 0);
    let error = status_of(&status, &["--strict"]).fails();
    assert!(error.contains("--strict allows no problems"), "{error}");
    status["problems"] = json!([]);
    let text = status_of(&status, &["--strict"]).succeeds();
    assert!(text.contains("No problems"), "{text}");
}

#[test]
fn a_wrong_address_points_to_the_admin_port() {
    let (mut eu, nowhere) = (endpoint("eu", "a key"), Port::reserve().unwrap());
    eu.start().unwrap();
    let at = |address: std::net::SocketAddr| tidegate(["status", &address.to_string()]);
    for (ran, words) in [
        (at(nowhere.address()), "cannot reach"),
        (at(eu.address()), "answers 404"),
        (status_of(&json!([]), &[]), "is not a Tidegate status"),
    ] {
        let error = ran.fails();
        assert!(
            error.contains(words) && error.contains("--admin"),
            "{error}"
        );
    }
}

#[test]
fn a_wrong_key_in_one_region_is_said_in_words_on_both_sides() {
    let keys = [("ap", "the key"), ("eu", "the key"), ("us", "a typo")];
    let mut fleet = keys.map(|(region, key)| endpoint(region, key));
    let all = fleet
        .each_ref()
        .map(|one| (one.region.clone(), one.address()));
    for one in &mut fleet {
        one.peers = all.to_vec();
        one.peers.retain(|(name, _)| *name != one.region);
        one.start().unwrap();
    }
    for (asked, other) in [(&fleet[1], "us"), (&fleet[2], "eu")] {
        let url = format!("http://{}", asked.admin());
        let text = wait_for("status to name the region with another key", || {
            let text = tidegate(["status", &url]).succeeds();
            let names = |line: &str| {
                line.split(|c: char| !c.is_alphabetic())
                    .any(|word| word == other)
            };
            let blames =
                |line: &str| line.starts_with("  ! ") && line.contains("key") && names(line);
            Ok(text.lines().any(blames).then_some(text))
        });
        let text = text.unwrap();
        assert!(text.contains("TIDEGATE_KEY"), "{text}");
        assert!(!text.contains("a typo"), "{text}");
    }
}

#[test]
fn a_budget_of_tokens_says_so() {
    let mut status = fleet("eu", 1);
    status["budgets"][0]["unit"] = "tokens".into();
    let text = status_of(&status, &[]).succeeds();
    assert!(text.contains(" tpm, ") && !text.contains(" rpm"), "{text}");
}

#[test]
fn a_budget_that_follows_its_origin_shows_the_rate_in_force() {
    let mut status = fleet("eu", 1);
    status["budgets"][0]["follow"] = json!({"rpm": 450, "floor": 120, "reason": null});
    let text = status_of(&status, &[]).succeeds();
    assert!(
        text.contains("450 rpm are in force, and its floor is 120"),
        "{text}"
    );
}
