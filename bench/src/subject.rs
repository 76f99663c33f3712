//! One set-up, running: a proxy, its origin, and any service that it depends on.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use tidegate_rig::{Artifacts, Blueprint, Envoy, Fleet, Launch, Origin, Process};

use crate::audit::Audit;
use crate::bootstrap::Rival;
use crate::case::Case;
use crate::load::{self, Answers};
use crate::setup::{BUDGET, Setup};
use crate::traffic::{Limits, Traffic};
use crate::{cpu, limiter};

/// The second region has no proxy. Its endpoint is there to be gossiped with.
const REGIONS: [(&str, usize); 2] = [("here", 1), ("there", 0)];

#[derive(Clone, Debug)]
pub struct Files {
    pub artifacts: Artifacts,
    pub floors: PathBuf,
}

/// What one turn measured.
#[derive(Clone, Copy, Debug)]
pub struct Turn {
    pub answers: Answers,
    /// Of the proxy and its service, for each request.
    pub cpu_micros: f64,
}

#[derive(Debug)]
pub struct Subject {
    pub setup: Setup,
    traffic: Traffic,
    parts: Parts,
    audit: Audit,
}

#[derive(Debug)]
enum Parts {
    Tidegate(Box<Fleet>),
    Rival {
        proxy: Box<Envoy>,
        origin: Origin,
        limiter: Option<Process>,
    },
}

impl Subject {
    pub fn start(files: &Files, case: &Case, setup: Setup) -> Result<Self> {
        Ok(Self {
            setup,
            traffic: case.traffic,
            parts: Parts::start(files, case, setup)?,
            audit: Audit::new(case.traffic),
        })
    }

    pub fn take_turn(&mut self, length: Duration) -> Result<Turn> {
        let before = self.parts.cpu()?;
        let answers = load::send(self.parts.proxy().address(), self.traffic, length)?;
        let cpu = (self.parts.cpu()?.checked_sub(before)).context("a thread ended in a turn")?;
        self.audit.record(&answers)?;
        Ok(Turn {
            answers,
            cpu_micros: cpu.as_secs_f64() * 1e6 / answers.total() as f64,
        })
    }

    /// Fails unless the origin and the filter bear out every turn so far.
    pub fn verify(&self) -> Result<()> {
        let proxy = self.parts.proxy();
        ensure!(!proxy.has_trapped(), "the module trapped:\n{}", proxy.log());
        self.audit.check_origin(self.parts.origin().received())?;
        // Tidegate's metrics lag by a few ticks.
        let mut verdict = Ok(());
        let agreed = tidegate_rig::wait_until("the filter's metrics to agree", || {
            verdict = self.check_metrics();
            Ok(verdict.is_ok())
        });
        agreed.with_context(|| verdict.err().map(|e| format!("{e:#}")).unwrap_or_default())
    }

    fn check_metrics(&self) -> Result<()> {
        let proxy = self.parts.proxy();
        if let Parts::Tidegate(_) = self.parts {
            let fallback = proxy.stat("wasmcustom.tidegate.gossip_fallback.default")?;
            ensure!(fallback == Some(0), "the proxy has no plan from gossip");
        }
        match self.counter() {
            Some(name) => self.audit.check_filter(proxy.stat(&name)?.unwrap_or(0)),
            None => Ok(()),
        }
    }

    /// Where the filter counts the decision that the case is about.
    fn counter(&self) -> Option<String> {
        let envoys = match self.traffic {
            Traffic::Refused => "enforced",
            _ => "ok",
        };
        match self.setup {
            Setup::Local => Some(format!("{BUDGET}.http_local_rate_limit.{envoys}")),
            Setup::Remote => Some(format!("cluster.origin.ratelimit.{envoys}")),
            setup => Some(setup.counter(self.traffic)? + BUDGET),
        }
    }
}

impl Parts {
    fn start(files: &Files, case: &Case, setup: Setup) -> Result<Self> {
        let origin = Origin::start()?;
        let rival = Rival::new(&files.floors, origin.address(), case.traffic);
        let (bootstrap, limiter) = match (setup, setup.steps()) {
            (Setup::Bare, _) => (rival.bare(), None),
            (Setup::Local, _) => (rival.local(Limits::NATIVE.of(case.traffic)), None),
            (Setup::Remote, _) => {
                let (limiter, address) = limiter::start()?;
                (rival.remote(address), Some(limiter))
            }
            (_, Some(steps)) => (rival.floor(steps), None),
            (_, None) => {
                let blueprint = Blueprint {
                    workers: case.workers,
                    ..Blueprint::new(setup.config(case.traffic, Limits::NATIVE), &REGIONS)
                };
                let fleet = Fleet::start(&files.artifacts, blueprint)?;
                return Ok(Self::Tidegate(fleet.into()));
            }
        };
        let launch = Launch {
            workers: case.workers,
            ..Launch::new(bootstrap.to_string())
        };
        Ok(Self::Rival {
            proxy: Envoy::start(&files.artifacts.envoy, &launch)?.into(),
            origin,
            limiter,
        })
    }

    fn proxy(&self) -> &Envoy {
        match self {
            Self::Tidegate(fleet) => &fleet.regions[0].proxies[0],
            Self::Rival { proxy, .. } => proxy,
        }
    }

    fn origin(&self) -> &Origin {
        match self {
            Self::Tidegate(fleet) => &fleet.origin,
            Self::Rival { origin, .. } => origin,
        }
    }

    fn cpu(&self) -> Result<Duration> {
        let service = match self {
            Self::Tidegate(fleet) => fleet.regions[0].endpoint.process(),
            Self::Rival { limiter, .. } => limiter.as_ref(),
        };
        let processes = service.into_iter().chain([self.proxy().process()]);
        processes.map(cpu::used_by).sum()
    }
}
