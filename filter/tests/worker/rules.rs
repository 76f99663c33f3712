//! From a request's facts to its budget, class and cost, and from a verdict to what is done.

use std::net::IpAddr;
use std::ops::Deref;

use serde_json::{Value, json};
use tidegate_filter::{
    Actions, Decision, Facts, Flow, Offer, Refusal, Request, Verdict, parse_address,
};
use tidegate_protocol::config::Config;
use tidegate_protocol::{Class, Span};

const SHOP: (&str, &str) = (":authority", "shop.example.com");

/// A request, and a line for each thing that was done to it.
pub struct Recorder<'a> {
    headers: &'a [(&'a str, &'a str)],
    pub done: Vec<String>,
}

impl<'a> Recorder<'a> {
    pub fn new(headers: &'a [(&'a str, &'a str)]) -> Self {
        let done = Vec::new();
        Self { headers, done }
    }
}

impl Facts for Recorder<'_> {
    fn values(&self, name: &str) -> impl Iterator<Item = &[u8]> {
        self.headers.values(name)
    }

    fn metadata(&self, path: &[String]) -> Option<impl Deref<Target = [u8]>> {
        self.values(&path.join("/")).next().map(Vec::from)
    }

    fn address(&self) -> Option<IpAddr> {
        parse_address(self.header("address"))
    }
}

impl Actions for Recorder<'_> {
    fn annotate(&mut self, key: &str, value: &str) {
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

    fn refuse(&mut self, refusal: &Refusal<'_>) {
        let Refusal { status, body, .. } = refusal;
        let kind = if refusal.is_grpc { "grpc" } else { "http" };
        self.done.push(format!("{kind} {status} {body:?}"));
        refusal.with_headers(|headers| {
            let lines = headers.iter().map(|(n, v)| format!("{n}: {v}"));
            self.done.extend(lines);
        });
    }
}

fn config(mut top: Value, mut budget: Value) -> Config {
    budget["name"] = json!("shop");
    budget["domains"] = json!([SHOP.1]);
    budget["rpm"] = json!(600);
    top["budgets"] = json!([budget]);
    Config::from_json(top.to_string().as_bytes()).unwrap()
}

fn read(config: &Config, headers: &[(&str, &str)]) -> Request {
    let headers = &[&[SHOP], headers].concat();
    Request::read(config, &Recorder::new(headers)).unwrap()
}

/// All that is done to a high request and its response.
fn done(config: &Config, decision: Decision, headers: &[(&str, &str)]) -> Vec<String> {
    let verdict = Verdict {
        decision,
        remaining: 7,
        reset: Span::from_millis(1_500),
    };
    let (request, done) = (Request::new(0, Class::High), Vec::new());
    let mut host = Recorder { headers, done };
    let flow = request.carry_out(config, Offer::Decided(verdict), &mut host);
    assert_eq!(flow == Flow::Answered, decision == Decision::Refused);
    if flow == Flow::Onward {
        request.advise(config, verdict, &mut host);
    }
    host.done
}

#[test]
fn a_domain_without_a_budget_is_left_alone() {
    let headers: &[_] = &[(":authority", "blog.example.com")];
    assert_eq!(Request::read(&config(json!({}), json!({})), &headers), None);
}

#[test]
fn a_request_is_high_only_if_every_value_of_its_header_is() {
    let config = config(json!({"class": {"trusted": true}}), json!({}));
    let [high, low] = ["high", "low"].map(|value| ("x-traffic-class", value));
    assert_eq!(read(&config, &[high, high]).class, Class::High);
    for headers in [&[][..], &[low], &[high, low], &[low, high]] {
        assert_eq!(read(&config, headers).class, Class::BestEffort);
    }
}

#[test]
fn a_class_from_metadata_ignores_the_header() {
    let config = config(json!({"class": {"metadata": ["authz", "tier"]}}), json!({}));
    let class = |header| read(&config, &[(header, "high")]).class;
    assert_eq!(class("authz/tier"), Class::High);
    assert_eq!(class("x-traffic-class"), Class::BestEffort);
}

#[test]
fn a_stated_cost_raises_the_paths_but_neither_lowers_it_nor_ends_an_exemption() {
    let cost = json!({"paths": {"/export": 10}, "header": "x-cost", "trusted": true});
    let config = config(json!({}), json!({"cost": cost, "exempt": ["/healthz"]}));
    let cost = |path, stated| read(&config, &[(":path", path), ("x-cost", stated)]).cost;
    assert_eq!(cost("/", "junk"), Some(1));
    assert_eq!(cost("/export", "3"), Some(10));
    assert_eq!(cost("/export", "30"), Some(30));
    assert_eq!(cost("/", "99999999"), Some(100), "the burst");
    assert_eq!(cost("/healthz", "30"), None);
}

#[test]
fn a_refusal_is_logged_and_says_when_to_retry() {
    let config = config(
        json!({"class": {"trusted": true, "strip": true}}),
        json!({}),
    );
    let expected = [
        "log tidegate.budget=shop",
        "log tidegate.class=high",
        "log tidegate.decision=refused",
        r#"http 429 "Too many requests\n""#,
        "retry-after: 2",
        "x-envoy-ratelimited: true",
    ];
    assert_eq!(done(&config, Decision::Refused, &[]), expected);
}

#[test]
fn only_grpc_proper_is_refused_in_grpc() {
    let config = config(json!({"access_log": "none"}), json!({}));
    let first = |kind| done(&config, Decision::Refused, &[("content-type", kind)]).remove(0);
    assert_eq!(
        first("application/grpc+proto"),
        r#"grpc 429 "Too many requests""#
    );
    assert!(first("application/grpc-web").starts_with("http"));
}

#[test]
fn an_admitted_request_has_its_class_passed_on_and_its_client_advised() {
    let class = json!({"trusted": true, "strip": true, "forward": "x-class"});
    let config = config(
        json!({"class": class, "rate_limit_headers": "ietf"}),
        json!({}),
    );
    let expected = [
        "request x-traffic-class=None",
        r#"request x-class=Some("high")"#,
        r#"add ratelimit-policy: "shop";q=600;w=60"#,
        r#"add ratelimit: "shop";r=7;t=2"#,
    ];
    assert_eq!(done(&config, Decision::Admitted, &[]), expected);
}

#[test]
fn a_budget_in_shadow_shows_in_the_log_alone() {
    let config = config(
        json!({"rate_limit_headers": "legacy"}),
        json!({"mode": "shadow"}),
    );
    let done = done(&config, Decision::WouldRefuse, &[]);
    assert_eq!(done.last().unwrap(), "log tidegate.decision=would-refuse");
    assert_eq!(done.len(), 3);
}
