//! The way in for other regions: through the gateway, to one path of the endpoint.

use serde_json::{Value, json};
use tidegate_protocol::config::Charge;
use tidegate_protocol::matching::View;
use tidegate_protocol::wire::{Call, Exchange};

use super::PORT;
use super::endpoint::Endpoint;
use super::gateway::selection;
use super::{Gateway, Kind, Label, Name, Rendered};
use crate::Address;

const GATEWAY: Kind = ["networking.istio.io/v1", "Gateway", "spec"];
const VIRTUAL_SERVICE: Kind = ["networking.istio.io/v1", "VirtualService", "spec"];
const HTTP_ROUTE: Kind = ["gateway.networking.k8s.io/v1", "HTTPRoute", "spec"];

pub(super) fn add(endpoint: &Endpoint, out: &mut Rendered) {
    let Some(address) = own_address(endpoint, &mut out.warnings) else {
        return;
    };
    out.warnings.extend(limit_in_the_way(endpoint, &address));
    match &endpoint.options.gateway {
        Gateway::Classic(labels) => out.resources.extend([
            server(endpoint, labels, &address),
            virtual_service(endpoint, &address),
        ]),
        Gateway::Api(gateway) => out.resources.push(http_route(endpoint, gateway, &address)),
    }
}

fn own_address(
    &Endpoint { site, region, .. }: &Endpoint,
    warnings: &mut Vec<String>,
) -> Option<Address> {
    let fix = format!("give the URL at which other regions reach this one as --peer {region}=URL");
    let address = match (site.own_address(), site.implied_address()) {
        (Some(given), _) => given.clone(),
        (None, Some(implied)) => {
            warnings.push(format!(
                "the route for other regions is at {implied}, by the pattern of theirs; if that is wrong, {fix}"
            ));
            implied
        }
        (None, None) => {
            if site.config().regions.len() > 1 {
                warnings.push(format!("no route leads to this region's endpoint; {fix}"));
            }
            return None;
        }
    };
    if address.ip().is_some() || address.host().parse::<Name>().is_err() {
        warnings.push(format!(
            "no route leads to this region's endpoint, because a gateway routes by DNS name and \
             {address} has none that it takes; give one, or expose the Service yourself and allow \
             that in a NetworkPolicy"
        ));
        return None;
    }
    Some(address)
}

/// Gossip passes through the filter like any request, and is needed most when a budget is spent.
fn limit_in_the_way(endpoint: &Endpoint, address: &Address) -> Option<String> {
    let (config, host, path) = (endpoint.site.config(), address.host(), Exchange::PATH);
    let headers = &[(":authority", host), (":path", path), (":method", "POST")][..];
    let request = View::new(&headers);
    let budget = config.budget_for_request(&request);
    let budget = budget.map(|index| &config.budgets[index]);
    let is_exempt =
        budget.is_some_and(|it| it.costs.paths.charge(request.path()) == Charge::Exempt);
    if let Some(budget) = budget.filter(|it| !is_exempt && !it.is_unlimited) {
        return Some(format!(
            "the budget {:?} covers {host}, so an attack on it would cut off gossip; \
             use a host that no budget covers, or add {path} to its `exempt`",
            budget.name
        ));
    }
    let quotas = config.quotas_for_request(&request).into_iter();
    let mut quotas = quotas.map(|index| &config.quotas()[index]);
    let quota = quotas.find(|quota| !(is_exempt && quota.spares_exempt_paths()))?;
    Some(format!(
        "the quota {:?} covers {host}, so it could cut off gossip; use a host that no quota covers",
        quota.name
    ))
}

fn server(endpoint: &Endpoint, labels: &[Label], address: &Address) -> Value {
    let protocol = if address.tls() { "HTTPS" } else { "HTTP" };
    let mut server = json!({
        "hosts": [address.host()],
        "port": { "name": endpoint.name, "number": address.port(), "protocol": protocol },
    });
    if address.tls() {
        server["tls"] = json!({ "mode": "SIMPLE", "credentialName": endpoint.options.tls_secret });
    }
    endpoint.object(
        GATEWAY,
        json!({ "selector": selection(labels), "servers": [server] }),
    )
}

fn virtual_service(endpoint: &Endpoint, address: &Address) -> Value {
    let rule = json!({
        "match": [{ "uri": { "exact": Exchange::PATH }, "method": { "exact": "POST" } }],
        "route": [{ "destination": { "host": endpoint.host(), "port": { "number": PORT } } }],
    });
    let spec = json!({ "hosts": [address.host()], "gateways": [endpoint.name], "http": [rule] });
    endpoint.object(VIRTUAL_SERVICE, spec)
}

fn http_route(endpoint: &Endpoint, gateway: &Name, address: &Address) -> Value {
    let spec = json!({
        "parentRefs": [{ "name": gateway }],
        "hostnames": [address.host()],
        "rules": [{
            "matches": [{ "path": { "type": "Exact", "value": Exchange::PATH }, "method": "POST" }],
            "backendRefs": [{ "name": endpoint.name, "port": PORT }],
        }],
    });
    endpoint.object(HTTP_ROUTE, spec)
}
