//! The page's figures are what Envoy has counted, and it says so when it does not know.

use anyhow::{Result, bail};
use serde_json::{Value, json};
use tidegate_protocol::Class;
use tidegate_protocol::wire::Tally;
use tidegate_rig::http::{self, Request};
use tidegate_rig::{Blueprint, Fleet, Load, wait_for, wait_until};

use super::browser::Browser;
use crate::stage::artifacts;

/// A stall can lose an epoch's counts, so a scene has so many budgets to try on.
const ATTEMPTS: usize = 3;
/// Counts reach every region's page well within so many epochs.
const EPOCHS: u64 = 12;

/// Requests that go at once: to which region, of which class, and how many.
type Clump = (usize, Class, usize);

struct Scene {
    fleet: Fleet,
    /// On the first region's page.
    browser: Browser,
}

impl Scene {
    /// Two regions, with the budgets `b0` and so on. Each has those `terms`.
    fn start(terms: &Value) -> Result<Self> {
        let budget = |attempt| {
            let mut budget = terms.clone();
            budget["domains"] = json!(format!("b{attempt}"));
            budget
        };
        let config = json!({ "budgets": Vec::from_iter((0..ATTEMPTS).map(budget)) });
        let mut blueprint = Blueprint::new(config, &[("eu", 1), ("us", 1)]);
        blueprint.workers = 1;
        let fleet = Fleet::start(artifacts(), blueprint)?;
        let browser = Browser::open(fleet.regions[0].endpoint.admin())?;
        Ok(Self { fleet, browser })
    }

    /// Sends the `clumps`, and gives Envoy's counters once the page, status and metrics all agree with them.
    fn compare(&mut self, clumps: &[Clump]) -> Result<[Tally; 2]> {
        let mut seen = Vec::new();
        for budget in (0..ATTEMPTS).map(|attempt| format!("b{attempt}")) {
            self.browser
                .eval(&format!("location.hash = 'budget={budget}'"))?;
            self.browser.wait_for("#focus h2", &budget)?;
            let [high, best_effort] = self.send(&budget, clumps)?;
            let all = high + best_effort;
            let expected = [
                all.passed(),
                high.refused,
                best_effort.refused,
                all.would_refuse,
            ];
            let until = self.epoch()? + EPOCHS;
            wait_until("the counts to arrive", || {
                seen = self.shown()?;
                Ok(seen == expected || self.epoch()? > until)
            })?;
            if seen == expected {
                println!("The page and Envoy have {high:?} high and {best_effort:?} best-effort");
                self.check_status_and_metrics(&budget, [high, best_effort])?;
                return Ok([high, best_effort]);
            }
            println!("The page has {seen:?}, and Envoy {expected:?}");
        }
        bail!("the page never agreed with Envoy")
    }

    fn send(&self, budget: &str, clumps: &[Clump]) -> Result<[Tally; 2]> {
        for &(region, class, count) in clumps {
            let request = || {
                Request::get(format!("http://{budget}/")).header("x-traffic-class", class.name())
            };
            let proxy = self.fleet.regions[region].proxies[0].address();
            http::send_at_once(proxy, Vec::from_iter((0..count).map(|_| request())))?;
        }
        let counter = |name, class| -> Result<u64> {
            let name = format!("wasmcustom.tidegate.{name}.{class}.{budget}");
            self.fleet
                .proxies()
                .map(|it| Ok(it.stat(&name)?.unwrap_or(0)))
                .sum()
        };
        let tally = |class| -> Result<_> {
            Ok(Tally {
                admitted: counter("admitted", class)?,
                refused: counter("refused", class)?,
                would_refuse: counter("would_refuse", class)?,
            })
        };
        let sent: usize = clumps.iter().map(|&(.., count)| count).sum();
        wait_for("Envoy to count them", || {
            let tallies = [tally(Class::High)?, tally(Class::BestEffort)?];
            let all = tallies[0] + tallies[1];
            Ok((all.passed() + all.refused == sent as u64).then_some(tallies))
        })
    }

    fn shown(&mut self) -> Result<Vec<u64>> {
        let figure = |tile| {
            let text = self
                .browser
                .texts(&format!(".tiles .{tile} .figure"))?
                .concat();
            Ok(text
                .replace(|c: char| !c.is_ascii_digit(), "")
                .parse()
                .unwrap_or(0))
        };
        let tiles = [
            "passed",
            "refused-high",
            "refused-best-effort",
            "would-refuse",
        ];
        tiles.into_iter().map(figure).collect()
    }

    fn check_status_and_metrics(&self, budget: &str, tallies: [Tally; 2]) -> Result<()> {
        let endpoint = &self.fleet.regions[0].endpoint;
        let shown = endpoint
            .status()?
            .budgets
            .into_iter()
            .find(|it| it.name == budget);
        assert_eq!(shown.map(|it| it.last_minute()), Some(tallies.into()));
        // The metrics are means over a time that goes on growing, so they are compared as parts of each other.
        let endpoint = &self.fleet.regions[1].endpoint;
        let metrics = http::get(endpoint.admin(), "/metrics")?;
        let sum = |name: &str| -> f64 {
            let start = format!(
                "tidegate_endpoint_{name}_rpm{{fleet=\"default\",region=\"us\",budget=\"{budget}\""
            );
            let lines = metrics.lines().filter(|line| line.starts_with(&start));
            lines
                .filter_map(|line| line.rsplit(' ').next()?.parse::<f64>().ok())
                .sum()
        };
        let mut regions = endpoint
            .status()?
            .budgets
            .into_iter()
            .filter(|it| it.name == budget)
            .flat_map(|it| it.measured);
        let own = regions
            .find(|it| it.region == "us")
            .unwrap()
            .last_minute
            .total();
        let scale = (sum("passed") + sum("refused")) / (own.passed() + own.refused) as f64;
        for (name, count) in [("refused", own.refused), ("would_refuse", own.would_refuse)] {
            assert_eq!((sum(name) / scale).round(), count as f64, "{name}");
        }
        Ok(())
    }

    fn epoch(&self) -> Result<u64> {
        Ok(self.fleet.regions[0].endpoint.status()?.epoch)
    }

    fn red(&mut self) -> Result<Vec<String>> {
        self.browser.texts("#focus .bad, #budgets .bad")
    }
}

#[test]
fn page_loads_that_the_savings_cover_are_not_red_and_their_peak_is_explained() -> Result<()> {
    let mut scene = Scene::start(&json!({ "rpm": 600, "burst": 2_000 }))?;
    let pages = [0, 1, 1, 0, 1].map(|region| (region, Class::High, 40));
    let [high, _] = scene.compare(&pages)?;
    assert_eq!((high.admitted, high.refused), (200, 0));
    scene
        .browser
        .wait_for(".verdict .good", "Nothing was refused")?;
    assert_eq!(scene.red()?, [""; 0]);

    // A stall may have kept those out of the chart.
    let budget = scene.browser.texts("#focus h2")?.concat();
    let proxy = scene.fleet.regions[0].proxies[0].address();
    let _pages = Load::new(&budget).pages(proxy, Class::High, 8.0, 0);
    scene
        .browser
        .wait_for(".mean", "passed on average, which is ")?;
    scene
        .browser
        .wait_for(".mean", "A burst of 2,000 requests may pass at once")
}

#[test]
fn a_flood_in_another_region_is_counted_by_class_and_is_unknown_once_that_is_silent() -> Result<()>
{
    let mut scene = Scene::start(&json!({ "rpm": 600, "burst": 100 }))?;
    let flood = (1, Class::BestEffort, 150);
    let [_, best_effort] = scene.compare(&[
        (0, Class::High, 3),
        flood,
        flood,
        (1, Class::High, 150),
        flood,
    ])?;
    assert!(best_effort.refused > 0);
    scene
        .browser
        .wait_for(".verdict .bad", "High requests were refused")?;
    scene
        .browser
        .wait_for(".clients", "if the config has a top-level client")?;

    let budget = scene.browser.texts("#focus h2")?.concat();
    let quiet = scene.fleet.regions[0].proxies[0].address();
    let _quiet = Load::new(&budget).stream(quiet, Class::High, 0.2);
    scene.fleet.regions[1].endpoint.kill();
    scene.browser.wait_for(
        ".verdict",
        "Whether requests were refused is unknown. No figures from us",
    )?;
    scene.browser.wait_for(".refused-high", "unknown in us")?;
    assert_eq!(
        scene.browser.texts("#focus .good, #budgets .good")?,
        [""; 0]
    );
    Ok(())
}

#[test]
fn a_budget_in_shadow_shows_what_really_passed() -> Result<()> {
    let mut scene = Scene::start(&json!({ "rpm": 600, "burst": 100, "mode": "shadow" }))?;
    let [high, best_effort] = scene.compare(&[
        (0, Class::High, 20),
        (1, Class::BestEffort, 200),
        (1, Class::BestEffort, 200),
    ])?;
    assert!((high + best_effort).passed() == 420 && best_effort.would_refuse > 0);
    scene.browser.wait_for("#focus .mode", "shadow")?;
    scene
        .browser
        .wait_for(".verdict .warn", "but enforcing the budget would have")?;
    scene
        .browser
        .wait_for(".mean", "would have refused if it were fully enforced")?;
    assert_eq!(scene.red()?, [""; 0]);
    super::check_looks(&mut scene.browser, "shadow")
}

#[test]
fn one_that_is_partly_enforced_says_how_far() -> Result<()> {
    let mut scene = Scene::start(&json!({ "rpm": 600, "burst": 100, "enforce_percent": 25 }))?;
    let [_, best_effort] =
        scene.compare(&[(1, Class::BestEffort, 200), (1, Class::BestEffort, 200)])?;
    assert!(best_effort.refused > 0 && best_effort.would_refuse > best_effort.refused);
    scene.browser.wait_for("#focus .mode", "enforce_percent 25")
}

#[test]
fn one_of_rate_0_is_blocked_and_shows_its_refusals() -> Result<()> {
    let mut scene = Scene::start(&json!({ "rate": 0 }))?;
    let [high, best_effort] = scene.compare(&[(1, Class::High, 5), (1, Class::BestEffort, 20)])?;
    assert_eq!([high.refused, best_effort.refused], [5, 20]);
    scene
        .browser
        .wait_for(".verdict", "This budget is blocked")?;
    scene.browser.wait_for("#budgets .bad", "blocked")?;
    super::check_looks(&mut scene.browser, "blocked")
}
