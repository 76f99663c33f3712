//! Accounts for every line of a log, so that none is lost silently.

use std::fmt;

use anyhow::bail;
use serde::Serialize;

use crate::simulate::fleet::sheet::quoted;

/// So many lines or hosts are named, and the rest only counted.
const NAMED: usize = 5;
const FORMATS: &str = "give a request on each line, in Envoy's or Istio's default text or JSON, \
                       the common or combined format, or CSV whose header has a `time` column; \
                       for other JSON, name its fields with --field, as in --field path=req.target";

/// Why a line is not replayed.
pub enum Skip {
    /// It is empty, or a header.
    Blank,
    /// It is one of the proxy's own messages, or a connection with no HTTP request.
    NotRequest,
    Unreadable(String),
    /// With the host.
    NoBudget(String),
    OtherBudget,
    Exempt,
    /// Later requests have been replayed already.
    Late,
    /// It shows that the whole log would be misread.
    Fatal(anyhow::Error),
}

#[derive(Default, Serialize)]
pub struct Tally {
    pub replayed: u64,
    exempt: u64,
    other_budgets: u64,
    /// With their hosts, in quotes and escaped.
    no_budget: Counted<String>,
    not_requests: u64,
    /// With their line numbers.
    late: Counted<u64>,
    unreadable: Counted<Unreadable>,
    /// What the config reads from a request, and the log has no field for.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub lacking: Vec<String>,
    /// Why the log ended early, if it did.
    pub damage: Option<String>,
}

/// How many there were, and the first few that differ.
#[derive(Default, Serialize)]
struct Counted<T> {
    count: u64,
    first: Vec<T>,
}

#[derive(Default, PartialEq, Serialize)]
struct Unreadable {
    line: u64,
    reason: String,
}

impl Tally {
    /// Counts a line, and passes on what came of it unless it was skipped.
    pub fn count<T>(&mut self, line: u64, outcome: Result<T, Skip>) -> anyhow::Result<Option<T>> {
        match outcome {
            Ok(value) => {
                self.replayed += 1;
                return Ok(Some(value));
            }
            Err(Skip::Blank) => {}
            Err(Skip::NotRequest) => self.not_requests += 1,
            Err(Skip::Unreadable(reason)) => self.unreadable.add(Unreadable { line, reason }),
            Err(Skip::NoBudget(host)) => self.no_budget.add(quoted(&host)),
            Err(Skip::OtherBudget) => self.other_budgets += 1,
            Err(Skip::Exempt) => self.exempt += 1,
            Err(Skip::Late) => self.late.add(line),
            Err(Skip::Fatal(error)) => return Err(error.context(format!("line {line}"))),
        }
        Ok(None)
    }

    /// An error if there is nothing to replay.
    pub fn check(&self) -> anyhow::Result<()> {
        if self.replayed > 0 {
            return Ok(());
        }
        let skipped = self.to_string();
        let advice = match self.exempt + self.other_budgets + self.no_budget.count {
            0 => format!("no request could be read; {FORMATS}"),
            _ => {
                "no request counts against a budget; check `domains`, `exempt` and --budget".into()
            }
        };
        bail!("{}", format!("{advice}\n{skipped}").trim_end())
    }
}

impl<T: PartialEq> Counted<T> {
    fn add(&mut self, item: T) {
        self.count += 1;
        if self.first.len() < NAMED && !self.first.contains(&item) {
            self.first.push(item);
        }
    }
}

impl<T: ToString> Counted<T> {
    fn list(&self) -> String {
        let items: Vec<String> = self.first.iter().map(T::to_string).collect();
        items.join(", ")
    }
}

/// A line for each reason that some lines were left out.
impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let hosts = format!(", such as for {}", self.no_budget.list());
        let lines = format!(
            ", such as on line {}; sort the log by time",
            self.late.list()
        );
        for (what, count, more) in [
            ("exempt", self.exempt, ""),
            ("for other budgets", self.other_budgets, ""),
            ("with no budget", self.no_budget.count, &hosts),
            ("not HTTP requests", self.not_requests, ""),
            ("too far out of order", self.late.count, &lines),
            ("unreadable", self.unreadable.count, ""),
        ] {
            if count > 0 {
                writeln!(f, "  left out, {what}: {count}{more}")?;
            }
        }
        for Unreadable { line, reason } in &self.unreadable.first {
            writeln!(f, "    line {line}: {reason}")?;
        }
        for source in &self.lacking {
            writeln!(
                f,
                "  the log has no field for the {source}, so no request had that"
            )?;
        }
        (self.damage.iter()).try_for_each(|damage| writeln!(f, "  {damage}"))
    }
}
