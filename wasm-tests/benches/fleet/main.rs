//! What a fleet of real Envoys achieves in real time, beside the targets. It fails on a miss, so give
//! it the machine to itself. Arguments choose scenes by name.

mod clients;
mod crowds;
mod figure;
mod flood;
mod flooded_pages;
mod follow;
mod nesting;
mod pages;
mod quotas;
mod standby;
mod stops;
mod surge;
mod tokens;
mod upgrade;

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use tidegate_rig::{Measure, Trial};

use figure::Figure;

type Scene = fn() -> Result<Vec<Figure>>;

const SCENES: [(&str, Scene); 14] = [
    ("flood", flood::measure),
    ("pages", pages::measure),
    ("flooded-pages", flooded_pages::measure_steady),
    ("pulses", flooded_pages::measure_pulses),
    ("nesting", nesting::measure),
    ("clients", clients::measure),
    ("quotas", quotas::measure),
    ("tokens", tokens::measure),
    ("follow", follow::measure),
    ("crowds", crowds::measure),
    ("standby", standby::measure),
    ("stops", stops::measure),
    ("surge", surge::measure),
    ("upgrade", upgrade::measure),
];

/// The default.
const EPOCH: Duration = Duration::from_secs(1);

/// Like [`Trial::run`], but runs again, twice at most, if the machine stalled meanwhile. What was
/// admitted plays no part in that choice.
fn run_calmly(trial: &Trial, epochs: u32) -> Result<Measure> {
    for _ in 0..2 {
        let measure = trial.run(epochs)?;
        let stall = measure.samples.longest_stall();
        if !trial.ceiling.is_upset_by(stall) {
            return Ok(measure);
        }
        println!("the machine stalled for {stall:.0?}, so this is measured again");
    }
    trial.run(epochs)
}

fn main() -> Result<()> {
    tidegate_rig::catch_interrupts()?;
    // Cargo adds `--bench`.
    let chosen = Vec::from_iter(std::env::args().skip(1).filter(|it| it != "--bench"));
    let names = SCENES.map(|(name, _)| name);
    for name in &chosen {
        ensure!(names.contains(&&**name), "{name} is not one of {names:?}");
    }
    let mut missed = 0;
    for (name, scene) in SCENES {
        if chosen.is_empty() || chosen.iter().any(|it| it == name) {
            println!("\n{name}");
            for figure in scene().context(name)? {
                println!("  {figure}");
                missed += usize::from(!figure.is_met());
            }
        }
    }
    ensure!(missed == 0, "{missed} of the targets were missed");
    Ok(())
}
