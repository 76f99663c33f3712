//! A bad line is counted and named, and a log that cannot be replayed is refused with the fix.

use super::super::{ALONE, TWO_BUDGETS, TWO_REGIONS};
use super::{envoy, report, simulate};
use crate::run::tidegate;

#[test]
fn a_bad_line_is_named_with_its_number_and_reason() {
    let request = envoy("01.250", "shop.example.com", "/");
    let csv = "time,region\n1772442000,eu\n";
    for (good, bad, reason) in [
        (&*request, "hello", "\"hello\" is in no known format"),
        (&request, &request[..70], "is cut short"),
        (&request, "{\"start_time\":", "is not one whole JSON object"),
        (&request, "{\"path\":\"/\"}", "has no time"),
        (csv, "noon,eu", "time \"noon\" is not a time"),
        (csv, "2026-03-02,eu", "time \"2026-03-02\" is not a time"),
        (csv, "1e300,eu", "time \"1e300\" is not a time"),
        (csv, "17724", "not written like the log's first"),
        (
            csv,
            "1772442001,ap",
            "region \"ap\" is not in the config; use one of eu, us",
        ),
        (csv, "1772442001,eu,x", "has 3 cells under 2 headings"),
    ] {
        let printed = simulate(TWO_REGIONS, format!("{good}\n{bad}\n{good}"), &[]).succeeds();
        let named = format!("unreadable: 1\n    line {}: ", good.lines().count() + 2);
        for phrase in ["replayed 2 requests", &named, reason] {
            assert!(printed.contains(phrase), "no {phrase:?} in: {printed}");
        }
    }
}

#[test]
fn all_bad_lines_are_counted_and_the_first_five_named() {
    let log = envoy("01.250", "shop.example.com", "/") + &"junk\n".repeat(9);
    let unreadable = &report(ALONE, log, &[])["lines"]["unreadable"];
    assert_eq!(unreadable["count"], 9);
    assert_eq!(unreadable["first"].as_array().unwrap().len(), 5);
}

#[test]
fn nothing_in_a_log_steers_the_terminal() {
    let steering = "\u{1b}[2J\u{9b}\u{202e}\u{7}";
    let log = envoy("01.250", "shop.example.com", "/")
        + &envoy("02.250", steering, "/")
        + &envoy(steering, "shop.example.com", "/")
        + steering;
    for flags in [&[][..], &["--json"]] {
        let printed = simulate(ALONE, &log, flags).succeeds();
        assert!(printed.contains("u{202e}"), "{printed}");
        assert!(
            printed
                .chars()
                .all(|c| c == '\n' || (' '..='~').contains(&c))
        );
    }
}

#[test]
fn a_log_with_nothing_to_replay_says_why() {
    let elsewhere = envoy("01.250", "blog.example.com", "/");
    for (config, log, phrase) in [
        (ALONE, &b""[..], "Envoy's or Istio's default text or JSON"),
        (ALONE, b"1\n2\n", "CSV whose header has a `time` column"),
        (ALONE, b"time\nnoon\n", "line 2: time \"noon\""),
        (ALONE, b"time,class,rpm\n0,high,5", "use --traffic"),
        (ALONE, b"\x28\xb5\x2f\xfd....", "this is zstd"),
        (ALONE, b"\x1f\x8b\x08", "the gzip data is damaged"),
        (
            ALONE,
            elsewhere.as_bytes(),
            "such as for \"blog.example.com\"",
        ),
        (
            TWO_BUDGETS,
            b"time\n1\n",
            "name one budget with --budget, or name the field that has the host with --field",
        ),
    ] {
        let error = simulate(config, log, &[]).fails();
        for phrase in ["access.log: ", phrase] {
            assert!(error.contains(phrase), "no {phrase:?} in: {error}");
        }
    }
}

#[test]
fn flags_that_do_not_go_together_are_named() {
    for flags in [&["--traffic", "a.csv"][..], &["--full-scale"]] {
        let error = simulate(ALONE, "time\n1", flags).fails();
        assert!(error.contains("cannot be used with") && error.contains(flags[0]));
    }
    let error = tidegate(["simulate", "fleet", "examples/tidegate.yaml"]).fails();
    assert!(error.contains("--log <FILE>|--traffic <FILE>"), "{error}");
}
