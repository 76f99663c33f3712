//! A sheet's rows, checked against the config and put in order of time.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{anyhow, ensure};
use tidegate_protocol::config::{Classing, Config};
use tidegate_protocol::{Class, Span, limits};

use super::numbers::{self, Decimal};
use super::selection::Selection;
use super::sheet::{Cell, Sheet};
use super::times::{self, DAY, Notation};

/// How long the rows hold in a file that gives each stream only one.
const ONLY_STEP: f64 = 60.0;
const MOST_DAYS: f64 = 366.0;

/// Demand over time. It has at least one step.
pub struct Traffic {
    pub steps: Vec<Step>,
}

/// A stretch of time in which demand does not change.
pub struct Step {
    /// When it begins, as the file wrote that.
    pub time: String,
    pub span: Span,
    /// The streams that have a new rate in rpm.
    pub changes: Vec<(Stream, f64)>,
}

/// The requests of one class in one region for one budget, by their indices in the config.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Stream {
    pub budget: usize,
    pub region: usize,
    pub class: Class,
}

#[derive(Clone, Copy)]
struct Row<'a> {
    time: Cell<'a>,
    seconds: f64,
    stream: Stream,
    rpm: f64,
}

impl Traffic {
    /// Reads the rows that the `selection` replays.
    pub fn read(
        sheet: &Sheet,
        selection: Selection<'_>,
        decimal: Option<Decimal>,
    ) -> anyhow::Result<Self> {
        let (rates, stamps) = (sheet.column("rpm")?, stamps(sheet)?);
        let rpms = numbers::read(&rates, decimal)?;
        if let Some(index) = rpms.iter().position(|&rpm| rpm > limits::RPM as f64) {
            return Err(rates[index].error(format!("is too high; the most is {}", limits::RPM)));
        }
        let cell = |(cell, text): (&Cell<'_>, _)| Cell {
            line: cell.line,
            column: "time",
            text,
        };
        let cells: Vec<_> = rates
            .iter()
            .zip(stamps.iter().map(String::as_str))
            .map(cell)
            .collect();
        let seconds = times::read(&cells, decimal)?;
        let row = |(index, stream)| Row {
            time: cells[index],
            seconds: seconds[index],
            stream,
            rpm: rpms[index],
        };
        let rows = streams(sheet, selection.config, selection.only)?
            .into_iter()
            .enumerate()
            .map(row);
        let mut rows: Vec<Row<'_>> = rows
            .filter(|row| selection.replays(row.stream.budget))
            .collect();
        ensure!(
            rows.iter().any(|row| selection.shows(row.stream.budget)),
            "no row is for the budget that --budget names"
        );

        check_midnight(&rows)?;
        rows.sort_by(|a, b| {
            a.seconds
                .total_cmp(&b.seconds)
                .then(a.stream.cmp(&b.stream))
        });
        let (first, last) = (rows[0], rows[rows.len() - 1]);
        if last.seconds - first.seconds > MOST_DAYS * DAY {
            let line = first.time.line;
            return Err(last
                .time
                .error(format!("is over a year after line {line}; correct one")));
        }
        let end = last.seconds + shortest_step(&rows)?;
        let instants: Vec<_> = rows.chunk_by(|a, b| a.seconds == b.seconds).collect();
        let ends = instants
            .iter()
            .skip(1)
            .map(|rows| rows[0].seconds)
            .chain([end]);
        let step = |(rows, end): (&&[Row<'_>], f64)| Step {
            time: rows[0].time.text.to_owned(),
            span: Span(((end - rows[0].seconds) * 1e6).round() as u64),
            changes: rows.iter().map(|row| (row.stream, row.rpm)).collect(),
        };
        Ok(Self {
            steps: instants.iter().zip(ends).map(step).collect(),
        })
    }

    pub fn span(&self) -> Span {
        self.steps
            .iter()
            .fold(Span::ZERO, |sum, step| sum + step.span)
    }

    pub fn budgets(&self) -> BTreeSet<usize> {
        let changes = self.steps.iter().flat_map(|step| &step.changes);
        changes.map(|(stream, _)| stream.budget).collect()
    }

    /// Each step, with the rate in it of the streams that are `counted`.
    pub fn rates(&self, counted: impl Fn(Stream) -> bool) -> impl Iterator<Item = (&Step, f64)> {
        let mut rates = BTreeMap::new();
        self.steps.iter().map(move |step| {
            rates.extend(
                step.changes
                    .iter()
                    .copied()
                    .filter(|&(stream, _)| counted(stream)),
            );
            (step, rates.values().fold(0.0, |sum, rpm| sum + rpm))
        })
    }
}

/// The index of the budget with this name or domain.
pub fn budget(config: &Config, name: &str) -> anyhow::Result<usize> {
    let by_domain = config.budget_for(name.as_bytes()).filter(|&index| {
        config.budgets[index]
            .domains
            .iter()
            .any(|domain| domain.eq_ignore_ascii_case(name))
    });
    let names = config.budgets.iter().map(|budget| budget.name.as_str());
    position(names, name).or_else(|choices| by_domain.ok_or_else(|| anyhow!("{name:?} {choices}")))
}

/// The index of the region with this name; or else a complaint that lists the regions.
pub fn region(config: &Config, name: &str) -> Result<usize, String> {
    position(config.regions.iter().map(|region| &*region.name), name)
}

/// Where `name` is among `names`, in whatever case; or else a complaint that lists them.
fn position<'a>(names: impl Iterator<Item = &'a str> + Clone, name: &str) -> Result<usize, String> {
    let exact = names.clone().position(|known| known == name);
    let found = exact.or_else(|| {
        names
            .clone()
            .position(|known| known.eq_ignore_ascii_case(name))
    });
    found.ok_or_else(|| {
        let more = if names.clone().nth(10).is_some() {
            ", …"
        } else {
            ""
        };
        let names: Vec<&str> = names.take(10).collect();
        format!(
            "is not in the config; use one of {}{more}",
            names.join(", ")
        )
    })
}

/// Each row's time, after its date if that has a column of its own.
fn stamps(sheet: &Sheet) -> anyhow::Result<Vec<String>> {
    let (times, dates) = (sheet.column("time")?, sheet.optional_column("date")?);
    let stamp = |(index, time): (usize, &Cell<'_>)| match &dates {
        Some(dates) if Notation::of(time.text) == Notation::Clock => {
            format!("{} {}", dates[index].text, time.text)
        }
        _ => time.text.to_owned(),
    };
    Ok(times.iter().enumerate().map(stamp).collect())
}

fn streams(sheet: &Sheet, config: &Config, only: Option<usize>) -> anyhow::Result<Vec<Stream>> {
    let budgets = sheet.optional_column("budget")?;
    let count = config.budgets.len();
    ensure!(
        budgets.is_some() || only.is_some() || count == 1,
        "the config has {count} budgets; add a `budget` column, or name one with --budget"
    );
    let regions = match config.regions.len() {
        0 => sheet
            .optional_column("region")?
            .map(only_one_region)
            .transpose()?
            .and(None),
        1 => sheet.optional_column("region")?,
        _ => Some(sheet.column("region")?),
    };
    let region = |cell: Cell<'_>| region(config, cell.text).map_err(|choices| cell.error(choices));
    let stream = |(index, cell): (usize, Cell<'_>)| {
        let named = |cell: Cell<'_>| {
            budget(config, cell.text).map_err(|error| anyhow!("line {}: budget {error}", cell.line))
        };
        Ok(Stream {
            budget: budgets
                .as_ref()
                .map_or(Ok(only.unwrap_or(0)), |cells| named(cells[index]))?,
            region: regions
                .as_ref()
                .map_or(Ok(0), |cells| region(cells[index]))?,
            class: class(cell, config)?,
        })
    };
    sheet
        .column("class")?
        .into_iter()
        .enumerate()
        .map(stream)
        .collect()
}

fn only_one_region(mut cells: Vec<Cell<'_>>) -> anyhow::Result<()> {
    cells.dedup_by_key(|cell| cell.text);
    let complaint = "is a second region, and the config has none; list them in its `regions`";
    cells
        .get(1)
        .map_or(Ok(()), |second| Err(second.error(complaint)))
}

fn class(cell: Cell<'_>, config: &Config) -> anyhow::Result<Class> {
    match cell
        .text
        .to_lowercase()
        .replace(['-', '_', ' '], "")
        .as_str()
    {
        "high" if config.class.has_classes() => Ok(Class::High),
        "high" => Err(cell.error(format!("is no class of this config; {}", Classing::HOW))),
        "besteffort" => Ok(Class::BestEffort),
        _ => Err(cell.error("is unknown; use high or best-effort")),
    }
}

/// Each row that follows another of its stream, after that one.
fn successions<'a>(rows: &[Row<'a>]) -> impl Iterator<Item = (Row<'a>, Row<'a>)> {
    let mut latest = BTreeMap::new();
    rows.iter()
        .filter_map(move |&row| Some((latest.insert(row.stream, row)?, row)))
}

/// Rows may come in any order, so a clock that goes back may or may not have passed midnight.
fn check_midnight(rows: &[Row<'_>]) -> anyhow::Result<()> {
    let is_clock = Notation::of(rows[0].time.text) == Notation::Clock;
    let wraps = |(before, row): &(Row<'_>, Row<'_>)| before.seconds - row.seconds > DAY / 2.0;
    match successions(rows).find(wraps).filter(|_| is_clock) {
        Some((before, row)) => Err(row.time.error(format!(
            "may be on the day after line {}; add the dates, or count on from 24:00",
            before.time.line
        ))),
        None => Ok(()),
    }
}

/// In seconds, between two of the sorted `rows` of one stream.
fn shortest_step(rows: &[Row<'_>]) -> anyhow::Result<f64> {
    let gaps = successions(rows).map(|(before, row)| (row.seconds - before.seconds, before, row));
    match gaps.min_by(|a, b| a.0.total_cmp(&b.0)) {
        Some((0.0, before, row)) => Err(row.time.error(format!(
            "has a rate for this region and class on line {} already; add the two up in one row",
            before.time.line
        ))),
        Some((..0.999, before, row)) => Err(row.time.error(format!(
            "is under a second after line {}; if these are a spreadsheet's day numbers, format \
             them as dates or times",
            before.time.line
        ))),
        shortest => Ok(shortest.map_or(ONLY_STEP, |(gap, ..)| gap)),
    }
}
