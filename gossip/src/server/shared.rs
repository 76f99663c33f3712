//! The endpoint and the real clocks, shared by every task.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant, SystemTime};

use tidegate_gossip::{Endpoint, Now, Settings};
use tidegate_protocol::{Span, Time};
use tokio::sync::Notify;

use super::counters::Counters;

/// The one endpoint of this process.
pub struct Shared {
    endpoint: Mutex<Endpoint>,
    clock: Clock,
    news: Notify,
    /// The length of an epoch.
    pub epoch: Duration,
    pub counters: Arc<Counters>,
}

impl Shared {
    pub fn new(settings: Settings, twins: usize) -> Self {
        let clock = Clock::start();
        let epoch = settings.epoch_length.into();
        let mut endpoint = Endpoint::new(settings, clock.now());
        endpoint.set_twins(twins);
        Self {
            epoch,
            endpoint: Mutex::new(endpoint),
            clock,
            news: Notify::new(),
            counters: Arc::default(),
        }
    }

    /// Runs `act` alone. The clock is read under the lock, so the endpoint never sees it go back.
    pub fn with<T>(&self, act: impl FnOnce(&mut Endpoint, Now) -> T) -> T {
        let mut endpoint = self.endpoint.lock().expect("a panic ends the process");
        act(&mut endpoint, self.clock.now())
    }

    /// Like [`Self::with`], for a message: the endpoint may have something to send after it.
    pub fn tell<T>(&self, act: impl FnOnce(&mut Endpoint, Now) -> T) -> T {
        self.news.notify_one();
        self.with(act)
    }

    /// Waits until the endpoint has been told something since the last wait.
    pub async fn news(&self) {
        self.news.notified().await;
    }
}

struct Clock {
    started: Instant,
    /// The steady clock starts here, not at zero, so that times before the start can be named.
    origin: Time,
}

impl Clock {
    fn start() -> Self {
        Self {
            started: Instant::now(),
            origin: wall(),
        }
    }

    fn now(&self) -> Now {
        Now {
            wall: wall(),
            steady: self.origin + Span::from(self.started.elapsed()),
        }
    }
}

fn wall() -> Time {
    Time(0) + Span::from(SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default())
}
