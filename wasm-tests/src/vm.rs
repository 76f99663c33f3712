//! One module on one thread: the lives of its roots and streams, in Envoy's order of callbacks.

use std::collections::BTreeMap;

use tidegate_protocol::Span;

use crate::abi::{Phase, Root, Sandbox, Stream};
use crate::instance::{Account, Instance};
use crate::{Headers, Module, Outcome, Plugin, Request, Response};

const CONFIGS: Account = |meters| &mut meters.configs;
const REQUESTS: Account = |meters| &mut meters.requests;
const TICKS: Account = |meters| &mut meters.ticks;
const CALLOUTS: Account = |meters| &mut meters.callouts;

const CONTINUE: u32 = 0;

/// About how many deferred responses, each inside the one before, fill V8's stack.
const DEEPEST: usize = 335;

pub struct Vm(Instance);

/// Something that happens to a VM when its time comes.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Timer {
    Tick { root: u32 },
    Timeout { token: u32 },
}

impl Vm {
    pub fn start(module: &Module, sandbox: Sandbox) -> Self {
        let mut instance = Instance::new(module, sandbox).expect("the module instantiates");
        instance.call(CONFIGS, "_initialize", &[]);
        Self(instance)
    }

    pub fn memory(&self) -> usize {
        self.0.memory()
    }

    pub fn roots(&self) -> usize {
        self.0.sandbox().roots.len()
    }

    /// Makes a root for the plugin, and says whether it took its config.
    pub fn configure(&mut self, plugin: &Plugin) -> bool {
        let sandbox = self.0.sandbox_mut();
        let id = sandbox.next_id();
        let root = Root {
            name: plugin.name.clone(),
            root_id: plugin.root_id.clone(),
            config: plugin.config.clone(),
            module: plugin.module.identity,
            tick_period: Span::ZERO,
            next_tick: None,
            callouts: BTreeMap::new(),
            replaced: false,
        };
        sandbox.roots.insert(id, root);
        self.0.call(CONFIGS, "proxy_on_context_create", &[id, 0]);
        (self.0).call_if_exported(CONFIGS, "proxy_on_vm_start", &[id, 0]);
        self.0.sandbox_mut().configuring = true;
        let size = plugin.config.len() as u32;
        let accepted = self.0.call(CONFIGS, "proxy_on_configure", &[id, size]) != 0;
        self.0.sandbox_mut().configuring = false;
        accepted
    }

    /// Takes new streams away from the roots of the plugin of that `name`.
    pub fn replace(&mut self, name: &str) {
        for root in self.0.sandbox_mut().roots.values_mut() {
            root.replaced |= root.name == name;
        }
    }

    pub fn retire_drained_roots(&mut self) {
        let Sandbox { roots, streams, .. } = self.0.sandbox();
        let drained: Vec<u32> = (roots.iter())
            .filter(|&(&id, root)| root.replaced && streams.values().all(|s| s.root != id))
            .map(|(&id, _)| id)
            .collect();
        for id in drained {
            self.0.end(CONFIGS, id);
            self.0.sandbox_mut().roots.remove(&id);
        }
    }

    /// Takes a request as far as the filter lets it go, if this VM has its plugin.
    pub fn open(&mut self, request: &Request) -> Option<u32> {
        let sandbox = self.0.sandbox_mut();
        let (&root, _) = (sandbox.roots.iter())
            .find(|(_, root)| !root.replaced && root.name == request.plugin)?;
        let id = sandbox.next_id();
        let stream = Stream {
            root,
            phase: Phase::Request,
            request: request.clone(),
            response: Response::default(),
            replied_locally: false,
            chunk: None,
        };
        sandbox.streams.insert(id, stream);

        self.0
            .call(REQUESTS, "proxy_on_context_create", &[id, root]);
        let arguments = [
            id,
            request.headers.0.len() as u32,
            (!request.has_body).into(),
        ];
        let action = (self.0).call(REQUESTS, "proxy_on_request_headers", &arguments);
        let stream = self.stream(id);
        if action == CONTINUE && stream.is_held() {
            stream.forward();
        }
        self.run_deferred(0);
        Some(id)
    }

    pub fn is_held(&self, id: u32) -> bool {
        self.0.sandbox().streams[&id].is_held()
    }

    /// Sends any response that is still to come back through the filter, and ends the stream. One
    /// that is held has none, as when its client resets it.
    pub fn close(&mut self, id: u32) -> Response {
        let stream = self.stream(id);
        if !stream.is_held() && stream.phase == Phase::Request {
            self.respond(id, true);
        }
        self.stream(id).phase = Phase::Log;
        self.0.end(REQUESTS, id);
        let response = std::mem::take(&mut self.stream(id).response);
        self.0.sandbox_mut().streams.remove(&id);
        self.retire_drained_roots();
        response
    }

    /// Has the origin begin a response that has a body.
    pub fn begin_response(&mut self, id: u32, status: u32, headers: Headers) {
        let response = &mut self.stream(id).response;
        (response.status, response.headers) = (status, headers);
        self.respond(id, false);
    }

    pub fn send_chunk(&mut self, id: u32, chunk: &[u8], is_last: bool) {
        self.stream(id).chunk = Some(chunk.to_vec());
        let arguments = [id, chunk.len() as u32, is_last.into()];
        let action = (self.0).call_if_exported(REQUESTS, "proxy_on_response_body", &arguments);
        assert_eq!(
            action.unwrap_or(CONTINUE),
            CONTINUE,
            "no chunk may wait on the filter"
        );
        let stream = self.stream(id);
        stream
            .response
            .body
            .extend(stream.chunk.take().unwrap_or_default());
    }

    fn respond(&mut self, id: u32, is_whole: bool) {
        let stream = self.stream(id);
        stream.phase = Phase::Response;
        let headers = 1 + stream.response.headers.0.len() as u32;
        let arguments = [id, headers, is_whole.into()];
        let action = (self.0).call(REQUESTS, "proxy_on_response_headers", &arguments);
        assert_eq!(action, CONTINUE, "no response may wait on the filter");
    }

    /// Envoy works through what is deferred as each callback returns, and a response makes a callback
    /// of its own, so they nest. A resumed request is answered at once, as by a direct response.
    fn run_deferred(&mut self, depth: usize) {
        while let Some(id) = self.0.sandbox_mut().deferred.pop_front() {
            assert!(
                depth < DEEPEST,
                "the VM trapped: {depth} nested responses have overflowed the stack"
            );
            self.respond(id, true);
            self.run_deferred(depth + 1);
        }
    }

    fn stream(&mut self, id: u32) -> &mut Stream {
        let streams = &mut self.0.sandbox_mut().streams;
        streams.get_mut(&id).expect("the stream is open")
    }

    pub fn next_timer(&self) -> Option<(Span, Timer)> {
        let timers = self.0.sandbox().roots.iter().flat_map(|(&id, root)| {
            let tick = root.next_tick.map(|due| (due, Timer::Tick { root: id }));
            let timeouts = (root.callouts.iter())
                .filter_map(|(&token, &due)| Some((due?, Timer::Timeout { token })));
            timeouts.chain(tick)
        });
        timers.min()
    }

    pub fn fire(&mut self, timer: Timer) {
        match timer {
            Timer::Timeout { token } => self.answer(token, Outcome::timed_out()),
            Timer::Tick { root } => {
                self.0.call(TICKS, "proxy_on_tick", &[root]);
                self.run_deferred(0);
                self.0.sandbox_mut().effective = root;
                self.0.sandbox_mut().arm_timer();
            }
        }
    }

    /// Does nothing if the callout has timed out, or its root is gone.
    pub fn answer(&mut self, token: u32, outcome: Outcome) {
        let sandbox = self.0.sandbox_mut();
        let mut roots = sandbox.roots.iter_mut();
        let Some(root) = roots.find_map(|(&id, root)| root.callouts.remove(&token).map(|_| id))
        else {
            return;
        };
        sandbox.response = outcome.into_message();
        let (headers, body) = (sandbox.response.as_ref())
            .map_or((0, 0), |(headers, body)| (headers.0.len(), body.len()));
        let arguments = [root, token, headers as u32, body as u32, 0];
        (self.0).call(CALLOUTS, "proxy_on_http_call_response", &arguments);
        self.0.sandbox_mut().response = None;
        self.run_deferred(0);
    }
}
