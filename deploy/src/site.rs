use std::collections::{BTreeMap, BTreeSet};
use std::str::FromStr;

use serde_json::{Value, json};
use tidegate_protocol::Span;
use tidegate_protocol::config::{Config, ConfigError};

use crate::{Address, AddressError};

/// Where other regions reach one region's endpoint.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Peer {
    /// The region.
    pub name: String,
    /// Its endpoint.
    pub address: Address,
}

/// Why a text is not a [`Peer`].
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum PeerError {
    /// A part is missing.
    #[error("write it as NAME=URL, such as us-east=https://gossip.us-east.example.com")]
    Form,
    /// The URL is malformed.
    #[error(transparent)]
    Address(#[from] AddressError),
}

impl FromStr for Peer {
    type Err = PeerError;

    fn from_str(text: &str) -> Result<Self, PeerError> {
        let (name, url) = text.split_once('=').ok_or(PeerError::Form)?;
        // Either scheme would be a guess, and the wrong one fails only once it is deployed.
        if !url.contains("://") {
            return Err(PeerError::Form);
        }
        Ok(Self {
            name: name.trim().into(),
            address: url.trim().parse()?,
        })
    }
}

/// A config as one region deploys it.
#[derive(Clone, Debug)]
pub struct Site {
    config: Config,
    json: Value,
    /// Only the config's own regions, whose names mean nothing to a shell or to Kubernetes.
    addresses: BTreeMap<String, Address>,
    /// The endpoint's `--epoch`, unless it keeps its default.
    pub epoch: Option<Span>,
    /// Whether the region runs a second endpoint.
    pub standby: bool,
}

/// Why a config, a region and peers make no [`Site`].
#[derive(Debug, thiserror::Error)]
pub enum SiteError {
    /// The config has a mistake, or lacks the region.
    #[error(transparent)]
    Config(#[from] ConfigError),
    /// The config has several regions, and none is chosen.
    #[error("give --region, as one of: {}", .0.join(", "))]
    NoRegion(Vec<String>),
    /// A peer has nobody to gossip with.
    #[error("--peer {0:?} has no use without `regions` and `gossip` in the config; add them")]
    Alone(String),
    /// A peer is not one of the config's regions.
    #[error("--peer {:?} is not one of the config's regions: {}", .0, .1.join(", "))]
    UnknownPeer(String, Vec<String>),
    /// Two peers have one name.
    #[error("--peer {0:?} is given twice; a region has one URL, even with a standby")]
    RepeatedPeer(String),
}

impl Site {
    /// `region` replaces the config's own. `peers` may hold it, so one list serves every region.
    pub fn new(mut json: Value, region: Option<&str>, peers: &[Peer]) -> Result<Self, SiteError> {
        let mut config = Config::from_json(json.to_string().as_bytes())?;
        let regions: Vec<String> = config.regions.iter().map(|it| it.name.clone()).collect();

        config.region = region.map(Into::into).or(config.region);
        if config.region.is_none() && regions.len() > 1 {
            return Err(SiteError::NoRegion(regions));
        }
        config.region = config.resolve_region(&[])?.map(|at| regions[at].clone());
        if let Some(region) = &config.region {
            json["region"] = json!(region);
        }

        let mut addresses = BTreeMap::new();
        for Peer { name, address } in peers.iter().cloned() {
            if regions.is_empty() {
                return Err(SiteError::Alone(name));
            }
            if !regions.contains(&name) {
                return Err(SiteError::UnknownPeer(name, regions));
            }
            if addresses.insert(name.clone(), address).is_some() {
                return Err(SiteError::RepeatedPeer(name));
            }
        }
        Ok(Self {
            config,
            json,
            addresses,
            epoch: None,
            standby: false,
        })
    }

    /// The checked config.
    pub fn config(&self) -> &Config {
        &self.config
    }

    /// The config as it was written, with this region as its own.
    pub fn json(&self) -> &Value {
        &self.json
    }

    /// The region, unless one proxy enforces the budgets alone.
    pub fn region(&self) -> Option<&str> {
        self.config.region.as_deref()
    }

    /// Every domain of its budgets and quotas.
    pub fn domains(&self) -> BTreeSet<String> {
        let budgets = self.config.budgets.iter().map(|budget| &budget.domains);
        let quotas = self.config.quotas().iter().map(|quota| &quota.domains);
        budgets.chain(quotas).flatten().cloned().collect()
    }

    /// The other regions whose addresses are known.
    pub fn peers(&self) -> impl Iterator<Item = (&str, &Address)> {
        let all = self
            .addresses
            .iter()
            .map(|(name, address)| (name.as_str(), address));
        all.filter(|&(name, _)| Some(name) != self.region())
    }

    /// The other regions whose addresses are not.
    pub fn missing_peers(&self) -> Vec<&str> {
        let all = self
            .config
            .regions
            .iter()
            .map(|region| region.name.as_str());
        all.filter(|&name| Some(name) != self.region() && !self.addresses.contains_key(name))
            .collect()
    }

    /// Where other regions reach this one, if that was given.
    pub fn own_address(&self) -> Option<&Address> {
        self.addresses.get(self.region()?)
    }

    /// The own address that the peers' imply, where they differ only in their region's name.
    pub fn implied_address(&self) -> Option<Address> {
        let region = self.region()?;
        let mut implied = self
            .peers()
            .map(|(name, address)| address.with_part(name, region));
        let first = implied.next()??;
        implied
            .all(|other| other.as_ref() == Some(&first))
            .then_some(first)
    }

    /// The flags that tell `tidegate-gossip` who it is and who its peers are.
    pub fn endpoint_flags(&self) -> Vec<String> {
        // With `=`, a name may begin with a hyphen.
        let region = self.region().map(|region| format!("--region={region}"));
        let fleet = format!("--fleet={}", self.config.fleet);
        let epoch = self
            .epoch
            .map(|epoch| format!("--epoch={}ms", epoch.millis()));
        let peers = self
            .peers()
            .map(|(name, address)| format!("--peer={name}={address}"));
        region
            .into_iter()
            .chain([fleet])
            .chain(epoch)
            .chain(peers)
            .collect()
    }
}
