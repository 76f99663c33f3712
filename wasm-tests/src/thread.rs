//! One of Envoy's threads.

use std::collections::BTreeMap;

use tidegate_protocol::Span;

use crate::abi::Sandbox;
use crate::process::Process;
use crate::vm::{Timer, Vm};
use crate::{Callout, Headers, Outcome, Plugin, Request, Response};

/// A worker or the main thread, with a VM for each module that it has plugins of.
pub struct Thread {
    index: usize,
    process: Process,
    vms: BTreeMap<usize, Vm>,
    /// While it is stalled: the callouts that have ended meanwhile.
    backlog: Option<Vec<(Callout, Outcome)>>,
}

/// A request whose response has not come yet. It keeps its root alive through a config edit.
#[must_use = "a stream that is never closed keeps its root for good"]
pub struct OpenStream {
    module: usize,
    id: u32,
}

impl Thread {
    pub(crate) fn new(index: usize, process: Process) -> Self {
        Self {
            index,
            process,
            vms: BTreeMap::new(),
            backlog: None,
        }
    }

    /// Its number. The workers come first, and the main thread last.
    pub fn index(&self) -> usize {
        self.index
    }

    /// Serves a request from start to end, in no time. If it is held, its client resets it.
    pub fn send(&mut self, request: &Request) -> Response {
        let stream = self.open(request);
        self.close(stream)
    }

    /// Sends a request so many times, and counts those that reach the origin.
    pub fn admits(&mut self, times: usize, request: &Request) -> usize {
        (0..times).filter(|_| self.send(request).admitted()).count()
    }

    /// Begins a request.
    pub fn open(&mut self, request: &Request) -> OpenStream {
        let opened = self.vms.iter_mut().find_map(|(&module, vm)| {
            let id = vm.open(request)?;
            Some(OpenStream { module, id })
        });
        opened.unwrap_or_else(|| panic!("no plugin named {:?} is loaded", request.plugin))
    }

    /// Whether the filter is holding a request that this thread began.
    pub fn is_held(&self, stream: &OpenStream) -> bool {
        self.vms[&stream.module].is_held(stream.id)
    }

    /// Has the origin begin its response to a request that has reached it.
    pub fn respond(&mut self, stream: &OpenStream, status: u32, headers: &[(&str, &str)]) {
        let add = |all: Headers, (name, value): &(&str, &str)| all.with(name, value);
        let headers = headers.iter().fold(Headers::default(), add);
        self.vm_of(stream)
            .begin_response(stream.id, status, headers);
    }

    /// Has it send the next chunk of that.
    pub fn send_chunk(&mut self, stream: &OpenStream, chunk: &[u8], is_last: bool) {
        self.vm_of(stream).send_chunk(stream.id, chunk, is_last);
    }

    /// Ends a request that this thread began. If it is still held, that is a reset, with status 0.
    #[expect(clippy::needless_pass_by_value, reason = "a stream ends once")]
    pub fn close(&mut self, stream: OpenStream) -> Response {
        let response = self.vm_of(&stream).close(stream.id);
        self.vms.retain(|_, vm| vm.roots() > 0);
        response
    }

    /// Moves the whole proxy's clock, and runs only this thread's timers. In a
    /// [race](crate::Proxy::race), time thus passes between any two steps of the other threads.
    pub fn idle(&mut self, span: Span) {
        let now = {
            let mut process = self.process.lock();
            process.elapsed = process.elapsed + span;
            process.elapsed
        };
        while self.next_due().is_some_and(|due| due <= now) {
            self.fire_next();
        }
    }

    pub(crate) fn load(&mut self, plugin: &Plugin) {
        self.vms
            .values_mut()
            .for_each(|vm| vm.replace(&plugin.name));
        let vm = self.vms.entry(plugin.module.identity).or_insert_with(|| {
            let sandbox = Sandbox::new(self.process.clone(), Some(self.index));
            Vm::start(&plugin.module, sandbox)
        });
        let accepted = vm.configure(plugin);
        assert!(
            accepted,
            "a config that the throwaway root took failed the VM"
        );
        for vm in self.vms.values_mut() {
            vm.retire_drained_roots();
        }
        self.vms.retain(|_, vm| vm.roots() > 0);
    }

    pub(crate) fn vms(&self) -> impl Iterator<Item = &Vm> {
        self.vms.values()
    }

    pub(crate) fn next_due(&self) -> Option<Span> {
        Some(self.next_timer()?.0)
    }

    pub(crate) fn fire_next(&mut self) {
        if let Some((_, module, timer)) = self.next_timer() {
            self.vms.entry(module).and_modify(|vm| vm.fire(timer));
        }
    }

    fn vm_of(&mut self, stream: &OpenStream) -> &mut Vm {
        (self.vms.get_mut(&stream.module)).expect("a stream keeps its VM")
    }

    fn next_timer(&self) -> Option<(Span, usize, Timer)> {
        let timers = self.vms.iter().filter_map(|(&module, vm)| {
            let (due, timer) = vm.next_timer()?;
            Some((due, module, timer))
        });
        timers.min().filter(|_| self.backlog.is_none())
    }

    pub(crate) fn answer(&mut self, callout: &Callout, outcome: Outcome) {
        if let Some(backlog) = &mut self.backlog {
            backlog.push((callout.clone(), outcome));
        } else if let Some(vm) = self.vms.get_mut(&callout.module) {
            vm.answer(callout.token, outcome);
        }
    }

    pub(crate) fn stall(&mut self) {
        self.backlog.get_or_insert_default();
    }

    pub(crate) fn resume(&mut self) {
        for (callout, outcome) in self.backlog.take().unwrap_or_default() {
            self.answer(&callout, outcome);
        }
    }
}
