//! Times as logs and exports write them.

use serde_json::json;

use super::super::ALONE;
use super::{report, simulate};

#[test]
fn each_way_to_write_a_time_gives_its_start_and_span() {
    const UTC: &str = "2026-03-02T09:00:00Z";
    const LOCAL: &str = "2026-03-02T09:00:00";
    for (first, second, from) in [
        (
            "2026-03-02T09:00:00.25Z",
            "2026-03-02T14:31:30.75+05:30",
            UTC,
        ),
        ("1772442000.25", "1772442090.75", UTC),
        ("1772442000,25", "1772442090,75", UTC),
        ("1772442000250", "2026-03-02T09:01:30.750Z", UTC),
        ("1772442000250000", "1772442090750000000", UTC),
        (
            "2026-03-02 09:00:00.2500000",
            "2026-03-02 09:01:30.75",
            LOCAL,
        ),
        (
            "2 Mar 2026 09:00:00.25",
            "Mar 2, 2026 @ 09:01:30.750",
            LOCAL,
        ),
        ("02.03.2026 09:00:00,25", "02.03.2026 09:01:30,75", LOCAL),
        (
            "3/2/2026 9:00:00.25 AM",
            "3/2/2026 9:01:30.75 AM",
            "09:00:00",
        ),
        (
            "3/31/2026 23:59:00.25",
            "4/1/2026 00:00:30.75",
            "2026-03-31T23:59:00",
        ),
        ("23:59:00.25", "00:00:30.75", "23:59:00"),
        ("0.250", "90.750", "0 s"),
    ] {
        let report = report(ALONE, format!("time;n\n{first};1\n{second};2"), &[]);
        let found = json!([report["from"], report["seconds"]]);
        assert_eq!(found, json!([from, 90.5]), "{first}");
    }
}

#[test]
fn a_date_column_is_joined_to_the_time() {
    let log = "date,time\n2026-03-02,09:00:00.5\n2026-03-03,09:00:00.5";
    assert_eq!(report(ALONE, log, &[])["seconds"], 86_400.0);
}

#[test]
fn coarse_times_are_spread_over_their_second_or_minute() {
    for (time, counted, span) in [
        ("2026-03-02 09:00:07+01:00", "in_whole_seconds", 1.0),
        ("2026-03-02 09:00+01:00", "in_whole_minutes", 60.0),
    ] {
        let report = report(
            ALONE,
            format!("time\n{}", format!("{time}\n").repeat(200)),
            &[],
        );
        let seconds = report["seconds"].as_f64().unwrap();
        assert!((0.9 * span..span).contains(&seconds), "{seconds}");
        assert_eq!(report[counted], 200);
    }
}

#[test]
fn a_whole_second_among_finer_times_is_exact() {
    assert_eq!(report(ALONE, "time\n0.5\n2", &[])["seconds"], 1.5);
}

#[test]
fn times_that_could_mean_two_things_are_refused() {
    for (times, phrase) in [
        (
            "01/02/2026 23:59\n02/02/2026 00:00",
            "day or the month first",
        ),
        (
            "999\n\"1,001\"",
            "line 3: time \"1,001\" may have a decimal mark",
        ),
        (
            "46083.375\n46083.376",
            "from 46083 look like a spreadsheet's day numbers",
        ),
    ] {
        let error = simulate(ALONE, format!("time,n\n{times}"), &[]).fails();
        assert!(error.contains(phrase), "{error}");
    }
    let told = report(ALONE, "time\n1.250\n2.750", &["--decimal", "point"]);
    assert_eq!(told["seconds"], 1.5);
}
