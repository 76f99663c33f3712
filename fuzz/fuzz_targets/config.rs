//! Any bytes as a config. One that is accepted must then serve a request for each of its domains.

#![no_main]

use std::net::IpAddr;
use std::rc::Rc;

use libfuzzer_sys::fuzz_target;
use tidegate_filter::{BareHttp, BudgetClaim, Environment, Memory, Plugin, Request, Worker};
use tidegate_protocol::matching::Facts;
use tidegate_protocol::{Class, Time, limits};

/// A request to a host, with one text for its path and for all else.
struct Uniform<'a>(&'a str, &'a [u8]);

impl Facts for Uniform<'_> {
    fn values(&self, name: &str) -> impl Iterator<Item = &[u8]> {
        std::iter::once(if name == ":authority" {
            self.0.as_bytes()
        } else {
            self.1
        })
    }

    fn metadata(&self, _: &[String]) -> Option<Vec<u8>> {
        Some(self.1.into())
    }

    fn address(&self) -> Option<IpAddr> {
        self.1.last_chunk::<4>().copied().map(IpAddr::from)
    }
}

fuzz_target!(|json: &[u8]| {
    let environment = Environment {
        regions: &[Some("eu-west")],
        key: Some("a key that is long enough to be used"),
        ..Environment::default()
    };
    let plugin = match Plugin::new(json, environment) {
        Ok(plugin) => Rc::new(plugin),
        Err(error) => return assert!(!error.to_string().is_empty()),
    };
    let (config, now) = (plugin.config(), Time(1));
    config.warnings();
    config.notes();
    let budgets = config.budgets.iter().map(|it| (&it.domains, &it.scope));
    for (domains, scope) in budgets.chain(config.quotas().iter().map(|it| (&it.domains, &it.scope)))
    {
        let Some(host) = domains.first() else {
            continue;
        };
        // From the first slash on, the input is also as good a path as any.
        let slash = json.iter().position(|&byte| byte == b'/');
        let odd = &json[slash.unwrap_or(0)..];
        Request::read(config, plugin.hasher(), &Uniform(host, odd));
        for pattern in &scope.paths {
            let path = pattern.text().as_bytes();
            assert!(pattern.covers(path), "{pattern}");
            Request::read(config, plugin.hasher(), &Uniform(host, path));
        }
    }
    let (mut worker, mut data) = (Worker::new(plugin.clone(), 1, now), Memory::default());
    for (index, budget) in config.budgets.iter().enumerate() {
        let whole = budget.domains.iter().filter(|_| budget.scope.is_whole());
        for domain in whole.filter(|domain| !domain.contains('*')) {
            assert_eq!(
                config.budget_for(domain.as_bytes()),
                Some(index),
                "{domain}"
            );
        }
        let mut costly = BudgetClaim::new(index, Class::BestEffort);
        costly.cost = Some(limits::COST);
        for (id, claim) in (0..).zip([BudgetClaim::new(index, Class::High), costly]) {
            worker.on_request(&mut data, &mut BareHttp::new(id, now), claim.into());
        }
    }
    worker.on_tick(&mut data, now);
});
