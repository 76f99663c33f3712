//! The sockets, clocks and signals around the I/O-free [`tidegate_gossip::Endpoint`].

mod admin;
mod buffers;
mod flags;
mod inbox;
pub mod journal;
mod listener;
mod node;
mod outbox;
mod refusal;
mod tally;
mod tls;

use std::sync::Arc;

use anyhow::Context;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::watch;

pub use flags::Flags;

use admin::Admin;
use flags::Setup;
use inbox::Inbox;
use listener::Listener;
use node::Node;
use outbox::Outbox;

/// Serves until SIGTERM or SIGINT.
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
    let node = Arc::new(Node::new(setup.settings));
    let connections = listener::affordable(setup.max_connections);
    let gossip = Listener::bind(&setup.listen, connections, node.tally.clone()).await;
    let gossip = gossip.with_context(|| format!("cannot listen on --listen {}", setup.listen))?;
    let mut admin = None;
    if let Some(address) = &setup.admin {
        let bound = Listener::bind(address, admin::CONNECTIONS, node.tally.clone()).await;
        admin = Some(bound.with_context(|| format!("cannot listen on --admin {address}"))?);
    }
    tracing::info!(
        version = env!("CARGO_PKG_VERSION"),
        fleet,
        region,
        listen = %gossip.address,
        admin = admin.as_ref().map(|admin| admin.address.to_string()),
        peers = setup.peers.len(),
        epoch_ms = node.epoch.as_millis() as u64,
        max_connections = connections,
        "listening"
    );

    let (stop, stopping) = watch::channel(());
    if let Some(listener) = admin {
        let admin = Arc::new(Admin::new(node.clone(), gossip.gauge()));
        tokio::spawn(admin.clone().keep_history());
        tokio::spawn(listener.serve(admin, stopping.clone()));
    }
    tokio::spawn(gossip.serve(Arc::new(Inbox::new(node.clone())), stopping));
    let outbox = Arc::new(Outbox::new(node.clone(), setup.peers, setup.tls));

    let signal = tokio::select! {
        never = outbox.run() => match never {},
        never = journal::follow(&node) => match never {},
        _ = terminate.recv() => "SIGTERM",
        _ = interrupt.recv() => "SIGINT",
    };
    tracing::info!(signal, "stopping");
    stop.send_replace(());
    // Each listener and connection holds a receiver until it has finished.
    stop.closed().await;
    tracing::info!("stopped");
    Ok(())
}
