//! The checks that were made, for people and as JSON.

use std::fmt;

use serde::Serialize;
use serde_json::{Value, json};

use crate::status::columns::printable;

#[derive(Default)]
pub struct Report {
    checks: Vec<Check>,
}

#[derive(Serialize)]
struct Check {
    subject: String,
    /// One word, which scripts may rely on.
    check: &'static str,
    outcome: Outcome,
    message: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    fix: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Outcome {
    Ok,
    Warn,
    Fail,
}

/// Adds checks of one plugin, pod or endpoint.
pub struct Section<'a> {
    report: &'a mut Report,
    subject: String,
}

impl Report {
    pub fn about(&mut self, subject: String) -> Section<'_> {
        Section {
            report: self,
            subject,
        }
    }

    pub fn failures(&self) -> usize {
        self.count(Outcome::Fail)
    }

    pub fn to_json(&self) -> Value {
        json!({ "ok": self.failures() == 0, "checks": self.checks })
    }

    fn count(&self, outcome: Outcome) -> usize {
        let checks = self.checks.iter();
        checks.filter(|check| check.outcome == outcome).count()
    }
}

impl Section<'_> {
    pub fn pass(&mut self, check: &'static str, message: impl Into<String>) {
        self.add(check, Outcome::Ok, message.into(), None);
    }

    pub fn warn(&mut self, check: &'static str, message: impl Into<String>) {
        self.add(check, Outcome::Warn, message.into(), None);
    }

    pub fn fail(
        &mut self,
        check: &'static str,
        message: impl Into<String>,
        fix: impl Into<String>,
    ) {
        self.add(check, Outcome::Fail, message.into(), Some(fix.into()));
    }

    fn add(&mut self, check: &'static str, outcome: Outcome, message: String, fix: Option<String>) {
        self.report.checks.push(Check {
            subject: self.subject.clone(),
            check,
            outcome,
            message,
            fix,
        });
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for section in self.checks.chunk_by(|a, b| a.subject == b.subject) {
            writeln!(f, "{}", printable(&section[0].subject))?;
            for check in section {
                let mark = match check.outcome {
                    Outcome::Ok => "ok  ",
                    Outcome::Warn => "warn",
                    Outcome::Fail => "FAIL",
                };
                writeln!(f, "  {mark}  {}", printable(&check.message))?;
                if let Some(fix) = &check.fix {
                    writeln!(f, "        fix: {}", printable(fix))?;
                }
            }
            writeln!(f)?;
        }
        let [ok, warned, failed] =
            [Outcome::Ok, Outcome::Warn, Outcome::Fail].map(|outcome| self.count(outcome));
        write!(f, "{ok} passed, {warned} warned, {failed} failed")
    }
}
