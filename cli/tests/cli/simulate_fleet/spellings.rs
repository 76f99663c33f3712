//! The same traffic, as different spreadsheets and exports write it.

use super::{ALONE, report};

const PLAIN: &str = "time,class,rpm\n0,high,1234.5\n5,high,20\n";

/// How long the traffic lasts, and its peak.
#[track_caller]
fn read(traffic: impl AsRef<[u8]>, flags: &[&str]) -> (f64, f64) {
    let report = report(ALONE, traffic, flags);
    let peak = &report["budgets"][0]["peak"]["rpm"];
    (report["seconds"].as_f64().unwrap(), peak.as_f64().unwrap())
}

#[test]
fn encodings_and_line_ends_do_not_matter() {
    let marked = format!("\u{feff}{}", PLAIN.replace('\n', "\r\n"));
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
    let files: [Vec<u8>; 5] = [
        marked.clone().into(),
        PLAIN.replace('\n', "\r").into(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        b"time;class;rpm;note\n0;high;1\xa0234,5;caf\xe9\n5;high;20;\n".into(),
    ];
    for file in files {
        assert_eq!(read(&file, &[]), (10.0, 1234.5), "{}", file.escape_ascii());
    }
}

#[test]
fn the_layout_does_not_matter() {
    for file in [
        "sep=;\ntime;class;rpm\n0;high;1234,5\n5;high;20",
        "RPM\tClass\t Timestamp \n20\tHIGH\t5\n1234.5\tHigh\t0",
        "\"time\",\"class\",\"rpm\"\n\"0\",\"high\",\"1,234.5\"\n\"5\",\"high\",\"20\"",
        "Monday, all day\n\n,time,class,rpm,,\n,0,high,1234.5,,\n,,,,,\n\n,5,high,20,,",
        "note,time,class,rpm\n\"two\nlines, and a comma\",0,high,1234.5\nnote,time,class,rpm\n,5,high,20",
        "date,time,class,rpm\n2026-02-28,23:59:58,high,1234.5\n2026-03-01,00:00:03,high,20",
    ] {
        assert_eq!(read(file, &[]), (10.0, 1234.5), "{file}");
    }
}

#[test]
fn the_whole_column_tells_a_decimal_mark_from_a_separator() {
    for (first, second, flags, peak) in [
        ("1,234", "0.5", &[][..], 1234.0),
        ("1,234", "0,5", &[], 1.234),
        ("1.234", "0,5", &[], 1234.0),
        ("1.234", "0.500", &[], 1.234),
        ("1.234,5", "0", &[], 1234.5),
        ("1 234", "0", &[], 1234.0),
        ("1'234.5", "0", &[], 1234.5),
        ("1.2E+03", "0", &[], 1200.0),
        ("1,234", "0", &["--decimal", "point"], 1234.0),
        ("1,234", "0", &["--decimal", "comma"], 1.234),
    ] {
        let file = format!("time;class;rpm\n0;high;{first}\n5;high;{second}");
        assert_eq!(read(&file, flags).1, peak, "{file}");
    }
}

#[test]
fn times_may_be_seconds_clock_times_or_dates() {
    for (first, second, apart) in [
        ("1772357400", "1772357430", 30),
        ("1772357400000", "1772357430000", 30),
        ("0,5", "30,5", 30),
        ("9:59", "10:00", 60),
        ("23:59:30", "24:00:00", 30),
        ("11:59 AM", "12:00 PM", 60),
        ("12:59:45 pm", "1:00:15 pm", 30),
        ("2028-02-29 23:59", "2028-03-01", 60),
        (
            "2026-03-29T01:59:30+01:00",
            "2026-03-29T03:00:00.000+0200",
            30,
        ),
        ("2026-03-01T09:00:00Z", "2026-03-01 04:00:30 -05", 30),
        ("2026/3/1 9:00", "2026/3/1 9:01", 60),
        ("01.03.2026 23:59", "02.03.2026 00:00", 60),
        ("3/13/26 11:59 PM", "3/14/26 12:00 AM", 60),
        ("31/03/2026 23:59", "01/04/2026 00:00", 60),
        ("1/2/2026 9:00", "1/2/2026 9:01", 60),
    ] {
        let file = format!("time;class;rpm\n{first};high;1\n{second};high;1");
        assert_eq!(read(&file, &[]).0, 2.0 * f64::from(apart), "{file}");
    }
}
