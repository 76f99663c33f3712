//! Any bytes as a config. One that is accepted must then serve a request for each of its domains.

#![no_main]

use std::rc::Rc;

use libfuzzer_sys::fuzz_target;
use tidegate_filter::{BareHttp, BudgetClaim, Environment, Memory, Plugin, Worker};
use tidegate_protocol::{Class, Time, limits};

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
    config.budget_for_request(|_| json);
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
        // From the first slash on, the input is also as good a path as any.
        let slash = json.iter().position(|&byte| byte == b'/');
        let path = &json[slash.unwrap_or(0)..];
        budget.paths.charge(path);
        config.budget_for_request(|name| match (name, budget.domains.first()) {
            (":authority", Some(domain)) => domain.as_bytes(),
            _ => path,
        });
        let mut costly = BudgetClaim::new(index, Class::BestEffort);
        costly.cost = Some(limits::COST);
        for (id, claim) in (0..).zip([BudgetClaim::new(index, Class::High), costly]) {
            worker.on_request(&mut data, &mut BareHttp::new(id, now), claim.into());
        }
    }
    worker.on_tick(&mut data, now);
});
