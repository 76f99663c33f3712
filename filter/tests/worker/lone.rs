//! A proxy of one worker and no endpoint, and a record of what it does to each request.

use std::net::IpAddr;
use std::rc::Rc;

use serde_json::Value;
use tidegate_filter::{
    Effect, Environment, Http, Measurement, Memory, Plugin, Reply, Request, Worker,
};
use tidegate_protocol::Time;
use tidegate_protocol::matching::{Facts, parse_address};

use crate::gateway::START;

pub type Headers<'a> = &'a [(&'a str, &'a str)];

pub struct Proxy {
    pub worker: Worker,
    pub data: Memory,
    pub now: Time,
}

/// A request, and a line for each thing that was done to it. Its address is its `address` header,
/// and metadata `a/b` likewise.
struct Recorder<'a> {
    headers: Vec<(&'a str, &'a str)>,
    now: Time,
    done: Vec<String>,
}

impl Proxy {
    pub fn new(config: &Value) -> Self {
        let plugin = Plugin::new(config.to_string().as_bytes(), Environment::default());
        Self {
            worker: Worker::new(Rc::new(plugin.unwrap()), 1, START),
            data: Memory::default(),
            now: START,
        }
    }

    pub fn read(&self, headers: Headers<'_>) -> Request {
        let plugin = self.worker.plugin();
        Request::read(plugin.config(), plugin.hasher(), &self.recorder(headers))
    }

    /// All that is done to a request and its response.
    pub fn send(&mut self, headers: Headers<'_>) -> Vec<String> {
        let (request, mut http) = (self.read(headers), self.recorder(headers));
        self.worker.on_request(&mut self.data, &mut http, request);
        self.worker.on_response(&mut self.data, &mut http);
        http.done
    }

    pub fn admits(&mut self, count: usize, headers: Headers<'_>) -> usize {
        let is_refusal = |line: &String| line.starts_with("429");
        (0..count)
            .filter(|_| !self.send(headers).iter().any(is_refusal))
            .count()
    }

    /// What a tick records.
    pub fn measurements(&mut self) -> Vec<Measurement> {
        self.worker.on_tick(&mut self.data, self.now);
        let recorded = |effect| match effect {
            Effect::Record(measurement) => Some(measurement),
            _ => None,
        };
        let effects = std::iter::from_fn(|| self.worker.poll());
        effects.filter_map(recorded).collect()
    }

    fn recorder<'a>(&self, headers: Headers<'a>) -> Recorder<'a> {
        Recorder {
            headers: [headers, &[(":authority", "a.example.com"), (":path", "/")]].concat(),
            now: self.now,
            done: Vec::new(),
        }
    }
}

impl Facts for Recorder<'_> {
    fn values(&self, name: &str) -> impl Iterator<Item = &[u8]> {
        // Envoy has one of each pseudo-header.
        let most = if name.starts_with(':') { 1 } else { usize::MAX };
        let named = self.headers.iter().filter(move |(it, _)| *it == name);
        named.map(|(_, value)| value.as_bytes()).take(most)
    }

    fn metadata(&self, path: &[String]) -> Option<Vec<u8>> {
        self.values(&path.join("/")).next().map(Vec::from)
    }

    fn address(&self) -> Option<IpAddr> {
        parse_address(self.header("address"))
    }
}

impl Http for Recorder<'_> {
    fn id(&self) -> u64 {
        0
    }

    fn now(&self) -> Time {
        self.now
    }

    fn refuse(&mut self, reply: &Reply<'_>) {
        self.done.push(format!("{} {:?}", reply.status, reply.body));
        let line = |(name, value): &(&str, &str)| format!("{name}: {value}");
        reply.with_headers(|headers| self.done.extend(headers.iter().map(line)));
    }

    fn set_state(&mut self, key: &str, value: &str) {
        self.done.push(format!("log {key}={value}"));
    }

    fn set_request_header(&mut self, name: &str, value: Option<&str>) {
        self.done.push(format!("request {name}={value:?}"));
    }

    fn set_response_header(&mut self, name: &str, value: &str) {
        self.done.push(format!("set {name}: {value}"));
    }

    fn add_response_header(&mut self, name: &str, value: &str) {
        self.done.push(format!("add {name}: {value}"));
    }
}
