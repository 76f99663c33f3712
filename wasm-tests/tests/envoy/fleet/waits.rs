//! What Envoy does with a request of each kind while the filter holds it.

use std::io::Write;
use std::net::{TcpListener, TcpStream};
use std::sync::atomic::{AtomicU32, Ordering};
use std::thread;

use anyhow::Result;
use serde_json::{Value, json};
use tidegate_deploy::envoy::{CONNECTION_MANAGER, Cluster, type_url};
use tidegate_rig::http::{self, Builder, Reply, Request, Version};
use tidegate_rig::{
    Blueprint, Envoy, Fleet, GOSSIP_CLUSTER, Link, Published, Route, wait_for, wait_until,
};
use tungstenite::client::IntoClientRequest;

use crate::stage::artifacts;

const HOST: &str = "shop.example.com";
/// More than the proxy's bucket can hold, so such a request always waits. The savings hold 3,000.
const COST: &str = "2000";
const ACCESS_LOG: &str = "access %REQ(:PATH)% %RESPONSE_CODE% \
    %FILTER_STATE(wasm.tidegate.wait_ms:PLAIN)%\n";

/// One proxy, whose way to its endpoint can be cut.
struct Holding {
    fleet: Fleet,
    link: Link,
    published: Published,
    /// The origin of `/socket`.
    sockets: TcpListener,
    /// Gives each request a line of its own in the access log.
    attempts: AtomicU32,
}

impl Holding {
    fn start() -> Result<Self> {
        let config = json!({ "budgets": [{
            "name": "shop", "domains": [HOST], "rpm": 60_000, "burst": 4_000, "high_share": 0,
            "cost": { "header": "x-cost", "trusted": true },
        }] });
        let mut fleet = Fleet::start(artifacts(), Blueprint::new(config, &[("eu", 0)]))?;
        let link = Link::start(Route::To(fleet.regions[0].endpoint.address()))?;
        let published = Published::new(&artifacts().module, fleet.config())?;
        let sockets = TcpListener::bind("127.0.0.1:0")?;
        let clusters = [
            Cluster::new(GOSSIP_CLUSTER, link.address()),
            Cluster::new("sockets", sockets.local_addr()?),
        ];
        fleet.add_proxies(&[0], |bootstrap| {
            published.install(bootstrap);
            let all = bootstrap["static_resources"]["clusters"].as_array_mut();
            all.unwrap()
                .splice(1..2, clusters.iter().map(Cluster::to_value));
            extend(bootstrap.pointer_mut(CONNECTION_MANAGER).unwrap());
        })?;
        Ok(Self {
            fleet,
            link,
            published,
            sockets,
            attempts: AtomicU32::new(0),
        })
    }

    fn proxy(&self) -> &Envoy {
        &self.fleet.regions[0].proxies[0]
    }

    fn stat(&self, name: &str) -> Result<u64> {
        Ok(self.proxy().stat(name)?.unwrap_or_default())
    }

    /// Mends the link, and waits until the savings are full and the last request is forgotten.
    fn until_saved(&self) -> Result<()> {
        let endpoint = &self.fleet.regions[0].endpoint;
        self.link.set(Route::To(endpoint.address()));
        let afresh = endpoint.status()?.epoch + 2;
        wait_until("full savings", || {
            http::send(
                self.proxy().address(),
                Request::get("/").header("host", HOST),
            )?;
            let status = endpoint.status()?;
            Ok(status.savings_in("shop").is_some_and(|s| s.saved > 2_900.0)
                && status.epoch >= afresh
                && status.proxies.iter().all(|proxy| proxy.planned))
        })
    }

    /// The same, and then cuts the link: a request is now held for about a third of a second.
    fn strand(&self) -> Result<()> {
        self.until_saved()?;
        self.link.set(Route::Cut);
        Ok(())
    }

    fn send(&self, request: Builder, body: &str) -> Result<Reply> {
        let request = request.header("host", HOST).header("x-cost", COST);
        http::send_with_body(self.proxy().address(), request, body.into())
    }

    fn is_holding(&self) -> Result<bool> {
        Ok(self.stat("http.ingress.downstream_rq_active")? == 1)
    }

    /// The status and any wait that the access log has for the request for `path`.
    fn logged(&self, path: &str) -> Result<(u16, Option<u64>)> {
        let start = format!("access {path} ");
        wait_for(&start, || {
            let log = self.proxy().log();
            let mut whole = log
                .split_inclusive('\n')
                .flat_map(|line| line.strip_suffix('\n'));
            let line = whole.find_map(|line| line.strip_prefix(&start));
            let fields = line.and_then(|line| line.split_once(' '));
            Ok(fields.and_then(|(status, wait)| Some((status.parse().ok()?, wait.parse().ok()))))
        })
    }

    /// Repeats `exchange` until its request for `path` has waited, and is logged with `status`. A
    /// stall can keep one from being held, or end its wait in a refusal.
    fn until_waited<T>(
        &self,
        (path, status): (&str, u16),
        mut exchange: impl FnMut(&str) -> Result<T>,
    ) -> Result<T> {
        wait_for(&format!("{path} to get {status} after a wait"), || {
            let path = format!("{path}?{}", self.attempts.fetch_add(1, Ordering::Relaxed));
            let answer = exchange(&path)?;
            let (logged, wait) = self.logged(&path)?;
            println!("{path}: {logged} after {wait:?} ms");
            assert!(!self.proxy().has_trapped());
            Ok((logged == status && wait.is_some()).then_some(answer))
        })
    }

    /// Runs `act` while a request is held, and gives the answer to that, unless its wait ended first.
    fn while_held(&self, path: &str, act: impl Fn() -> Result<()>) -> Result<Option<Reply>> {
        self.strand()?;
        thread::scope(|scope| {
            let client = scope.spawn(|| self.send(Request::get(path), ""));
            while !self.is_holding()? && !client.is_finished() {}
            act()?;
            let was_held = !client.is_finished();
            Ok(Some(client.join().unwrap()?).filter(|_| was_held))
        })
    }
}

/// Adds an access log, and a route for WebSockets.
fn extend(manager: &mut Value) {
    manager["upgrade_configs"] = json!([{ "upgrade_type": "websocket" }]);
    manager["access_log"] = json!([{ "name": "stdout", "typed_config": {
        "@type": type_url("envoy.extensions.access_loggers.stream.v3.StdoutAccessLog"),
        "log_format": { "text_format_source": { "inline_string": ACCESS_LOG } },
    } }]);
    let routes = manager["route_config"]["virtual_hosts"][0]["routes"].as_array_mut();
    let route = json!({ "match": { "path": "/socket" }, "route": { "cluster": "sockets" } });
    routes.unwrap().insert(0, route);
}

fn upload(path: &str) -> Builder {
    Request::post(path)
}

fn grpc(path: &str) -> Builder {
    Request::post(format!("http://{HOST}{path}"))
        .version(Version::HTTP_2)
        .header("content-type", "application/grpc")
}

#[test]
fn a_body_a_grpc_call_and_an_upgrade_go_on_whole_after_their_wait() -> Result<()> {
    let holding = Holding::start()?;
    // It is larger than Envoy's buffer.
    let body: String = (0..500_000).map(|n| n.to_string()).collect();
    for (path, request) in [("/upload", upload as fn(&str) -> Builder), ("/Add", grpc)] {
        let reply = wait_for("the origin's answer", || {
            let reply = holding.until_waited((path, 200), |path| {
                holding.until_saved()?;
                holding.send(request(path), &body)
            })?;
            // A gRPC call is refused with 200 too.
            Ok(reply.header("grpc-status").is_none().then_some(reply))
        })?;
        assert!(reply.body.ends_with(&body), "{path}");
    }

    let sockets = holding.sockets.try_clone()?;
    thread::spawn(move || {
        for stream in sockets.incoming() {
            let mut socket = tungstenite::accept(stream.unwrap()).unwrap();
            let message = socket.read().unwrap();
            socket.send(message).unwrap();
        }
    });
    holding.until_waited(("/socket", 101), |path| {
        holding.until_saved()?;
        let mut request = format!("ws://{HOST}{path}").into_client_request()?;
        request.headers_mut().insert("x-cost", COST.parse()?);
        let stream = TcpStream::connect(holding.proxy().address())?;
        if let Ok((mut socket, _)) = tungstenite::client(request, stream) {
            socket.send("hello".into())?;
            assert_eq!(socket.read()?.to_text()?, "hello");
        }
        Ok(())
    })
}

#[test]
fn a_wait_in_vain_ends_in_the_usual_refusal() -> Result<()> {
    let holding = Holding::start()?;
    let in_vain = |path, status, request: fn(&str) -> Builder, route| {
        holding.until_waited((path, status), |path| {
            holding.until_saved()?;
            holding.link.set(route);
            holding.send(request(path), "a small body")
        })
    };
    for route in [Route::Cut, Route::Reset] {
        let reply = in_vain("/upload", 429, upload, route)?;
        assert!(reply.header("retry-after").is_some(), "{reply:?}");
    }
    let reply = in_vain("/Add", 200, grpc, Route::Cut)?;
    assert_eq!(reply.header("grpc-status"), Some("8"));
    Ok(())
}

#[test]
fn a_reset_or_an_edit_during_a_wait_leaves_nothing_hanging() -> Result<()> {
    let holding = Holding::start()?;
    wait_until("a reset during a wait", || {
        holding.strand()?;
        let resets = holding.stat("http.ingress.downstream_cx_destroy_remote_active_rq")?;
        let mut client = TcpStream::connect(holding.proxy().address())?;
        let request = format!("GET /reset HTTP/1.1\r\nhost: {HOST}\r\nx-cost: {COST}\r\n\r\n");
        client.write_all(request.as_bytes())?;
        let was_held = holding.is_holding()?;
        drop(client);
        wait_until("the stream to end", || Ok(!holding.is_holding()?))?;
        Ok(was_held
            && holding.stat("http.ingress.downstream_cx_destroy_remote_active_rq")? > resets)
    })?;

    let reloads = || holding.proxy().total("tidegate.config_reload");
    let edit = || {
        let before = reloads()?;
        let mut config = holding.fleet.config().clone();
        config["refusal"] = json!({ "body": format!("edition {before}") });
        holding.published.replace(&artifacts().module, &config)?;
        wait_until("the edit", || Ok(reloads()? > before))
    };
    let reply = wait_for("a request that is held through an edit", || {
        holding.until_waited(("/edited", 429), |path| holding.while_held(path, edit))
    })?;
    assert_eq!(reply.status, 429);

    holding.until_waited(("/after", 200), |path| {
        holding.until_saved()?;
        holding.send(Request::get(path), "").map(drop)
    })
}
