//! Finding one's way around the page, with a mouse, a keyboard or a finger.

use anyhow::Result;
use serde_json::json;
use tidegate_protocol::Class;
use tidegate_rig::{Blueprint, Fleet, Load, Stream, wait_until};

use super::browser::Browser;
use crate::stage::artifacts;

const BUSY: &str = "checkout-service.production.internal.example.com-orders-eu";
const QUIET: &str = "checkout-service.production.internal.example.com-orders-us";

/// The page of a region that floods one budget, and follows that.
fn open() -> Result<(Browser, [Stream; 2], Fleet)> {
    let budgets = [(BUSY, "busy", 60), (QUIET, "quiet", 60_000)];
    let budgets =
        budgets.map(|(name, domain, rpm)| json!({ "name": name, "domains": domain, "rpm": rpm }));
    let blueprint = Blueprint::new(json!({ "budgets": budgets }), &[("eu", 1)]);
    let fleet = Fleet::start(artifacts(), blueprint)?;
    let proxy = fleet.regions[0].proxies[0].address();
    let streams = ["busy", "quiet"].map(|it| Load::new(it).stream(proxy, Class::High, 10.0));
    let mut browser = Browser::open(fleet.regions[0].endpoint.admin())?;
    browser.wait_for("#budgets", QUIET)?;
    browser.wait_for("#focus .verdict .bad", "High requests were refused")?;
    Ok((browser, streams, fleet))
}

fn pick(browser: &mut Browser, budget: &str) -> Result<()> {
    browser.click(&format!("#budgets [data-budget='{budget}']"))?;
    browser.wait_for("#focus h2", budget)
}

#[test]
fn the_address_names_the_budget_back_returns_and_a_pause_holds() -> Result<()> {
    let (mut browser, _streams, fleet) = open()?;
    assert_eq!(browser.eval("location.hash")?, format!("#budget={BUSY}"));
    pick(&mut browser, QUIET)?;
    assert_eq!(browser.eval("location.hash")?, format!("#budget={QUIET}"));
    browser.eval("history.back()")?;
    browser.wait_for("#focus h2", BUSY)?;
    assert_eq!(browser.texts("#focus button")?, [""; 0], "it follows again");

    browser.click("#pause")?;
    browser.wait_for("#notice", "Paused")?;
    let moment = |browser: &mut Browser| -> Result<_> {
        let readout = browser.texts(".readout")?.concat();
        Ok((
            browser.texts("#notice")?,
            readout.split("UTC").next().map(str::to_owned),
        ))
    };
    let (paused, epoch) = (moment(&mut browser)?, || {
        Ok(fleet.regions[0].endpoint.status()?.epoch)
    });
    let later = epoch()? + 3;
    wait_until("time to pass", || epoch().map(|it| it >= later))?;
    pick(&mut browser, QUIET)?;
    assert_eq!(moment(&mut browser)?, paused);
    browser.click("#pause")?;
    wait_until("live figures", || Ok(moment(&mut browser)?.1 != paused.1))?;
    browser.wait_for("#focus h2", QUIET)
}

#[test]
fn on_a_phone_names_differ_a_tap_shows_its_budget_and_charts_can_be_read() -> Result<()> {
    let (mut browser, _streams, _fleet) = open()?;
    browser.show(380, "light")?;
    let ends = "[...document.querySelectorAll('#budgets .name')].map((name) => {
        const [start, end] = name.children;
        const isShown = end.getBoundingClientRect().right <= name.getBoundingClientRect().right + 1;
        return [start.scrollWidth > start.clientWidth, isShown && end.textContent.slice(-3)];
    })";
    assert_eq!(browser.eval(ends)?, json!([[true, "-eu"], [true, "-us"]]));

    pick(&mut browser, QUIET)?;
    let top = browser.eval("document.querySelector('#focus h2').getBoundingClientRect().top")?;
    assert!((0.0..450.0).contains(&top.as_f64().unwrap()), "{top}");

    wait_until("a past", || {
        Ok(browser.texts("svg.passed .reading")?.len() > 3)
    })?;
    browser.click("#pause")?;
    browser.wait_for("#notice", "Paused")?;
    let latest = browser.texts(".readout")?;
    browser.tap("svg.passed .reading")?;
    let first = browser.texts(".readout")?;
    assert!(
        first != latest && first[0].contains("UTC: demand "),
        "{first:?}"
    );
    browser.eval("document.querySelector('.charts').focus()")?;
    browser.press("End")?;
    assert_eq!(browser.texts(".readout")?, latest);
    browser.press("ArrowLeft")?;
    assert!(![&first, &latest].contains(&&browser.texts(".readout")?));
    browser.press("Home")?;
    assert_eq!(browser.texts(".readout")?, first);
    Ok(())
}
