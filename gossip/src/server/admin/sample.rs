//! A status to test with.

use serde_json::json;
use tidegate_protocol::status::Status;

/// Region `eu`, with budgets of 100 rpm that each have a name and a best-effort demand.
pub fn status(budgets: impl IntoIterator<Item = (String, u64)>) -> Status {
    let budget = |(name, demand): (String, u64)| {
        let rates = |rpm: u64| json!({"high": 0, "best-effort": rpm});
        let tally = |refused: u64| json!({"admitted": 0, "refused": refused, "would_refuse": 0});
        let tallies = json!({"high": tally(0), "best-effort": tally(demand.saturating_sub(100))});
        json!({
            "measured": [{
                "region": "eu", "last_epoch": tallies, "last_minute": tallies, "seconds": 60,
                "has_heavy_clients": false,
            }],
            "name": name, "rpm": 100, "policy": "two-level", "loans": [], "split": [],
            "regions": [{
                "region": "eu", "stake": 100, "demand": rates(demand),
                "limit": rates(100), "admitted": rates(demand.min(100)),
            }],
        })
    };
    let budgets: Vec<_> = budgets.into_iter().map(budget).collect();
    let status = json!({
        "version": "0", "fleet": "default", "region": "eu", "state": "serving",
        "epoch": 1, "epoch_ms": 1_000, "problems": [], "proxies": [],
        "regions": [{"name": "eu", "reach": "own"}],
        "budgets_configured": budgets.len(), "budgets": budgets,
        "savings": [], "notices": [], "failovers": [], "labels": {}, "heavy_clients": [], "tabs": 0,
    });
    serde_json::from_value(status).unwrap()
}
