//! Heavy clients and a quota, in one fleet of two regions at one time.

use std::time::Instant;

use anyhow::Result;
use serde_json::json;
use tidegate_rig::{Ceiling, Load, Measure, Trial};

use crate::figure::Figure;
use crate::figure::Target::{AtLeast, Between};
use crate::{EPOCH, run_calmly};

const RATE: f64 = 40.0;
const CEILING: Ceiling = Ceiling {
    rpm: RATE as u64 * 60,
    burst: RATE as u64 * 10,
    epoch: EPOCH.checked_div(2).unwrap(),
};
/// Each has a budget of its own, and is named for how many clients flood that.
const FLOODS: [(&str, u32); 2] = [("one", 1), ("hundred", 100)];
const QUOTA: f64 = 10.0;

pub fn measure() -> Result<Vec<Figure>> {
    let config = json!({
        "client": { "header": Load::CLIENT },
        "budgets": FLOODS.map(|(name, _)| json!({ "domains": name, "rpm": CEILING.rpm })),
        "quotas": [{ "domains": Trial::DOMAIN, "rate": format!("{QUOTA}/s") }],
    });
    let trial = Trial::start(CEILING, &[("east", 1), ("west", 1)], config)?;
    let mut streams = Vec::new();
    let sites = FLOODS.map(|(name, clients)| {
        let all = Load::new(name);
        let visitors = all.from_clients(1_000..2_000);
        streams.extend(trial.spread(&visitors, RATE * 0.3));
        streams.extend(trial.spread(&all.from_clients(0..clients), RATE * 6.0));
        (all, visitors)
    });
    let [greedy, modest] = [0..1, 1..2].map(|client| trial.load.from_clients(client));
    let began = Instant::now();
    streams.extend(trial.spread(&greedy, QUOTA * 10.0));
    streams.extend(trial.spread(&modest, QUOTA * 0.5));

    (FLOODS.iter()).try_for_each(|(name, _)| trial.until_flooded(name))?;
    // Room is set aside first, for the high class and for light clients.
    trial.run(30)?;
    // The room can grow later too, which once holds back about 16 requests. That is 1.3% of these
    // 30 s, and would be more than the whole margin of 10 s.
    let period = run_calmly(&trial, 60)?.period;
    drop(streams);
    trial.fleet.check_sound()?;

    let mut figures = Vec::new();
    for ((_, clients), (all, visitors)) in FLOODS.iter().zip(&sites) {
        CEILING.check(&all.samples())?;
        let served = visitors.during(&period).tally().served();
        let used = 100.0 * Measure::of(all, &period).rate() / RATE;
        let figure = |value, what| {
            let what = format!("% of {what}, in a flood from {clients}");
            Figure::new(value, what, AtLeast(97.0))
        };
        figures.extend([
            figure(served, "visitors served"),
            figure(used, "the budget admitted"),
        ]);
    }
    let allowed = QUOTA * ((period.end - began).as_secs_f64() + 1.0);
    let got = 100.0 * greedy.samples().tally().admitted as f64 / allowed;
    let served = modest.samples().tally().served();
    figures.extend([
        Figure::new(
            got,
            "% of its quota for a client at ten times that",
            Between(90.0, 110.0),
        ),
        Figure::new(
            served,
            "% served of a client at half its quota",
            AtLeast(100.0),
        ),
    ]);
    Ok(figures)
}
