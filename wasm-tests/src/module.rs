//! The built filter, compiled once for all the VMs that run it.

use std::path::Path;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use tidegate_deploy::envoy::body_module;
use tidegate_rig::Artifact;
use wasmtime::{Config, Engine, InstancePre, Result};

use crate::abi::{self, Sandbox};
use crate::probe;

/// A compiled module. Plugins of one module share a VM on each thread.
#[derive(Clone)]
pub struct Module {
    pub(crate) identity: usize,
    pub(crate) linked: InstancePre<Sandbox>,
    bytes: usize,
}

impl Module {
    /// The module that ships.
    ///
    /// # Panics
    ///
    /// If it has not been built, or imports something that this host lacks.
    pub fn shipped() -> Self {
        static SHIPPED: LazyLock<Module> = LazyLock::new(|| {
            let path = Artifact::MODULE.find(None).expect("the module is built");
            Module::read(&path).unwrap_or_else(|error| panic!("{}: {error:?}", path.display()))
        });
        SHIPPED.clone()
    }

    /// The one that is shown each response's body.
    ///
    /// # Panics
    ///
    /// As [`shipped`](Self::shipped) does.
    pub fn for_bodies() -> Self {
        static FOR_BODIES: LazyLock<Module> = LazyLock::new(|| {
            let path = body_module(&Artifact::MODULE.find(None).expect("the module is built"));
            Module::read(&path)
                .expect("it is built with the other")
                .upgraded()
        });
        FOR_BODIES.clone()
    }

    /// The same code as Envoy sees a new release: it gets fresh VMs, over the same shared data.
    pub fn upgraded(&self) -> Self {
        static RELEASES: AtomicUsize = AtomicUsize::new(1);
        Self {
            identity: RELEASES.fetch_add(1, Ordering::Relaxed),
            ..self.clone()
        }
    }

    /// The size of its file.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// The callbacks that Envoy would find in it, in name order.
    pub fn callbacks(&self) -> Vec<&str> {
        let names = self.linked.module().exports().map(|export| export.name());
        let mut callbacks = Vec::from_iter(names.filter(|name| name.starts_with("proxy_on_")));
        callbacks.sort_unstable();
        callbacks
    }

    /// Compiles the module in a file.
    pub fn read(path: &Path) -> Result<Self> {
        let wasm = std::fs::read(path)?;
        let engine = Engine::new(Config::new().consume_fuel(true))?;
        let module = wasmtime::Module::new(&engine, probe::count_allocations(&wasm)?)?;
        Ok(Self {
            identity: 0,
            linked: abi::link(&module)?,
            bytes: wasm.len(),
        })
    }
}
