//! What every test here runs on: the built files, and a turn at the machine.

use std::sync::{LazyLock, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};

use tidegate_rig::Artifacts;

static MACHINE: RwLock<()> = RwLock::new(());

/// Envoy, the module and the endpoint.
pub fn artifacts() -> &'static Artifacts {
    static ARTIFACTS: LazyLock<Artifacts> = LazyLock::new(|| Artifacts::find().unwrap());
    &ARTIFACTS
}

/// Held by a test that is heavy or measures one fixed period, so that no other test runs meanwhile.
pub fn alone() -> RwLockWriteGuard<'static, ()> {
    MACHINE.write().unwrap_or_else(PoisonError::into_inner)
}

/// Held by any other test, and once only.
pub fn in_company() -> RwLockReadGuard<'static, ()> {
    MACHINE.read().unwrap_or_else(PoisonError::into_inner)
}
