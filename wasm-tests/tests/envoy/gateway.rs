//! One proxy with a listener for each config under test, and clients to call it.

use std::net::SocketAddr;

use serde_json::{Value, json};
use tidegate_deploy::envoy::{Filter, type_url};
use tidegate_rig::http::{self, Builder, Reply, Request};
use tidegate_rig::{Envoy, Launch, Origin, bootstrap, wait_for};

use crate::stage::artifacts;

/// The connection manager within a listener.
const MANAGER: &str = "/filter_chains/0/filters/0/typed_config";

const ACCESS_LOG: &str = "access %REQ(:AUTHORITY)%%REQ(:PATH)% %RESPONSE_CODE% \
    %FILTER_STATE(wasm.tidegate.budget:PLAIN)% %FILTER_STATE(wasm.tidegate.class:PLAIN)% \
    %FILTER_STATE(wasm.tidegate.decision:PLAIN)%\n\
    details %REQ(:AUTHORITY)%%REQ(:PATH)% %RESPONSE_CODE_DETAILS%\n";

/// The filter as an entry of `http_filters`. It has no VM of its own, as under Istio.
pub fn plugin(name: &str, config: &Value) -> Value {
    let mut filter = Filter::new(&artifacts().module, config);
    name.clone_into(&mut filter.name);
    let mut entry = filter.to_value();
    entry["typed_config"]["config"]["vm_config"]["vm_id"] = json!("");
    entry
}

/// A budget for `NAME.example.com` that admits `burst` requests, and then no more for a minute.
/// The `settings` are laid over it.
pub fn budget(name: &str, burst: u32, settings: Value) -> Value {
    let mut budget = json!({
        "name": name,
        "domains": [format!("{name}.example.com")],
        "rpm": 1,
        "burst": burst,
        "high_share": 0,
    });
    let Value::Object(settings) = settings else {
        panic!("settings are an object");
    };
    budget.as_object_mut().unwrap().extend(settings);
    budget
}

/// A [`budget`] of ten requests for each class. Best-effort may take half of the high class's, so
/// a flood of it gets 15 and leaves 5.
pub fn classed_budget(name: &str) -> Value {
    budget(name, 20, json!({ "high_share": 0.5 }))
}

pub struct Gateway {
    pub envoy: Envoy,
    _origin: Origin,
}

impl Gateway {
    /// One listener for each config, with a plugin of the same name.
    pub fn with_configs<const N: usize>(configs: [(&str, Value); N]) -> Self {
        Self::with_filters(configs.map(|(name, config)| (name, vec![plugin(name, &config)])))
    }

    /// One listener for each list of filters. They share a VM, so the module is compiled once.
    pub fn with_filters<const N: usize>(listeners: [(&str, Vec<Value>); N]) -> Self {
        Self::with_routing(listeners, |_| ())
    }

    /// The same, with a `change` to each one's virtual host.
    pub fn with_routing<const N: usize>(
        listeners: [(&str, Vec<Value>); N],
        change: impl Fn(&mut Value),
    ) -> Self {
        let in_host =
            |manager: &mut Value| change(&mut manager["route_config"]["virtual_hosts"][0]);
        Self::with_manager(listeners, in_host)
    }

    /// The same, with a `change` to each one's connection manager.
    pub fn with_manager<const N: usize>(
        listeners: [(&str, Vec<Value>); N],
        change: impl Fn(&mut Value),
    ) -> Self {
        let origin = Origin::start().unwrap();
        let mut shipped = bootstrap(&artifacts().module, &json!({}), origin.address()).to_value();
        let template = shipped["static_resources"]["listeners"][0].take();
        let listener = |(name, filters): (&str, Vec<Value>)| {
            let mut listener = template.clone();
            listener["name"] = json!(name);
            let manager = listener.pointer_mut(MANAGER).unwrap();
            change(manager);
            let chain = manager["http_filters"].as_array_mut().unwrap();
            chain.splice(..1, filters);
            manager["access_log"] = json!([{ "name": "stdout", "typed_config": {
                "@type": type_url("envoy.extensions.access_loggers.stream.v3.StdoutAccessLog"),
                "log_format": { "text_format_source": { "inline_string": ACCESS_LOG } },
            } }]);
            listener
        };
        shipped["static_resources"]["listeners"] = listeners.into_iter().map(listener).collect();
        Self {
            envoy: Envoy::start(&artifacts().envoy, &Launch::new(shipped.to_string())).unwrap(),
            _origin: origin,
        }
    }

    /// A client of `NAME.example.com`.
    pub fn client(&self, listener: &str, name: &str) -> Client {
        Client {
            address: self.envoy.listener(listener).unwrap(),
            host: format!("{name}.example.com"),
            method: "GET",
            path: "/".to_owned(),
            headers: Vec::new(),
        }
    }

    /// The status, budget, class and decision in the access log, for the first request like this.
    pub fn logged(&self, client: &Client) -> String {
        self.line("access", client)
    }

    /// Its `%RESPONSE_CODE_DETAILS%`.
    pub fn details(&self, client: &Client) -> String {
        self.line("details", client)
    }

    fn line(&self, kind: &str, client: &Client) -> String {
        let start = format!("{kind} {}{} ", client.host, client.path);
        wait_for(&start, || {
            let log = self.envoy.log();
            let whole = log
                .split_inclusive('\n')
                .flat_map(|line| line.strip_suffix('\n'));
            Ok(whole
                .flat_map(|line| line.strip_prefix(&start))
                .map(str::to_owned)
                .next())
        })
        .unwrap()
    }

    /// Waits for one of the filter's metrics, which lag by a few ticks, to reach `expected`.
    #[track_caller]
    pub fn assert_metric(&self, name: &str, expected: u64) {
        let name = format!("wasmcustom.tidegate.{name}");
        let reached = || Ok(self.envoy.stat(&name)?.filter(|&value| value >= expected));
        assert_eq!(wait_for(&name, reached).unwrap(), expected, "{name}");
    }
}

/// A request that can be sent again and again, each time on a new connection and so to any worker.
#[derive(Clone, Debug)]
pub struct Client {
    pub address: SocketAddr,
    host: String,
    method: &'static str,
    path: String,
    headers: Vec<(String, Vec<u8>)>,
}

impl Client {
    pub fn host(&self, host: &str) -> Self {
        Self {
            host: host.to_owned(),
            ..self.clone()
        }
    }

    pub fn method(&self, method: &'static str) -> Self {
        Self {
            method,
            ..self.clone()
        }
    }

    pub fn path(&self, path: &str) -> Self {
        Self {
            path: path.to_owned(),
            ..self.clone()
        }
    }

    /// Adds a header, beside any of the same name.
    pub fn header(&self, name: &str, value: impl AsRef<[u8]>) -> Self {
        let mut client = self.clone();
        client.headers.push((name.into(), value.as_ref().into()));
        client
    }

    pub fn class(&self, value: impl AsRef<[u8]>) -> Self {
        self.header("x-traffic-class", value)
    }

    pub fn send(&self) -> Reply {
        let request = Request::builder().method(self.method).uri(&self.path);
        let request = request.header("host", &self.host);
        let add =
            |request: Builder, (name, value): &(String, Vec<u8>)| request.header(name, &**value);
        http::send(self.address, self.headers.iter().fold(request, add)).unwrap()
    }

    /// How many of `count` requests reach the origin. The rest must be refused.
    #[track_caller]
    pub fn admitted_of(&self, count: usize) -> usize {
        let statuses: Vec<_> = (0..count).map(|_| self.send().status).collect();
        let expected = |status: &u16| [200, 429].contains(status);
        assert!(statuses.iter().all(expected), "{statuses:?} for {self:?}");
        statuses.iter().filter(|&&status| status == 200).count()
    }

    /// Sends until a request is not admitted, and returns the answer to that one.
    #[track_caller]
    pub fn exhaust(&self) -> Reply {
        let refusal = (0..100)
            .map(|_| self.send())
            .find(|reply| reply.status != 200);
        refusal.expect("one of 100 requests is refused")
    }
}

/// The values of a header as the origin received it.
#[track_caller]
pub fn at_origin<'a>(reply: &'a Reply, header: &str) -> Vec<&'a str> {
    assert_eq!(reply.status, 200, "{reply:?}");
    let headers = reply.body.lines().flat_map(|line| line.split_once(": "));
    headers
        .filter(|&(name, _)| name == header)
        .map(|(_, value)| value)
        .collect()
}
