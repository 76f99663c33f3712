//! The admin page, in a browser.

mod browser;
mod controls;
mod crowd;
mod figures;

use std::time::Duration;

use anyhow::Result;
use serde_json::{Value, json};
use tidegate_protocol::Class;
use tidegate_rig::{Blueprint, Fleet, Load, quotas, wait_until};

use crate::stage::artifacts;
use browser::Browser;
use crowd::Crowd;

const MARKUP: &str = r#"<img src=x onerror="document.title='broken'"> & co"#;
const HOLDERS: &str = "#focus tbody td:first-child";
const LISTED: &str = "#budgets .name";

/// Light and dark differ, nothing spills sideways on a phone, and the browser has no complaint.
fn check_looks(browser: &mut Browser, name: &str) -> Result<()> {
    // A window with no room at all must not make a drawing of negative size.
    browser.show(1, "light")?;
    let mut backgrounds = Vec::new();
    for (width, scheme) in [(380, "dark"), (800, "dark"), (1_360, "light")] {
        browser.show(width, scheme)?;
        browser.photograph(&format!("{name}-{width}-{scheme}"))?;
        let spill = "document.documentElement.scrollWidth - document.documentElement.clientWidth";
        assert_eq!(browser.eval(spill)?, 0, "at {width} pixels");
        backgrounds.push(browser.eval("getComputedStyle(document.body).backgroundColor")?);
    }
    assert_ne!(backgrounds.first(), backgrounds.last());
    assert_eq!(browser.complaints, [] as [Value; 0]);
    Ok(())
}

#[test]
fn the_page_tells_of_an_attack_a_partition_and_a_dead_endpoint() -> Result<()> {
    let config = json!({ "gossip": { "expected_proxies": 2, "failover_after": "2s" },
        "client": { "address": true },
        "quotas": [{ "name": MARKUP, "domains": "api", "rate": "3/day" }], "budgets": [
        { "name": "shop", "domains": ["shop.example.com"], "rpm": 6_000, "burst": 50 },
        { "name": MARKUP, "domains": ["blog.example.com"], "rpm": 60_000 },
    ]});
    let mut blueprint = Blueprint::new(config, &[("ap-south", 1), ("eu-west", 1), ("us-east", 1)]);
    (blueprint.epoch, blueprint.workers) = (Duration::from_millis(500), 1);
    let mut fleet = Fleet::start(artifacts(), blueprint)?;
    let (shop, blog) = (Load::new("shop.example.com"), Load::new("blog.example.com"));
    let proxies: Vec<_> = fleet.proxies().map(|proxy| proxy.address()).collect();
    let steady = proxies.iter().map(|&at| shop.stream(at, Class::High, 12.0));
    let _steady: Vec<_> = steady.collect();
    let _blog = blog.stream(proxies[1], Class::High, 10.0);
    let mut browser = Browser::open(fleet.regions[1].endpoint.admin())?;
    browser.wait_for("#hearing", "Every region hears every other")?;
    browser.wait_for(LISTED, MARKUP)?;
    assert_eq!(
        browser.eval("document.querySelectorAll('main img').length")?,
        0
    );
    browser.wait_for(".savings", "requests. Advanced so far:")?;
    assert_eq!(quotas::admitted(proxies[0], "api", "", 5)?, 3);
    browser.wait_for("#quotas h3", "3/day for each client")?;
    browser.wait_for("#quotas p", "3 admitted and 2 refused. 1 client, 1 over.")?;
    browser.wait_for("#quotas td", "127.0.0.1 over")?;
    browser.photograph("peace")?;

    let _flood = shop.stream(proxies[2], Class::BestEffort, 300.0);
    browser.wait_for(".pressure", "× the budget")?;
    browser.wait_for(".summary", "of it arrives in us-east")?;
    browser.wait_for(".loans li", "ap-south → us-east")?;
    browser.wait_for(".refused-best-effort .bad", "% of ")?;
    browser.wait_for("#budget-count", "1 refusing")?;
    browser.wait_for(".savings", "requests, in a flood")?;
    assert_eq!(browser.texts(HOLDERS)?[0], "us-east");
    browser.wait_for(
        ".clients",
        "The heaviest clients in us-east are on that region's own page",
    )?;
    browser.wait_for(".clients", "tidegate hash VALUE")?;
    check_looks(&mut browser, "attack")?;
    let mut flooded = Browser::open(fleet.regions[2].endpoint.admin())?;
    flooded.wait_for("#focus th", "Heaviest clients in us-east")?;
    flooded.wait_for("#focus td", "127.0.0.1")?;
    drop(flooded);

    fleet.isolate(0);
    browser.wait_for("#problems", "ap-south")?;
    browser.wait_for("#hearing", "eu-west, us-east cannot hear ap-south")?;
    browser.wait_for(".summary", "No figures from ap-south")?;
    browser.wait_for("#regions .pill", "silent, 50% used here")?;
    browser.wait_for("#problems .mild", "ap-south is taken for dead")?;
    browser.wait_for("#proxies", "1 in this region, 2 expected")?;
    check_looks(&mut browser, "partition")?;

    // The past is the endpoint's, so a page has it as soon as it has anything.
    browser.load(fleet.regions[1].endpoint.admin())?;
    browser.wait_for("#focus h2", "shop")?;
    assert!(browser.texts("svg.passed .reading")?.len() > 3);

    fleet.regions[1].endpoint.kill();
    browser.wait_for(
        "#notice",
        "The endpoint is not answering. These figures are from",
    )?;
    browser.photograph("dead")?;
    fleet.regions[1].endpoint.start()?;
    wait_until("the notice to go", || {
        Ok(browser.texts("#notice")?.is_empty())
    })
}

#[test]
fn the_page_stays_usable_with_22_regions_and_1000_busy_budgets() -> Result<()> {
    let crowd = Crowd::start()?;
    let mut browser = Browser::open(crowd.admin())?;
    browser.wait_for("#budget-count", "1,000 of 1,000 in use")?;
    browser.wait_for("#focus h2", crowd::ATTACKED)?;
    wait_until("every region", || Ok(browser.texts(HOLDERS)?.len() == 22))?;
    browser.wait_for("#hearing", "sa-east-1 cannot hear af-south-1")?;
    // Twenty are scripted, and one is the real filter's.
    browser.wait_for("#focus summary", "21 loans, ")?;
    assert_eq!(browser.texts(LISTED)?[0], crowd::ATTACKED);
    check_looks(&mut browser, "crowd")?;

    browser.click("#search")?;
    browser.type_text("SITE-042")?;
    wait_until("ten matches", || Ok(browser.texts(LISTED)?.len() == 10))?;
    browser.click("[data-budget='site-0425.example.com']")?;
    browser.wait_for("#focus h2", "site-0425.example.com")?;
    let link = browser.eval("location.hash")?;
    assert_eq!(link, "#search=SITE-042&budget=site-0425.example.com");
    browser.eval("location.hash = 'sort=name'")?;
    browser.wait_for("#budgets li:first-child", "site-0000")?;

    let sizes = "performance.getEntriesByType('resource').map((entry) => entry.decodedBodySize)";
    let largest = browser.eval(&format!("Math.max(...{sizes})"))?.as_u64();
    assert!(matches!(largest, Some(10_000..60_000)), "{largest:?} bytes");
    let elements = browser.eval("document.querySelectorAll('*').length")?;
    assert!(elements.as_u64() < Some(3_000), "{elements} elements");
    Ok(())
}

#[test]
fn the_page_says_how_far_a_budget_is_lowered_and_why() -> Result<()> {
    let budget = json!({"domains": "shop", "rpm": 6_000, "follow": {"latency": "100ms"}});
    let fleet = Fleet::start(
        artifacts(),
        Blueprint::new(json!({"budgets": [budget]}), &[("eu", 1)]),
    )?;
    let mut browser = Browser::open(fleet.regions[0].endpoint.admin())?;
    fleet.origin.set_capacity(Some(10.0));
    let _load = Load::new("shop").stream(fleet.regions[0].proxies[0].address(), Class::High, 40.0);
    browser.wait_for(".follow .warn", "It follows its origin, at 1,200 rpm")?;
    browser.wait_for(".follow", "responses were slow and 0 failed")?;
    browser.wait_for("#problems", "is lowered from 6000 to ")?;
    check_looks(&mut browser, "follow")
}
