//! The part of a story that is charged by the response: a model's tokens, and failed logins.

use std::rc::Rc;

use rand::Rng;
use rand_pcg::Pcg64Mcg;
use serde_json::{Value, json};
use tidegate_protocol::Span;

use super::pick;
use crate::fleet::{Crowd, Fleet, Response};

const HOST: &str = "llm.example.com";
const LOGIN: &str = "login.example.com";

/// The requests a minute that its budget of tokens is worth.
const RPM: u32 = 600;
/// The mean tokens of one.
const MEAN: u32 = 1_000;

/// Adds quotas to a `config`, and gives the budgets that each of the story's configs is to have.
pub fn configure(config: &mut Value, rng: &mut Pcg64Mcg) -> Vec<Value> {
    let rate = format!("{}/min", RPM * MEAN);
    config["client"] = json!({"address": true});
    config["quotas"] = json!([
        {"domains": HOST, "rate": rate, "unit": "tokens"},
        {"domains": LOGIN, "rate": "30/min", "count": {"statuses": [401]}},
    ]);
    let burst = MEAN * pick(rng, &[10, 100]);
    vec![
        json!({"domains": [HOST], "rpm": RPM * pick(rng, &[1, 5]), "within": "tokens"}),
        json!({"name": "tokens", "rate": rate, "burst": burst, "unit": "tokens"}),
    ]
}

pub fn offer(fleet: &mut Fleet, rng: &mut Pcg64Mcg) {
    let regions = fleet.config().regions.len();
    let responses: Rc<[Response]> = (0..50).map(|_| response(rng)).collect();
    for (client, class) in (1..).zip(["high", "best-effort"]) {
        let rpm = f64::from(RPM) * pick(rng, &[0.2, 0.6, 3.0]);
        let mut crowd = Crowd::new(
            HOST,
            client..client + 1,
            0..rng.random_range(1..=regions),
            rpm,
        );
        (crowd.headers).push(("x-traffic-class".into(), class.into()));
        crowd.responses = responses.clone();
        fleet.add_crowd(crowd);
    }
    fleet.add_crowd(Crowd {
        responses: [200, 200, 401].map(Response::with_status).into(),
        ..Crowd::new(LOGIN, 3..5, 0..regions, 240.0)
    });
}

/// Some are errors, and some use much more or less than their size suggests.
fn response(rng: &mut Pcg64Mcg) -> Response {
    let [prompt, reply] = [(); 2].map(|()| rng.random_range(1..MEAN));
    Response {
        status: pick(rng, &[200, 200, 200, 200, 503]),
        request_bytes: Some(u64::from(prompt) * pick(rng, &[4, 4, 4, 1, 12])),
        ..Response::of_model(prompt, reply, Span::from_millis(5) * reply.into())
    }
}
