//! `tidegate simulate paper`.

use std::collections::BTreeSet;
use std::fs;

use serde_json::Value;
use tempfile::TempDir;

use crate::run::{Scratch, tidegate};

#[test]
fn json_has_one_row_for_each_scenario_and_allocator() {
    let json = tidegate(["simulate", "paper", "--json"]).succeeds();
    let rows: Vec<Value> = serde_json::from_str(&json).unwrap();
    let id =
        |row: &Value| ["scenario", "allocator"].map(|key| row[key].as_str().unwrap().to_owned());
    let ids: BTreeSet<_> = rows.iter().map(id).collect();
    assert_eq!((rows.len(), ids.len()), (80, 80));

    let row = rows
        .iter()
        .find(|row| id(row) == ["concentrated", "two-level"])
        .unwrap();
    for (key, paper) in [("high_served", 80.5), ("best_effort_served", 40.8)] {
        assert!((row[key].as_f64().unwrap() - paper).abs() <= 1.5, "{row}");
    }
    assert_eq!(row["stale"][1]["age"], 2);
}

#[test]
fn the_report_has_five_figures_and_the_printed_tables() {
    let scratch = TempDir::new().unwrap();
    let dir = scratch.path().join("not/yet");
    let printed = tidegate(["simulate", "paper", "--report", dir.to_str().unwrap()]).succeeds();
    let page = fs::read_to_string(dir.join("index.html")).unwrap();
    assert_eq!(page.matches("<svg ").count(), 5);
    assert_eq!(
        page.matches("<table>").count(),
        printed.matches("## ").count()
    );
    assert!(printed.contains("| surge ") && page.contains(">surge</td>"));
    assert!(!page.contains("NaN"));
}

#[test]
fn a_report_that_cannot_be_written_names_its_path() {
    let scratch = Scratch::new();
    let file = scratch.file("taken", "mine");
    let error = tidegate(["simulate", "paper", "--report", &file]).fails();
    assert!(
        error.contains(&file) && error.contains("--report"),
        "{error}"
    );
    assert_eq!(fs::read_to_string(file).unwrap(), "mine");
}
