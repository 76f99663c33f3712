//! One Envoy process, on a clock that the test moves.

use std::collections::BTreeMap;
use std::panic::resume_unwind;
use std::sync::Arc;

use tidegate_protocol::Span;

use crate::abi::Sandbox;
use crate::process::Process;
use crate::schedule::Schedule;
use crate::vm::Vm;
use crate::{Callout, Cluster, Level, Meters, Options, Outcome, Plugin};
use crate::{Request, Response, SharedData, Thread};

/// Worker threads and a main thread over one shared-data store. Any method panics if a VM traps.
pub struct Proxy {
    process: Process,
    threads: Vec<Thread>,
    sent: usize,
}

/// The module refused a config, and logged these errors.
#[derive(Debug)]
pub struct Rejected(pub String);

impl Proxy {
    /// A proxy with no plugin yet.
    pub fn new(options: Options) -> Self {
        let workers = options.workers;
        let process = Process::new(options);
        Self {
            threads: (0..=workers)
                .map(|i| Thread::new(i, process.clone()))
                .collect(),
            process,
            sent: 0,
        }
    }

    /// A proxy of so many workers with a plugin that must load.
    pub fn serving(workers: usize, plugin: impl Into<Plugin>) -> Self {
        let mut proxy = Self::new(Options {
            workers,
            ..Options::default()
        });
        proxy.load(plugin).expect("the config is good");
        proxy
    }

    /// Adds a plugin, or edits the one of that name.
    ///
    /// As in Envoy, a throwaway root tries the config first and dies without `on_done`; its writes
    /// stay either way. A replaced root lives until its last stream ends.
    pub fn load(&mut self, plugin: impl Into<Plugin>) -> Result<(), Rejected> {
        let plugin = plugin.into();
        let logged = self.logs(Level::Error).len();
        let mut throwaway = Vm::start(&plugin.module, Sandbox::new(self.process.clone(), None));
        if !throwaway.configure(&plugin) {
            return Err(Rejected(self.logs(Level::Error)[logged..].join("\n")));
        }
        for thread in self.threads.iter_mut().rev() {
            thread.load(&plugin);
        }
        Ok(())
    }

    /// The threads that serve requests.
    pub fn workers(&mut self) -> &mut [Thread] {
        let workers = self.threads.len() - 1;
        &mut self.threads[..workers]
    }

    /// Serves a request on the next worker in turn.
    pub fn send(&mut self, request: &Request) -> Response {
        self.sent += 1;
        let turn = self.sent % self.workers().len();
        self.threads[turn].send(request)
    }

    /// Sends a request so many times at one instant, and counts those that reach the origin.
    pub fn admits(&mut self, times: usize, request: &Request) -> usize {
        (0..times).filter(|_| self.send(request).admitted()).count()
    }

    /// Runs `work` on all workers at once. They switch before every shared-data call, in an order
    /// that `seed` decides.
    pub fn race<T: Send>(&mut self, seed: u64, work: impl Fn(&mut Thread) -> T + Sync) -> Vec<T> {
        let workers = self.workers().iter().map(Thread::index).collect();
        let schedule = Arc::new(Schedule::new(seed, workers));
        self.process.lock().schedule = Some(Arc::clone(&schedule));
        let results = std::thread::scope(|scope| {
            let running: Vec<_> = (self.workers().iter_mut())
                .map(|worker| scope.spawn(|| schedule.run(worker.index(), || work(worker))))
                .collect();
            let joined = running.into_iter().map(|thread| thread.join());
            joined.collect::<Result<_, _>>()
        });
        self.process.lock().schedule = None;
        results.unwrap_or_else(|panic| resume_unwind(panic))
    }

    /// True time since it started.
    pub fn elapsed(&self) -> Span {
        self.process.lock().elapsed
    }

    /// Sets the wall clock so many seconds ahead of true time. The monotonic clock goes on.
    pub fn set_wall_error(&mut self, seconds: i64) {
        self.process.lock().wall_error = seconds * 1_000_000;
    }

    /// Holds back a thread's ticks and callout responses, as a blocked event loop does.
    pub fn stall(&mut self, thread: usize) {
        self.threads[thread].stall();
    }

    /// Ends a stall, and delivers the responses that came during it.
    pub fn resume(&mut self, thread: usize) {
        self.threads[thread].resume();
    }

    /// Adds, changes or removes a cluster.
    pub fn set_cluster(&mut self, name: &str, cluster: Option<Cluster>) {
        let clusters = &mut self.process.lock().clusters;
        match cluster {
            Some(cluster) => clusters.insert(name.to_owned(), cluster),
            None => clusters.remove(name),
        };
    }

    /// The callouts made since this was last asked.
    pub fn take_callouts(&mut self) -> Vec<Callout> {
        std::mem::take(&mut self.process.lock().callouts)
    }

    /// Ends a callout, unless it has timed out or its root is gone.
    pub fn answer(&mut self, callout: &Callout, outcome: Outcome) {
        self.threads[callout.thread].answer(callout, outcome);
    }

    /// Every metric, by its full name.
    pub fn metrics(&self) -> BTreeMap<String, u64> {
        self.process.lock().metrics.clone()
    }

    /// The metric `wasmcustom.tidegate.NAME`, which must exist.
    pub fn metric(&self, name: &str) -> u64 {
        let metrics = &self.process.lock().metrics;
        let value = metrics.get(&format!("wasmcustom.tidegate.{name}"));
        *value.unwrap_or_else(|| panic!("there is no metric {name} in {metrics:#?}"))
    }

    /// What has been logged at this level or a graver one.
    pub fn logs(&self, level: Level) -> Vec<String> {
        let process = self.process.lock();
        let logs = process.logs.iter().filter(|log| log.level >= level);
        logs.map(|log| log.text.clone()).collect()
    }

    /// A copy of shared data.
    pub fn shared_data(&self) -> SharedData {
        self.process.lock().shared_data.clone()
    }

    /// Overwrites a shared-data value, as any other plugin of the process can.
    pub fn overwrite(&mut self, key: &str, value: Vec<u8>) {
        self.process.lock().shared_data.set(key, value, 0);
    }

    /// The costs since this was last asked.
    pub fn take_meters(&mut self) -> Meters {
        std::mem::take(&mut self.process.lock().meters)
    }

    /// The linear memory of its largest VM, in bytes.
    pub fn vm_memory(&self) -> usize {
        self.vms().map(Vm::memory).max().unwrap_or(0)
    }

    /// How many root contexts are alive, on all threads.
    pub fn roots(&self) -> usize {
        self.vms().map(Vm::roots).sum()
    }

    fn vms(&self) -> impl Iterator<Item = &Vm> {
        self.threads.iter().flat_map(Thread::vms)
    }

    /// Lets time pass, with each tick and timeout at its own moment.
    pub fn advance(&mut self, span: Span) {
        let until = self.elapsed() + span;
        loop {
            let timers = (self.threads.iter()).filter_map(|t| Some((t.next_due()?, t.index())));
            let Some((due, thread)) = timers.min().filter(|&(due, _)| due <= until) else {
                break;
            };
            self.process.lock().elapsed = due.max(self.elapsed());
            self.threads[thread].fire_next();
        }
        self.process.lock().elapsed = until;
    }
}
