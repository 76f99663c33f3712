//! An instantiated module, whose every callback is metered.

use std::sync::Arc;

use cpu_time::ThreadTime;
use wasmtime::{Func, Global, Result, Store, Val, format_err};

use crate::abi::Sandbox;
use crate::{Meter, Meters, Module, probe};

/// Several seconds' worth. A callback that burns it all is taken to hang, and traps.
const FUEL_LIMIT: u64 = 20_000_000_000;

/// Which of a proxy's meters pays for a callback.
pub type Account = fn(&mut Meters) -> &mut Meter;

pub struct Instance {
    store: Store<Sandbox>,
    exports: Vec<(String, Func, usize)>,
    allocations: Global,
}

impl Instance {
    pub fn new(module: &Module, sandbox: Sandbox) -> Result<Self> {
        let mut store = Store::new(module.linked.module().engine(), sandbox);
        store.set_fuel(FUEL_LIMIT)?;
        let instance = module.linked.instantiate(&mut store)?;
        let missing = |name| format_err!("the module does not export {name}");

        instance.get_typed_func::<(), ()>(&mut store, "proxy_abi_version_0_2_1")?;
        let allocate = instance.get_typed_func(&mut store, "proxy_on_memory_allocate")?;
        let memory = instance.get_memory(&mut store, "memory");
        store.data_mut().heap =
            Some((memory.ok_or_else(|| missing("memory"))?, Arc::new(allocate)));

        let exports = (module.linked.module().exports()).filter_map(|export| {
            let results = export.ty().func()?.results().len();
            let function = instance.get_func(&mut store, export.name())?;
            Some((export.name().to_owned(), function, results))
        });
        Ok(Self {
            exports: exports.collect(),
            allocations: (instance.get_global(&mut store, probe::ALLOCATIONS))
                .ok_or_else(|| missing(probe::ALLOCATIONS))?,
            store,
        })
    }

    pub fn sandbox(&self) -> &Sandbox {
        self.store.data()
    }

    pub fn sandbox_mut(&mut self) -> &mut Sandbox {
        self.store.data_mut()
    }

    /// The size of its linear memory, which never shrinks.
    pub fn memory(&self) -> usize {
        let heap = self.sandbox().heap.as_ref();
        heap.map_or(0, |(memory, _)| memory.data_size(&self.store))
    }

    /// Runs an export for the context that is its first argument, and gives its result or 0.
    ///
    /// # Panics
    ///
    /// If it traps, which nothing may make the filter do.
    pub fn call(&mut self, account: Account, name: &str, arguments: &[u32]) -> u32 {
        self.sandbox_mut().effective = arguments.first().copied().unwrap_or(0);
        let called = self.metered(name, arguments);
        let mut process = self.sandbox().process.lock();
        let (result, cost) = called.unwrap_or_else(|trap| {
            let last = &process.logs[process.logs.len().saturating_sub(5)..];
            panic!("the VM trapped in {name}: {trap:?}\nits last logs: {last:#?}")
        });
        let meter = account(&mut process.meters);
        *meter = *meter + cost;
        result
    }

    /// The same, for a callback that Envoy skips if the module does not export it.
    pub fn call_if_exported(
        &mut self,
        account: Account,
        name: &str,
        arguments: &[u32],
    ) -> Option<u32> {
        let is_exported = self.exports.iter().any(|export| export.0 == name);
        is_exported.then(|| self.call(account, name, arguments))
    }

    /// Ends a context.
    pub fn end(&mut self, account: Account, context: u32) {
        for name in ["proxy_on_done", "proxy_on_delete"] {
            self.call_if_exported(account, name, &[context]);
        }
    }

    fn metered(&mut self, name: &str, arguments: &[u32]) -> Result<(u32, Meter)> {
        let (_, function, results) = (self.exports.iter().find(|export| export.0 == name))
            .ok_or_else(|| format_err!("there is no such export"))?;
        let arguments: Vec<_> = arguments.iter().map(|&n| Val::I32(n as i32)).collect();
        let mut result = [Val::I32(0)];
        self.store.set_fuel(FUEL_LIMIT)?;
        self.allocations.set(&mut self.store, Val::I64(0))?;

        let started = ThreadTime::now();
        function.call(&mut self.store, &arguments, &mut result[..*results])?;
        let peak_time = started.elapsed();

        let allocations = self.allocations.get(&mut self.store).unwrap_i64() as u64;
        let fuel = FUEL_LIMIT - self.store.get_fuel()? - allocations * probe::FUEL;
        let cost = Meter {
            fuel,
            allocations,
            peak_fuel: fuel,
            peak_time,
            ..std::mem::take(&mut self.sandbox_mut().meter)
        };
        Ok((result[0].unwrap_i32() as u32, cost))
    }
}
