//! Each region's latest [`QuotaReport`]. It goes wherever its record goes, so it is repeated and
//! forwarded as that is.

use std::collections::{BTreeMap, VecDeque};

use tidegate_protocol::wire::{Exchange, QuotaReport, Record};
use tidegate_protocol::{RegionId, Time};

/// A record travels for two epochs, in which twins could seal four. So this is ample.
const REMEMBERED: usize = 16;

#[derive(Debug, Default)]
pub struct QuotaReports {
    /// With a time, on the steady clock, that is no later than its seal.
    latest: BTreeMap<RegionId, (QuotaReport, Time)>,
    serials: BTreeMap<RegionId, VecDeque<u64>>,
}

impl QuotaReports {
    /// Keeps one that was `sealed` then, and hands it back, unless it has been filed before.
    pub fn file(&mut self, report: QuotaReport, sealed: Time) -> Option<&QuotaReport> {
        let origin = report.origin;
        let serials = self.serials.entry(origin).or_default();
        if serials.contains(&report.serial) {
            return None;
        }
        serials.truncate(REMEMBERED - 1);
        serials.push_front(report.serial);
        self.latest.insert(origin, (report, sealed));
        self.latest.get(&origin).map(|(report, _)| report)
    }

    /// Those that go with the records of a message.
    pub fn for_message(&self, exchange: &Exchange, now: Time) -> Vec<QuotaReport> {
        let with = |record: &Record| {
            let (report, sealed) = self.latest.get(&record.origin)?;
            (report.epoch == record.epoch).then(|| QuotaReport {
                age: now - *sealed,
                ..report.clone()
            })
        };
        exchange.records.iter().filter_map(with).collect()
    }
}
