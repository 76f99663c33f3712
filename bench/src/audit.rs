//! Checks that traffic went as its case claims.
//!
//! A filter that has failed open, or that misses the domain, is fast and answers 200. So the
//! client's word is checked against the origin's and against the filter's own counters.

use anyhow::{Result, ensure};

use crate::load::{Answers, CONNECTIONS};
use crate::traffic::Traffic;

/// All that one subject's clients have seen so far.
#[derive(Clone, Copy, Debug)]
pub struct Audit {
    traffic: Traffic,
    admitted: u64,
    refused: u64,
    /// At most this many were in flight when a turn ended. Others may have counted them.
    abandoned: u64,
}

impl Audit {
    pub fn new(traffic: Traffic) -> Self {
        Self {
            traffic,
            admitted: 0,
            refused: 0,
            abandoned: 0,
        }
    }

    pub fn record(&mut self, answers: &Answers) -> Result<()> {
        let (refused, total) = (answers.refused, answers.total());
        let is_as_claimed = self.traffic.allows(refused, total);
        ensure!(is_as_claimed, "{refused} of {total} requests were refused");
        self.admitted += answers.admitted;
        self.refused += refused;
        self.abandoned += CONNECTIONS;
        Ok(())
    }

    /// `received` is how many requests have reached the origin.
    pub fn check_origin(&self, received: u64) -> Result<()> {
        self.check("the origin", received, self.admitted)
    }

    /// `counted` is how many requests the filter has refused in a flood, or else admitted.
    pub fn check_filter(&self, counted: u64) -> Result<()> {
        match self.traffic {
            Traffic::BestEffort | Traffic::High => self.check("the filter", counted, self.admitted),
            Traffic::Refused => self.check("the filter", counted, self.refused),
            Traffic::Unmatched => {
                ensure!(counted == 0, "the filter took up {counted} requests");
                Ok(())
            }
        }
    }

    fn check(&self, witness: &str, counted: u64, seen: u64) -> Result<()> {
        ensure!(
            (seen..=seen + self.abandoned).contains(&counted),
            "{witness} counted {counted} requests where the client saw {seen}"
        );
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn audit(traffic: Traffic, admitted: u64, refused: u64) -> Result<Audit> {
        let mut audit = Audit::new(traffic);
        audit.record(&Answers {
            admitted,
            refused,
            ..Answers::default()
        })?;
        Ok(audit)
    }

    #[test]
    fn admitted_traffic_holds_no_refusal_and_a_flood_little_else() {
        assert!(audit(Traffic::High, 999, 1).is_err());
        assert!(audit(Traffic::Refused, 11, 989).is_err());
        assert!(audit(Traffic::Refused, 10, 990).is_ok());
    }

    #[test]
    fn witnesses_may_differ_only_by_the_requests_in_flight() {
        let audit = audit(Traffic::BestEffort, 1_000, 0).unwrap();
        let counts = [999, 1_000, 1_000 + CONNECTIONS, 1_001 + CONNECTIONS];
        let expected = [false, true, true, false];
        assert_eq!(counts.map(|n| audit.check_origin(n).is_ok()), expected);
        assert_eq!(counts.map(|n| audit.check_filter(n).is_ok()), expected);
    }

    #[test]
    fn a_refused_request_is_counted_by_the_filter_and_not_by_the_origin() {
        let audit = audit(Traffic::Refused, 0, 1_000).unwrap();
        assert!(audit.check_filter(1_000).is_ok() && audit.check_origin(1_000).is_err());
    }

    #[test]
    fn an_unmatched_request_is_counted_by_the_origin_and_not_by_the_filter() {
        let audit = audit(Traffic::Unmatched, 1_000, 0).unwrap();
        assert!(audit.check_origin(1_000).is_ok() && audit.check_filter(1).is_err());
    }
}
