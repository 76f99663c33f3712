//! The admin port, with status, metrics and the page, and the port that has the metrics alone. They
//! only read, but for a reset that is signed with the fleet's key.

mod history;
mod hosts;
mod load;
mod metrics;
mod overview;
mod quotas;
#[cfg(test)]
mod sample;

use std::sync::Arc;
use std::time::Instant;

use hyper::body::Incoming;
use hyper::header::{
    CACHE_CONTROL, CONTENT_SECURITY_POLICY, HeaderValue, REFERRER_POLICY, X_CONTENT_TYPE_OPTIONS,
};
use hyper::{Method, Request};
use tidegate_protocol::Epoch;
use tidegate_protocol::status::{QuotaReport, Status};
use tidegate_protocol::wire::{Call, ResetCall};
use tokio::sync::Mutex;
use tokio::time::timeout;

use super::buffers::Buffers;
use super::client::MESSAGE_TYPE;
use super::limits::PATIENCE;
use super::listener::{Gauge, Routes};
use super::rejection::{Rejection, Response, respond};
use super::shared::Shared;
use history::History;
pub use hosts::Hosts;
use overview::{Overview, Query};

/// Connections to either port.
pub const CONNECTIONS: usize = 128;

const PATHS: &str = "the admin port has /, /v1/status, /v1/quotas, /v1/reset, /metrics \
                     and /healthz, and gossip goes to the --listen port";
const METRICS_PATHS: &str = "the metrics port has /metrics and /healthz, \
                             and status is on the --admin port";
/// The one page that names no client.
const METRICS: &str = "/metrics";
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
                      connect-src 'self'; base-uri 'none'; form-action 'none'; \
                      frame-ancestors 'none'; require-trusted-types-for 'script'";
const JSON: &str = "application/json";
const SCRIPT: &str = "text/javascript; charset=utf-8";

macro_rules! files {
    ($($path:literal $file:literal $content_type:expr;)*) => {
        &[$(($path, $content_type, include_str!(concat!("../../../page/", $file)))),*]
    };
}

/// The page's files: path, content type and content.
const FILES: &[(&str, &str, &str)] = files! {
    "/" "index.html" "text/html; charset=utf-8";
    "/icon.svg" "icon.svg" "image/svg+xml";
    "/style.css" "style.css" "text/css; charset=utf-8";
    "/budgets.js" "budgets.js" SCRIPT;
    "/chart.js" "chart.js" SCRIPT;
    "/choices.js" "choices.js" SCRIPT;
    "/dom.js" "dom.js" SCRIPT;
    "/figures.js" "figures.js" SCRIPT;
    "/focus.js" "focus.js" SCRIPT;
    "/health.js" "health.js" SCRIPT;
    "/main.js" "main.js" SCRIPT;
    "/outcomes.js" "outcomes.js" SCRIPT;
    "/quotas.js" "quotas.js" SCRIPT;
};

pub struct Admin {
    shared: Arc<Shared>,
    hosts: Hosts,
    connections: Gauge,
    buffers: Buffers,
    desk: Arc<Mutex<Desk>>,
}

/// The part of the admin port that a whole network may be shown.
pub struct Metrics(pub Arc<Admin>);

/// What answers are made from.
#[derive(Default)]
struct Desk {
    latest: Option<(Status, Instant)>,
    history: History,
}

impl Admin {
    pub fn new(shared: Arc<Shared>, hosts: Hosts, connections: Gauge) -> Self {
        Self {
            shared,
            hosts,
            connections,
            buffers: Buffers::new(),
            desk: Arc::default(),
        }
    }

    /// Takes a status as each epoch begins, so that a page just opened has a past to show.
    pub async fn keep_history(self: Arc<Self>) {
        let length = self.shared.epoch.into();
        loop {
            let wall = self.shared.with(|_, now| now.wall);
            let next = (Epoch::at(wall, length) + 1).start(length);
            tokio::time::sleep((next - wall).into()).await;
            self.at_desk(|status, history| history.record(status)).await;
        }
    }

    /// Runs `work` on a recent status. A large fleet makes that slow, so it runs off the gossip's
    /// thread, one at a time; and however many ask, the endpoint is held up ten times an epoch
    /// at most.
    async fn at_desk<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Status, &mut History) -> T + Send + 'static,
    ) -> T {
        let (shared, mut desk) = (self.shared.clone(), self.desk.clone().lock_owned().await);
        let working = tokio::task::spawn_blocking(move || {
            let Desk { latest, history } = &mut *desk;
            latest.take_if(|(_, taken)| taken.elapsed() > shared.epoch / 10);
            let (status, _) = latest.get_or_insert_with(|| {
                let status = shared.with(|endpoint, now| endpoint.status(now));
                (status, Instant::now())
            });
            work(status, history)
        });
        working.await.expect("a panic ends the process")
    }

    async fn content(&self, path: &str, query: &str) -> Result<Response, Rejection> {
        Ok(match path {
            QuotaReport::PATH => {
                let (shared, question) = (self.shared.clone(), quotas::question(query)?);
                let report = move || shared.with(|it, now| it.quota_report(now, &question));
                self.at_desk(move |_, _| json(&report())).await
            }
            "/v1/status" => self.at_desk(|status, _| json(status)).await,
            "/overview" => {
                let query = Query::parse(query);
                self.at_desk(move |status, history| json(&Overview::new(status, history, &query)))
                    .await
            }
            METRICS => {
                let (totals, gauge) = (
                    self.shared.counters.totals().clone(),
                    self.connections.clone(),
                );
                let text = self.at_desk(move |status, _| metrics::render(status, &totals, &gauge));
                respond(metrics::CONTENT_TYPE, text.await)
            }
            _ => {
                let file = FILES.iter().find(|file| file.0 == path);
                let &(_, content_type, content) = file.ok_or(Rejection::Path(PATHS))?;
                respond(content_type, content)
            }
        })
    }

    async fn reset(&self, method: &Method, body: Incoming) -> Result<Response, Rejection> {
        if method != Method::POST {
            return Err(Rejection::Method("POST"));
        }
        let call = timeout(PATIENCE, self.buffers.read(body)).await;
        let call = call.map_err(|_| Rejection::Slow)??;
        let reply = (self.shared).tell(|endpoint, now| endpoint.handle_reset(now, &call.bytes))?;
        Ok(respond(MESSAGE_TYPE, reply))
    }
}

impl Routes for Admin {
    const MAKES_ROOM: bool = true;

    async fn answer(&self, request: Request<Incoming>) -> Result<Response, Rejection> {
        let (request, body) = request.into_parts();
        let (path, query) = (request.uri.path(), request.uri.query().unwrap_or_default());
        if path != METRICS && !self.hosts.allow(&request) {
            return Err(Rejection::Host);
        }
        if path == ResetCall::PATH {
            return self.reset(&request.method, body).await;
        }
        let mut response = self.content(path, query).await?;
        if !matches!(request.method, Method::GET | Method::HEAD) {
            return Err(Rejection::Method("GET, HEAD"));
        }
        for (name, value) in [
            (CACHE_CONTROL, "no-store"),
            (CONTENT_SECURITY_POLICY, POLICY),
            (REFERRER_POLICY, "no-referrer"),
            (X_CONTENT_TYPE_OPTIONS, "nosniff"),
        ] {
            let value = HeaderValue::from_static(value);
            response.headers_mut().insert(name, value);
        }
        Ok(response)
    }
}

impl Routes for Metrics {
    const MAKES_ROOM: bool = true;

    async fn answer(&self, request: Request<Incoming>) -> Result<Response, Rejection> {
        match request.uri().path() {
            METRICS => self.0.answer(request).await,
            _ => Err(Rejection::Path(METRICS_PATHS)),
        }
    }
}

fn json(value: &impl serde::Serialize) -> Response {
    let body = serde_json::to_vec(value).expect("plain data always serializes");
    respond(JSON, body)
}
