//! What the host keeps for one VM.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use rand::Rng;
use tidegate_protocol::Span;
use wasmtime::{Memory, TypedFunc};

use crate::process::{Log, Process};
use crate::{Headers, Level, Meter, Request, Response};

/// The most that a tick comes late, in microseconds.
const DRIFT: u64 = 2_000;

pub struct Sandbox {
    pub process: Process,
    /// `None` in the throwaway VM, whose callouts go nowhere.
    pub thread: Option<usize>,
    /// The module's memory and its allocator, once it is instantiated.
    pub heap: Option<(Memory, Arc<TypedFunc<u32, u32>>)>,
    pub roots: BTreeMap<u32, Root>,
    pub streams: BTreeMap<u32, Stream>,
    /// The context that hostcalls act on.
    pub effective: u32,
    /// Whether `on_configure` is running, which alone can read the config.
    pub configuring: bool,
    /// The callout response that is being delivered.
    pub response: Option<(Headers, Vec<u8>)>,
    /// Whether each metric is a counter, and its name. An id is an index, and means nothing to
    /// another VM.
    pub metrics: Vec<(bool, String)>,
    /// The streams that a callback has answered or resumed, which Envoy sees to once it returns.
    pub deferred: VecDeque<u32>,
    /// The running callback's hostcalls.
    pub meter: Meter,
    last_id: u32,
}

pub struct Root {
    /// Its plugin's.
    pub name: String,
    pub root_id: String,
    pub config: Vec<u8>,
    pub module: usize,
    pub tick_period: Span,
    pub next_tick: Option<Span>,
    /// The deadline of each callout in flight, by token.
    pub callouts: BTreeMap<u32, Option<Span>>,
    /// An edit has replaced it, and it waits for its streams to end.
    pub replaced: bool,
}

pub struct Stream {
    pub root: u32,
    pub phase: Phase,
    pub request: Request,
    pub response: Response,
    pub replied_locally: bool,
    /// The piece of the response's body that the filter is being shown.
    pub chunk: Option<Vec<u8>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Phase {
    Request,
    Response,
    Log,
}

impl Stream {
    /// Whether it has neither gone on to the origin nor been answered.
    pub fn is_held(&self) -> bool {
        !self.replied_locally && self.response.forwarded.is_none()
    }

    /// Sends it to the origin, which answers 200.
    pub fn forward(&mut self) {
        self.response.status = 200;
        self.response.forwarded = Some(self.request.headers.clone());
    }
}

impl Sandbox {
    pub fn new(process: Process, thread: Option<usize>) -> Self {
        Self {
            process,
            thread,
            heap: None,
            roots: BTreeMap::new(),
            streams: BTreeMap::new(),
            effective: 0,
            configuring: false,
            response: None,
            metrics: Vec::new(),
            deferred: VecDeque::new(),
            meter: Meter::default(),
            last_id: 0,
        }
    }

    pub fn log(&self, level: Level, text: String) {
        self.process.lock().logs.push(Log { level, text });
    }

    /// For a context or a callout.
    pub fn next_id(&mut self) -> u32 {
        self.last_id += 1;
        self.last_id
    }

    /// The effective context, if it is a stream.
    pub fn stream(&mut self) -> Option<&mut Stream> {
        self.streams.get_mut(&self.effective)
    }

    /// Leaves the effective stream's response until the callback has returned.
    pub fn defer(&mut self) {
        self.deferred.push_back(self.effective);
    }

    /// The effective context's root.
    pub fn root(&mut self) -> Option<&mut Root> {
        let id = self.stream().map(|stream| stream.root);
        self.roots.get_mut(&id.unwrap_or(self.effective))
    }

    /// Starts the effective root's timer from now, which is why ticks drift.
    pub fn arm_timer(&mut self) {
        let late_now = {
            let mut process = self.process.lock();
            process.elapsed + Span(process.rng.random_range(0..DRIFT))
        };
        if let Some(root) = self.root() {
            root.next_tick = (root.tick_period > Span::ZERO).then(|| late_now + root.tick_period);
        }
    }
}
