//! What the page asks for each second: one screenful, however large the fleet is.
//!
//! It is private to the page, whose `types.d.ts` describes it. Tools should read `/v1/status`.

use serde::Serialize;
use tidegate_protocol::status::{
    BudgetStatus, Failover, HeavyClient, Notice, Problem, ProxyStatus, QuotaStatus, RegionStatus,
    SavingsStatus, State, Status,
};
use tidegate_protocol::wire::Tally;
use tidegate_protocol::{PerClass, Urgency};

use super::history::{self, History, Point};
use super::load::Load;

/// The most budgets, proxies, problems or notices that are listed.
const ROWS: usize = 50;

/// What the reader has typed and picked.
#[derive(Default)]
pub struct Query {
    search: String,
    by_name: bool,
    budget: Option<String>,
    /// The budget that the page shows now.
    following: String,
    /// The page is being paused, and will ask nothing more.
    is_pausing: bool,
}

impl Query {
    pub fn parse(text: &str) -> Self {
        let mut query = Self::default();
        for (name, value) in form_urlencoded::parse(text.as_bytes()) {
            match &*name {
                "search" => query.search = value.trim().to_lowercase(),
                "sort" => query.by_name = value == "name",
                "budget" => query.budget = Some(value.into_owned()),
                "following" => query.following = value.into_owned(),
                "pausing" => query.is_pausing = true,
                _ => {}
            }
        }
        query
    }
}

#[derive(Serialize)]
pub struct Overview<'a> {
    version: &'a str,
    fleet: &'a str,
    region: &'a str,
    state: State,
    epoch: u64,
    epoch_ms: u64,
    problems: Listed<&'a Problem>,
    notices: Listed<&'a Notice>,
    failovers: &'a [Failover],
    regions: Vec<Region<'a>>,
    /// Those without a plan first, then the longest silent.
    proxies: Listed<&'a ProxyStatus>,
    expected_proxies: Option<u32>,
    budgets_configured: usize,
    budgets_in_use: usize,
    /// How many have refused requests in the last minute.
    budgets_refusing: usize,
    /// Those that match the search.
    budgets: Listed<Row<'a>>,
    /// The one that was picked, or else the most urgent match.
    focus: Option<Focus<'a>>,
    /// Each one that is listed, for a page that is paused to pick from.
    paused: Vec<Focus<'a>>,
    /// Those that are refusing most first.
    quotas: Listed<&'a QuotaStatus>,
    tabs_forgotten: u64,
}

/// The start of a list, and the whole list's length.
#[derive(Serialize)]
struct Listed<T> {
    rows: Vec<T>,
    total: usize,
}

impl<T> Listed<T> {
    fn new(all: impl ExactSizeIterator<Item = T>) -> Self {
        let total = all.len();
        let rows = all.take(ROWS).collect();
        Self { rows, total }
    }
}

#[derive(Serialize)]
struct Region<'a> {
    #[serde(flatten)]
    status: RegionStatus,
    /// Whom it does not hear, which is mostly far shorter than whom it does.
    deaf_to: Vec<&'a str>,
}

#[derive(Serialize)]
struct Row<'a> {
    name: &'a str,
    pressure: f64,
    is_blocked: bool,
    last_minute: Tally,
}

#[derive(Serialize)]
struct Focus<'a> {
    name: &'a str,
    /// Absent while the budget is idle.
    budget: Option<&'a BudgetStatus>,
    load: Option<Load>,
    last_minute: PerClass<Tally>,
    passed_rpm: f64,
    enforce_percents: [f64; 2],
    savings: Option<&'a SavingsStatus>,
    heavy_clients: &'a [HeavyClient],
    history: Vec<Point>,
    history_epochs: u64,
}

impl<'a> Overview<'a> {
    pub fn new(status: &'a Status, history: &History, query: &'a Query) -> Self {
        let mut budgets = status.budgets_by_urgency();
        let is_refusing = |it: &&BudgetStatus| it.last_minute().total().refused > 0;
        budgets.retain(|(budget, _)| budget.name.to_lowercase().contains(&query.search));
        let hottest = hottest(&budgets, &query.following);
        if query.by_name {
            budgets.sort_by_key(|(budget, _)| &budget.name);
        }
        let focus = |name| Focus::new(name, status, history);
        let listed = budgets.iter().take(ROWS).filter(|_| query.is_pausing);
        let paused = listed.map(|&(budget, _)| focus(&budget.name)).collect();
        let mut proxies = Vec::from_iter(&status.proxies);
        let silent_for = |proxy: &ProxyStatus| proxy.age_ms / status.epoch_ms.max(1);
        proxies.sort_by_key(|proxy| (proxy.planned, std::cmp::Reverse(silent_for(proxy))));
        let regions = status.regions.iter();
        Self {
            version: &status.version,
            fleet: &status.fleet,
            region: &status.region,
            state: status.state,
            epoch: status.epoch,
            epoch_ms: status.epoch_ms,
            problems: Listed::new(status.problems.iter()),
            notices: Listed::new(status.notices.iter()),
            failovers: &status.failovers,
            regions: regions.map(|one| Region::new(one, status)).collect(),
            proxies: Listed::new(proxies.into_iter()),
            expected_proxies: status.expected_proxies,
            budgets_configured: status.budgets_configured,
            budgets_in_use: status.budgets.len(),
            budgets_refusing: status.budgets.iter().filter(is_refusing).count(),
            budgets: Listed::new(budgets.into_iter().map(|(budget, urgency)| Row {
                name: &budget.name,
                pressure: urgency.pressure,
                is_blocked: budget.is_blocked(),
                last_minute: budget.last_minute().total(),
            })),
            focus: query.budget.as_deref().or(hottest).map(focus),
            paused,
            quotas: Listed::new(status.quotas_by_refusals().into_iter()),
            tabs_forgotten: status.tabs_forgotten,
        }
    }
}

/// The first of `ranked`, or `following` while that is close behind, so that the page does not flip
/// between budgets under much the same pressure.
fn hottest<'a>(ranked: &[(&'a BudgetStatus, Urgency)], following: &str) -> Option<&'a str> {
    let first = ranked.first()?;
    let enough = Urgency {
        pressure: first.1.pressure * 0.8,
        ..first.1
    };
    let mut close = ranked.iter().take_while(|(_, urgency)| *urgency >= enough);
    let kept = close.find(|(budget, _)| budget.name == following);
    Some(&kept.unwrap_or(first).0.name)
}

impl<'a> Focus<'a> {
    fn new(name: &'a str, status: &'a Status, history: &History) -> Self {
        let budget = status.budgets.iter().find(|budget| budget.name == name);
        Self {
            name,
            budget,
            load: budget.map(|it| Load::of(it, status.epoch_ms)),
            last_minute: budget.map(BudgetStatus::last_minute).unwrap_or_default(),
            passed_rpm: budget.map_or(0.0, BudgetStatus::passed_rpm),
            enforce_percents: budget.map_or([100.0; 2], BudgetStatus::enforce_percents),
            savings: status.savings_in(name),
            heavy_clients: status.heavy_in(name),
            history: history.of(name),
            history_epochs: history::EPOCHS,
        }
    }
}

impl<'a> Region<'a> {
    fn new(region: &'a RegionStatus, fleet: &'a Status) -> Self {
        let mut status = region.clone();
        status.hears = None;
        let deaf_to = fleet.unheard_by(region).collect();
        Self { status, deaf_to }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::Value;

    use super::super::sample;
    use super::*;

    /// Of budgets `Site 0` to `Site 999`, each with its number as its demand.
    fn overview(query: &str) -> Value {
        let status = sample::status((0..1_000).map(|i| (format!("Site {i}"), i)));
        let query = Query::parse(query);
        serde_json::to_value(Overview::new(&status, &History::default(), &query)).unwrap()
    }

    #[test]
    fn the_budgets_under_most_pressure_fill_one_screen() {
        let overview = overview("");
        let budgets = &overview["budgets"];
        assert_eq!(budgets["rows"].as_array().unwrap().len(), ROWS);
        assert_eq!(budgets["total"], 1_000);
        assert_eq!(budgets["rows"][0]["name"], "Site 999");
        assert_eq!(overview["focus"]["name"], "Site 999");
        assert_eq!(overview["budgets_refusing"], 899);
    }

    #[test]
    fn search_ignores_case_and_reaches_past_the_screen() {
        let overview = overview("search=SITE+1&sort=name");
        assert_eq!(overview["budgets"]["total"], 111);
        assert_eq!(overview["budgets"]["rows"][0]["name"], "Site 1");
        assert_eq!(overview["focus"]["name"], "Site 199");
    }

    #[test]
    fn the_focus_moves_only_for_clearly_more_pressure() {
        assert_eq!(overview("following=Site+900")["focus"]["name"], "Site 900");
        assert_eq!(overview("following=Site+700")["focus"]["name"], "Site 999");
    }

    #[test]
    fn a_picked_budget_stays_in_focus_even_when_idle() {
        assert_eq!(overview("budget=Site%203")["focus"]["load"]["rpm"], 100.0);
        let idle = &overview("budget=gone")["focus"];
        assert_eq!(
            (&idle["name"], &idle["load"]),
            (&"gone".into(), &Value::Null)
        );
    }
}
