//! The sockets, clocks and signals around the I/O-free [`tidegate_gossip::Endpoint`].

mod admin;
mod buffers;
mod callers;
mod client;
mod counters;
mod flags;
mod inbound;
mod limits;
mod listener;
pub mod log;
mod outbound;
mod rejection;
mod relay;
mod shared;
mod tls;

use std::sync::Arc;

use anyhow::Context;
use tidegate_gossip::Endpoint;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::watch;

pub use flags::Flags;

use admin::{Admin, Metrics};
use flags::Setup;
use inbound::Inbound;
use listener::Listener;
use outbound::Outbound;
use relay::Relay;
use shared::Shared;

/// Serves until SIGTERM or SIGINT, and then until it has handed over.
pub fn run(setup: Setup) -> anyhow::Result<()> {
    // The endpoint does one thing at a time, so more threads would only cost memory.
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    let runtime = runtime.enable_all().build()?;
    let outcome = runtime.block_on(serve(setup));
    // A name lookup cannot be cancelled, and must not hold up the exit.
    runtime.shutdown_background();
    outcome
}

async fn serve(setup: Setup) -> anyhow::Result<()> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;

    let (fleet, region) = (setup.settings.fleet.clone(), setup.settings.region.clone());
    let shared = Arc::new(Shared::new(setup.settings, setup.twins.len()));
    let connections = listener::affordable(setup.max_connections);
    let gossip = Listener::bind(&setup.listen, connections, shared.counters.clone()).await;
    let gossip = gossip.with_context(|| format!("cannot listen on --listen {}", setup.listen))?;
    let bind = async |flag: &str, address: Option<String>| {
        let Some(address) = address else {
            return anyhow::Ok(None);
        };
        let bound = Listener::bind(&address, admin::CONNECTIONS, shared.counters.clone()).await;
        let context = || format!("cannot listen on {flag} {address}");
        Ok(Some(bound.with_context(context)?))
    };
    let admin = bind("--admin", setup.admin).await?;
    let metrics = bind("--metrics", setup.metrics).await?;
    tracing::info!(
        version = env!("CARGO_PKG_VERSION"),
        fleet,
        region,
        listen = %gossip.address,
        admin = admin.as_ref().map(|admin| admin.address.to_string()),
        metrics = metrics.as_ref().map(|metrics| metrics.address.to_string()),
        peers = setup.peers.len(),
        twins = setup.twins.len(),
        epoch_ms = shared.epoch.as_millis() as u64,
        max_connections = connections,
        "listening"
    );

    let (stop, stopping) = watch::channel(());
    let pages = Arc::new(Admin::new(
        shared.clone(),
        setup.admin_hosts,
        gossip.gauge(),
    ));
    if let Some(listener) = metrics {
        tokio::spawn(listener.serve(Arc::new(Metrics(pages.clone())), stopping.clone()));
    }
    if let Some(listener) = admin {
        tokio::spawn(pages.clone().keep_history());
        tokio::spawn(listener.serve(pages, stopping.clone()));
    }
    let outbound = Outbound::new(
        shared.clone(),
        &setup.peers,
        &setup.twins,
        setup.tls.clone(),
    );
    let relay = Relay::new(shared.clone(), setup.twins, setup.tls);
    tokio::spawn(gossip.serve(Arc::new(Inbound::new(shared.clone(), relay)), stopping));

    let until_stopped = async {
        let signal = tokio::select! {
            _ = terminate.recv() => "SIGTERM",
            _ = interrupt.recv() => "SIGINT",
        };
        tracing::info!(signal, "stopping");
        shared.tell(Endpoint::stop);
        while !shared.with(|endpoint, now| endpoint.has_stopped(now)) {
            tokio::time::sleep(shared.epoch / 200).await;
        }
    };
    tokio::select! {
        never = Arc::new(outbound).run() => match never {},
        never = log::follow(&shared) => match never {},
        () = until_stopped => {}
    }
    stop.send_replace(());
    // Each listener and connection holds a receiver until it has finished.
    stop.closed().await;
    tracing::info!("stopped");
    Ok(())
}
