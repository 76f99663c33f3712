//! Which config a root runs, when its host must not be told that one is refused.
//!
//! Envoy keeps a plugin's earlier config when the next is refused, but one that has no earlier
//! config answers every request with 500, and under Istio that pod is Ready. So a root that fails
//! open accepts whatever it is given, on every thread alike, and finds the earlier config itself.

use serde::{Deserialize, Serialize};
use tidegate_protocol::config::{ConfigError, fingerprint};
use tidegate_protocol::{Digest, Time};

use crate::plugin::{Environment, Plugin};
use crate::store::{self, Found, SharedData, Stored};

/// What a root made of the config that it was given.
#[derive(Debug)]
pub struct Loaded {
    /// What it runs. Without one, every request passes.
    pub plugin: Option<Plugin>,
    /// Why that is not what it was given.
    pub refusal: Option<ConfigError>,
    /// The [`fingerprint`] of what it was given.
    pub given: u32,
    module: Digest,
}

/// What a plugin does with requests, as its gauge gives it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PluginState {
    /// It has been taken out of the proxy.
    Stopped = 0,
    /// It runs the config that it was given.
    Current = 1,
    /// It has refused that, and runs the last one that it accepted.
    Earlier = 2,
    /// It has refused that, has no other, and limits nothing.
    Unlimited = 3,
}

/// The last config that a plugin accepted.
#[derive(PartialEq, Serialize, Deserialize)]
struct Accepted(String);

impl Stored for Accepted {
    fn horizon(&self) -> Time {
        Time::default()
    }
}

impl Loaded {
    /// For a host that is told of a refusal.
    pub fn strictly(json: &[u8], environment: Environment<'_>) -> Result<Self, ConfigError> {
        Ok(Self {
            plugin: Some(Plugin::new(json, environment)?),
            refusal: None,
            given: fingerprint(json),
            module: Digest::of(environment.module),
        })
    }

    /// For a host that must not be told of one.
    pub fn failing_open(
        data: &mut impl SharedData,
        json: &[u8],
        environment: Environment<'_>,
        now: Time,
    ) -> Self {
        let key = store::plugin_key(environment.plugin, "accepted");
        match Self::strictly(json, environment) {
            Ok(loaded) => {
                store::update(data, &key, now, |found: Found<Accepted>| {
                    let own = Some(Accepted(String::from_utf8_lossy(json).into_owned()));
                    (if own == found.value() { None } else { own }, ())
                });
                loaded
            }
            Err(refusal) => {
                let earlier = store::read(data, &key, now).and_then(|Accepted(earlier)| {
                    Plugin::new(earlier.as_bytes(), environment).ok()
                });
                Self {
                    plugin: earlier.map(|plugin| plugin.in_place_of(&refusal)),
                    refusal: Some(refusal),
                    given: fingerprint(json),
                    module: Digest::of(environment.module),
                }
            }
        }
    }

    /// What the root will do with requests.
    pub fn state(&self) -> PluginState {
        match (&self.plugin, &self.refusal) {
            (Some(_), None) => PluginState::Current,
            (Some(_), Some(_)) => PluginState::Earlier,
            (None, _) => PluginState::Unlimited,
        }
    }

    /// Is the same for the roots of one edit, on every thread.
    pub fn edition(&self) -> Digest {
        Digest::of_value(&(self.given, self.state() as u8, self.module))
    }
}
