//! Watches a fleet through the scenario's traffic.

use std::ops::Range;
use std::time::{Duration, Instant};

use anyhow::Result;
use tidegate_protocol::status::{Rpm, Status};
use tidegate_protocol::{Class, PerClass};
use tidegate_rig::{Fleet, Load, Samples, Splits, pause};

use super::scenario::{BUDGET, CEILING, Phase, REGIONS};
use super::screen::Screen;
use super::table::{self, Cell, Table};
use super::traffic::Traffic;
use super::verdict::Findings;

const SECOND: Duration = Duration::from_secs(1);
/// Twice an epoch, so that no epoch's split is missed.
const READINGS_A_SECOND: u32 = 2;
/// Seconds between lines on the origin.
const STRIDE: u64 = 5;
/// The strides of the attack for which its clients are shown.
const CLIENT_COLUMNS: usize = 6;

/// What the endpoints and the origin showed at one moment.
struct Reading {
    at: Instant,
    received: u64,
    /// Each region's own, in requests a second.
    limits: Vec<Option<PerClass<f64>>>,
}

struct Experiment<'a> {
    fleet: &'a Fleet,
    screen: &'a mut Screen,
    length: Duration,
    traffic: Traffic,
    readings: Vec<Reading>,
    splits: Splits,
}

pub fn run(fleet: &Fleet, length: Duration, screen: &mut Screen) -> Result<Findings> {
    let received_before = fleet.origin.received();
    let mut experiment = Experiment {
        fleet,
        screen,
        length,
        traffic: Traffic::new(),
        readings: Vec::new(),
        splits: Splits::default(),
    };
    let mut settled = Vec::new();
    experiment.traffic.clone().send(fleet, |phase| {
        settled.push(experiment.watch(phase)?);
        if phase == Phase::Attack {
            experiment.show_clients()?;
        }
        Ok(())
    })?;
    let [peacetime, attack, recovery] = settled.try_into().expect("each phase has been watched");

    let (load, splits) = (experiment.traffic.all, experiment.splits);
    let (all, attacked) = (load.samples(), load.during(&attack));
    let calm = [peacetime, recovery].map(|period| load.during(&period));
    let calm: Samples = calm.iter().flat_map(Samples::iter).collect();
    Ok(Findings {
        tightest: CEILING.tightest(&all),
        used: CEILING.used(attacked.tally().admitted, attack.end - attack.start),
        stall: load
            .during(&(attack.start - Phase::Attack.settling()..attack.end))
            .longest_stall(),
        high_in_attack: attacked.of(Class::High).tally(),
        calm: calm.tally(),
        agreement: splits.agreement(REGIONS.len(), CEILING.rpm),
        all: all.tally(),
        received: fleet.origin.received() - received_before,
        traps: fleet.proxies().filter(|proxy| proxy.has_trapped()).count(),
    })
}

impl Experiment<'_> {
    /// Shows a phase as it runs, and returns the part of it in which the fleet had settled.
    fn watch(&mut self, phase: Phase) -> Result<Range<Instant>> {
        self.screen.keep(&format!("\n{}", phase.title()))?;
        let seconds = phase.length(self.length).as_secs();
        self.readings.clear();
        self.read()?;
        for second in 1..=seconds {
            for _ in 0..READINGS_A_SECOND {
                let due = SECOND * self.readings.len() as u32 / READINGS_A_SECOND;
                pause(due.saturating_sub(self.readings[0].at.elapsed()))?;
                self.read()?;
            }
            // A short remainder joins the last line.
            if second == seconds || (second % STRIDE == 0 && second + STRIDE <= seconds) {
                let since = (second / STRIDE - 1) * STRIDE;
                self.screen.keep(&self.origin_line(since..second))?;
            }
            self.screen
                .flash(&format!("\n{}", self.table(second - 1..second)))?;
        }
        let settled = phase.settling().as_secs()..seconds;
        self.screen
            .keep(&format!("\n{}", self.table(settled.clone())))?;
        Ok(period(self.readings(settled)))
    }

    /// Shows what became of the best-effort requests to the proxy that has just been attacked.
    fn show_clients(&mut self) -> Result<()> {
        let (traffic, target) = (&self.traffic, Traffic::target(self.fleet));
        let seconds = Phase::Attack.length(self.length).as_secs();
        let served = |load: &Load, start: u64| {
            let period = period(self.readings(start..seconds.min(start + STRIDE)));
            let samples = load.during(&period).at(&[target]);
            samples.of(Class::BestEffort).tally().served()
        };
        let column = |start: u64| {
            let seconds = start..seconds.min(start + STRIDE);
            (
                seconds,
                [&traffic.visitors, &traffic.attackers].map(|it| served(it, start)),
            )
        };
        let starts = (0..seconds).step_by(STRIDE as usize).take(CLIENT_COLUMNS);
        let columns: Vec<_> = starts.map(column).collect();
        (self.screen).keep(&format!("\n{}", table::clients(REGIONS[0], &columns)))?;
        Ok(())
    }

    fn read(&mut self) -> Result<()> {
        self.fleet.check_alive()?;
        let statuses = self.fleet.statuses()?;
        for status in &statuses {
            self.splits.note(status, BUDGET);
        }
        self.readings.push(Reading {
            at: Instant::now(),
            received: self.fleet.origin.received(),
            limits: statuses.iter().map(own_limit).collect(),
        });
        Ok(())
    }

    /// The readings of these seconds of the phase, both ends included.
    fn readings(&self, seconds: Range<u64>) -> &[Reading] {
        let index = |second| second as usize * READINGS_A_SECOND as usize;
        &self.readings[index(seconds.start)..=index(seconds.end)]
    }

    fn origin_line(&self, seconds: Range<u64>) -> String {
        let readings = self.readings(seconds.clone());
        let Range { start, end } = period(readings);
        let received = readings[readings.len() - 1].received - readings[0].received;
        let demand = self.traffic.all.during(&(start..end)).tally().demand();
        table::origin_line(&seconds, demand, received, end - start)
    }

    fn table(&self, seconds: Range<u64>) -> Table {
        let readings = self.readings(seconds.clone());
        let period = period(readings);
        let samples = self.traffic.all.during(&period);
        let row = |(index, region): (usize, &tidegate_rig::Region)| {
            let samples = samples.at(&region.addresses());
            let limits: Vec<_> = readings.iter().filter_map(|r| r.limits[index]).collect();
            let cell = |class| {
                let sum: f64 = limits.iter().map(|limit| limit[class]).sum();
                let limit = (!limits.is_empty()).then(|| sum / limits.len() as f64);
                Cell::new(samples.of(class).tally(), limit, period.end - period.start)
            };
            (region.name.clone(), PerClass::from_fn(cell))
        };
        Table {
            seconds,
            rows: self.fleet.regions.iter().enumerate().map(row).collect(),
        }
    }
}

fn period(readings: &[Reading]) -> Range<Instant> {
    readings[0].at..readings[readings.len() - 1].at
}

/// An endpoint shows no limit for a budget until that has had demand.
fn own_limit(status: &Status) -> Option<PerClass<f64>> {
    let budget = status.budgets.iter().find(|budget| budget.name == BUDGET)?;
    let holding = budget.regions.iter().find(|h| h.region == status.region)?;
    Some(holding.limit.map(|limit| Rpm::as_f64(limit) / 60.0))
}
