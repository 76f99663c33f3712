//! A file that cannot be read with certainty is refused, with the line, the value and the fix.

use super::{ALONE, TWO_BUDGETS, TWO_REGIONS, simulate};

#[track_caller]
fn assert_refused(config: &str, traffic: &str, flags: &[&str], phrases: &[&str]) {
    let error = simulate(config, traffic, flags).fails();
    for phrase in phrases {
        assert!(error.contains(phrase), "no {phrase:?} in: {error}");
    }
}

#[test]
fn a_bad_value_is_named_with_its_line_and_a_fix() {
    for (row, named, fix) in [
        ("60,ap,high,5", "region \"ap\"", "one of eu, us"),
        ("60,eu,hgih,5", "class \"hgih\"", "high or best-effort"),
        ("60,eu,high,-5", "rpm \"-5\"", "0 or more"),
        ("60,eu,high,NaN", "rpm \"NaN\"", "like 0, 1200"),
        ("60,eu,high", "rpm \"\"", "like 0, 1200"),
        ("60,eu,high,2e9", "rpm \"2e9\"", "the most is 1000000000"),
        ("60,eu,high,1,200", "\"200\" is past", "quotes"),
        ("60,eu,high,\"1,200\"", "rpm \"1,200\"", "--decimal point"),
        ("60,eu,high,1.200", "rpm \"1.200\"", "--decimal comma"),
        ("noon,eu,high,5", "time \"noon\"", "09:30"),
        ("09:30,eu,high,5", "time \"09:30\"", "in one way"),
        ("0,eu,high,7", "on line 2 already", "add the two up"),
        ("0.04,eu,high,7", "time \"0.04\"", "format them as dates"),
        (
            "1772357400,eu,high,7",
            "over a year after line 2",
            "correct one",
        ),
        ("60,\u{1b}[2J,high,5", "\"\\u{1b}[2J\"", "one of eu, us"),
    ] {
        let traffic = format!("time,region,class,rpm\r\n0,eu,high,5\r\n\r\n{row}\r\n");
        assert_refused(
            TWO_REGIONS,
            &traffic,
            &[],
            &["traffic.csv: line 4: ", named, fix],
        );
    }
}

#[test]
fn times_that_could_mean_two_things_or_none_are_refused() {
    for (first, second, fix) in [
        ("23:59", "00:00", "count on from 24:00"),
        (
            "01/02/2026 23:59",
            "01/03/2026 00:00",
            "day or the month first",
        ),
        ("2026-03-01 09:00", "2026-03-01 09:01Z", "every time a zone"),
        ("2026-02-28", "2026-02-30", "is not a date"),
        ("09:59", "09:60", "is not a clock time"),
    ] {
        let traffic = format!("time,class,rpm\n{first},high,1\n{second},high,1");
        assert_refused(
            ALONE,
            &traffic,
            &[],
            &[&format!("line 3: time {second:?}"), fix],
        );
    }
}

#[test]
fn the_odd_one_out_among_decimal_marks_is_named() {
    let traffic = "time;class;rpm\n0;high;1,5\n5;high;2.5\n10;high;3,5";
    assert_refused(ALONE, traffic, &[], &["line 3: rpm \"2.5\"", "1200,5"]);
}

#[test]
fn a_file_that_does_not_fit_the_config_says_what_it_lacks() {
    let one_row = "time,class,rpm\n0,high,5";
    for (config, traffic, phrase) in [
        (ALONE, "", "no header"),
        (ALONE, "0,high,5", "no header"),
        (ALONE, "PK\u{3}\u{4}\0\0", "not a text file"),
        (ALONE, "time,class,rpm\n", "no rows"),
        (
            "budgets: {domains: a, rpm: 60}",
            one_row,
            "add `class.metadata`",
        ),
        (ALONE, "time,class,rps\n0,high,5", "has no `rpm`"),
        (
            ALONE,
            "time,class,rpm,RPM\n0,high,5,6",
            "two columns mean `rpm`",
        ),
        (
            ALONE,
            "time,region,class,rpm\n0,eu,high,5\n0,us,high,5",
            "line 3: region \"us\"",
        ),
        (
            ALONE,
            "time,class,rpm\n0,high,2e7",
            "more than can be simulated",
        ),
        (TWO_REGIONS, one_row, "has no `region`"),
        (TWO_BUDGETS, one_row, "add a `budget` column"),
        (
            TWO_BUDGETS,
            "time,budget,class,rpm\n0,shpo,high,5",
            "line 2: budget \"shpo\"",
        ),
    ] {
        assert_refused(config, traffic, &[], &[phrase]);
    }
    assert_refused(
        TWO_BUDGETS,
        one_row,
        &["--budget", "web"],
        &["\"web\"", "shop, api"],
    );
    assert_refused(
        ALONE,
        one_row,
        &["--proxies", "2"],
        &["`regions` and `gossip`"],
    );
    assert_refused(ALONE, one_row, &["--epoch", "1m"], &["500ms to 10s"]);
}
