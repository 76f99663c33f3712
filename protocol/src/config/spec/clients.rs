//! Quotas, clients and conditions, as they are written.

use std::collections::BTreeMap;

use serde::Deserialize;

use super::{Cost, Mode};
use crate::Unit;
use crate::config::lenient::Either;
#[cfg(feature = "schema")]
use crate::limits;

/// The first of these that a request has, in the order metadata, header, query, cookie, path, address.
#[derive(Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct Sources {
    /// Dynamic metadata: a filter's namespace, then one or more keys.
    #[cfg_attr(feature = "schema", schemars(length(min = 2)))]
    pub metadata: Option<Vec<String>>,
    /// A request header. With `host`, the host that the request is for.
    pub header: Option<String>,
    /// A parameter of the query.
    pub query: Option<String>,
    /// A cookie.
    pub cookie: Option<String>,
    /// The segment that is `{NAME}` in `paths`.
    pub path: Option<String>,
    /// The client's address: `true` for the one that Envoy trusts. An IPv6 client is its /64.
    #[cfg_attr(feature = "schema", schemars(schema_with = "schema::address", extend("default" = false)))]
    #[serde(default)]
    pub address: Option<Either<bool, Address>>,
}

#[derive(Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct Address {
    /// The header in which a proxy in front gives the address, such as cf-connecting-ip.
    pub header: Option<String>,
    /// How many proxies in front add to that header.
    #[cfg_attr(feature = "schema", schemars(with = "Option<u32>", range(min = 1), extend("default" = 1)))]
    pub hops: Option<f64>,
    /// Makes each network a client: the length of its prefix for IPv4, and then for IPv6.
    #[cfg_attr(feature = "schema", schemars(with = "Option<Vec<u32>>", length(min = 1, max = 2), extend("default" = [32, 64])))]
    pub prefix: Option<Vec<f64>>,
}

/// One source, and the values that it must or must not have.
#[derive(Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct Condition {
    // These repeat `Sources`, because serde cannot flatten a struct and also deny unknown fields.
    /// Dynamic metadata: a filter's namespace, then one or more keys.
    #[cfg_attr(feature = "schema", schemars(length(min = 2)))]
    pub metadata: Option<Vec<String>>,
    /// A request header. With `host`, the host that the request is for.
    pub header: Option<String>,
    /// A parameter of the query.
    pub query: Option<String>,
    /// A cookie.
    pub cookie: Option<String>,
    /// The segment that is `{NAME}` in `paths`.
    pub path: Option<String>,
    /// The client's address: `true` for the one that Envoy trusts. An IPv6 client is its /64.
    #[cfg_attr(feature = "schema", schemars(schema_with = "schema::address", extend("default" = false)))]
    #[serde(default)]
    pub address: Option<Either<bool, Address>>,
    /// The request must have one of these values or networks. Case is ignored, and `*` is any text.
    #[cfg_attr(feature = "schema", schemars(length(min = 1, max = limits::VALUES)))]
    pub is: Option<Vec<String>>,
    /// It must have none of these. With "*", it must have no value at all.
    #[cfg_attr(feature = "schema", schemars(length(min = 1, max = limits::VALUES)))]
    pub not: Option<Vec<String>>,
    /// States that a filter in front checks or overwrites the value on every request. An unlimited
    /// budget needs it.
    #[serde(default)]
    pub trusted: bool,
}

#[derive(Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
#[cfg_attr(feature = "schema", schemars(extend(
    "oneOf" = [{ "required": ["rpm"] }, { "required": ["rate"] }],
)))]
pub struct Quota {
    /// Spending is kept under this name, so a new one starts afresh. Without it: the first domain,
    /// with any first method and path.
    pub name: Option<String>,
    /// Host names, IP addresses, `*.example.com` for any depth below a name, or `*` for any.
    #[cfg_attr(feature = "schema", schemars(length(min = 1)))]
    pub domains: Vec<String>,
    /// Narrows the quota to these path prefixes, in which `{name}` is one segment and `*` any text
    /// within one.
    #[cfg_attr(feature = "schema", schemars(length(min = 1, max = limits::PATHS)))]
    pub paths: Option<Vec<String>>,
    /// Narrows it to these methods. GET covers HEAD.
    #[cfg_attr(feature = "schema", schemars(length(min = 1)))]
    pub methods: Option<Vec<String>>,
    /// Narrows it to the requests that meet all of these conditions.
    #[cfg_attr(feature = "schema", schemars(length(min = 1, max = limits::CONDITIONS)))]
    pub when: Option<Vec<Condition>>,
    /// Where a request names its client. With a list, each combination of values is a client.
    /// Without it: the `client` at the top.
    #[cfg_attr(feature = "schema", schemars(length(min = 1, max = limits::CLIENT_PARTS)))]
    pub client: Option<Vec<Sources>>,
    /// What each client may send to the whole fleet, such as 100/s, 5/min or 50000/month. It
    /// refills steadily. 0 refuses every request, and `unlimited` none.
    #[serde(default)]
    #[cfg_attr(
        feature = "schema",
        schemars(schema_with = "crate::config::spellings::rate")
    )]
    pub rate: Option<String>,
    /// Instead of `rate`: requests a minute.
    #[cfg_attr(feature = "schema", schemars(range(min = 0.000001, max = limits::RPM)))]
    pub rpm: Option<f64>,
    /// Requests that a client may send at once. Without it: one period's worth.
    #[cfg_attr(feature = "schema", schemars(with = "Option<u32>", range(min = 1, max = limits::BURST)))]
    pub burst: Option<f64>,
    /// What its rates and its bursts count.
    #[serde(default)]
    pub unit: Unit,
    /// Makes some requests count as more than one.
    #[serde(default)]
    pub cost: Cost,
    /// Counts only the requests that get certain responses.
    pub count: Option<Count>,
    /// Addresses, networks and keys to which the quota does not apply.
    #[serde(default)]
    pub except: Vec<String>,
    /// Other rates for some keys, addresses and networks. 0 blocks one.
    #[serde(default)]
    #[cfg_attr(feature = "schema", schemars(extend("maxProperties" = limits::OVERRIDES, "default" = {})))]
    #[cfg_attr(feature = "schema", schemars(schema_with = "schema::limits"))]
    pub overrides: BTreeMap<String, Either<String, Limit>>,
    /// Where a request states its client's rate, such as 500/min.
    pub rate_from: Option<RateFrom>,
    /// Other rates for some clients, by a header or metadata.
    pub tiers: Option<Tiers>,
    /// Whether requests over the quota are refused.
    #[serde(default)]
    pub mode: Mode,
}

#[derive(Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct Count {
    /// The HTTP statuses that count, such as 401. A request with any other is given back.
    #[cfg_attr(feature = "schema", schemars(with = "Vec<u32>", length(min = 1)))]
    pub statuses: Vec<f64>,
}

#[derive(Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct Limit {
    /// Such as 1000/min, 0 or `unlimited`.
    #[cfg_attr(
        feature = "schema",
        schemars(schema_with = "crate::config::spellings::rate")
    )]
    pub rate: String,
    /// Requests that a client may send at once. Without it: in proportion to the quota's own.
    #[cfg_attr(feature = "schema", schemars(with = "Option<u32>", range(min = 1, max = limits::BURST)))]
    pub burst: Option<f64>,
}

#[derive(Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct RateFrom {
    /// The request header that holds the rate. It needs `trusted`.
    pub header: Option<String>,
    /// States that a filter in front overwrites that header on every request.
    #[serde(default)]
    pub trusted: bool,
    /// The dynamic metadata that holds it: a filter's namespace, then one or more keys.
    #[cfg_attr(feature = "schema", schemars(length(min = 2)))]
    pub metadata: Option<Vec<String>>,
}

#[derive(Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct Tiers {
    /// The request header that holds the tier. It needs `trusted`.
    pub header: Option<String>,
    /// States that a filter in front overwrites that header on every request.
    #[serde(default)]
    pub trusted: bool,
    /// The dynamic metadata that holds it: a filter's namespace, then one or more keys.
    #[cfg_attr(feature = "schema", schemars(length(min = 2)))]
    pub metadata: Option<Vec<String>>,
    /// Each tier's rate, or `unlimited`. Case is ignored in a name, and `*` is any text.
    #[cfg_attr(feature = "schema", schemars(schema_with = "schema::limits"))]
    #[cfg_attr(feature = "schema", schemars(extend("minProperties" = 1)))]
    pub rates: BTreeMap<String, Either<String, Limit>>,
}

/// The JSON Schemas of the fields that are [`Either`] one value or a mapping.
#[cfg(feature = "schema")]
mod schema {
    use schemars::{Schema, SchemaGenerator, json_schema};
    use serde_json::json;

    use crate::config::spellings::rate;

    pub fn limits(generator: &mut SchemaGenerator) -> Schema {
        let limit = [rate(generator), generator.subschema_for::<super::Limit>()];
        json_schema!({ "type": "object", "additionalProperties": { "anyOf": limit } })
    }

    pub fn address(generator: &mut SchemaGenerator) -> Schema {
        let mut schema = generator.subschema_for::<super::Address>();
        schema.insert("type".into(), json!(["boolean", "object", "null"]));
        schema
    }
}
