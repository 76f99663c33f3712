//! What every test here runs on.

use std::sync::LazyLock;

use tidegate_rig::Artifacts;

/// Envoy, the module and the endpoint.
pub fn artifacts() -> &'static Artifacts {
    static ARTIFACTS: LazyLock<Artifacts> = LazyLock::new(|| Artifacts::find().unwrap());
    &ARTIFACTS
}
