//! The callbacks that a module exports, and the contexts that they are for.
//!
//! Envoy skips a callback that is not exported. So there is none for bodies, trailers or logs, and
//! a context is dropped when it is done, without a further call to delete it.

use std::cell::RefCell;
use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hasher};

use crate::{host, logger};

/// One plugin on one thread.
pub trait Root {
    /// What it makes for each request.
    type Stream: Stream;

    /// It has no config yet.
    fn new(id: u32) -> Self;

    /// Whether it takes the plugin's config.
    fn configure(&mut self, config: &[u8]) -> bool;

    /// `None` lets the request pass unseen.
    fn stream(&self, id: u32) -> Option<Self::Stream>;

    /// Its [tick period](host::set_tick_period) is over.
    fn tick(&mut self) {}

    /// A [callout](host::call) has ended, with a body of that `size` if it was answered.
    fn callout_ended(&mut self, _token: u32, _size: Option<usize>) {}

    /// Its last stream has ended, and it will have no more.
    fn done(&mut self) {}
}

/// One request and its response.
pub trait Stream {
    /// The request's headers have come.
    fn request(&mut self) -> Action;

    /// The response's have, from the origin or from Envoy.
    fn response(&mut self) {}

    /// It has ended, with a response or without.
    fn done(&mut self) {}
}

/// What becomes of a request after its headers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u32)]
pub enum Action {
    /// It goes on.
    Continue = 0,
    /// It stops, and so does its body, which Envoy leaves unread once its buffer is full.
    Pause = 1,
}

/// A VM's contexts, for [`export!`](crate::export). A callback for an unknown one does nothing.
pub struct Contexts<R: Root> {
    roots: RefCell<Vec<(u32, R)>>,
    streams: RefCell<HashMap<u32, R::Stream, BuildHasherDefault<IdHasher>>>,
}

#[doc(hidden)]
impl<R: Root> Contexts<R> {
    #[expect(clippy::new_without_default, reason = "it is only made as a constant")]
    pub const fn new() -> Self {
        Self {
            roots: RefCell::new(Vec::new()),
            streams: RefCell::new(HashMap::with_hasher(BuildHasherDefault::new())),
        }
    }

    pub fn initialize() {
        host::run_constructors();
        logger::install();
    }

    pub fn create(&self, id: u32, parent: u32) {
        if parent == 0 {
            self.roots.borrow_mut().push((id, R::new(id)));
        } else if let Some(Some(stream)) = self.root(parent, |root| root.stream(id)) {
            self.streams.borrow_mut().insert(id, stream);
        }
    }

    pub fn configure(&self, id: u32, size: usize) -> bool {
        self.root(id, |root| root.configure(&host::plugin_config(size))) == Some(true)
    }

    pub fn root<T>(&self, id: u32, visit: impl FnOnce(&mut R) -> T) -> Option<T> {
        let mut roots = self.roots.borrow_mut();
        let (_, root) = roots.iter_mut().find(|(other, _)| *other == id)?;
        Some(visit(root))
    }

    pub fn stream<T>(&self, id: u32, visit: impl FnOnce(&mut R::Stream) -> T) -> Option<T> {
        self.streams.borrow_mut().get_mut(&id).map(visit)
    }

    pub fn done(&self, id: u32) {
        let stream = self.streams.borrow_mut().remove(&id);
        if let Some(mut stream) = stream {
            stream.done();
        } else if self.root(id, Root::done).is_some() {
            self.roots.borrow_mut().retain(|(other, _)| *other != id);
        }
    }
}

/// The host numbers contexts in order, so no client can aim at a bucket.
#[derive(Default)]
struct IdHasher(u32);

impl Hasher for IdHasher {
    fn write(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.write_u32(byte.into()));
    }

    fn write_u32(&mut self, id: u32) {
        // The table uses a hash's highest bits as well as its lowest.
        self.0 = (self.0 ^ id).wrapping_mul(0x9e37_79b9);
    }

    fn finish(&self) -> u64 {
        self.0.into()
    }
}

/// Exports a module's callbacks, for a type of [`Root`].
#[macro_export]
macro_rules! export {
    ($root:ty) => {
        const _: () = {
            use $crate::{Action, Contexts};

            thread_local! {
                static CONTEXTS: Contexts<$root> = const { Contexts::new() };
            }

            #[unsafe(no_mangle)]
            extern "C" fn proxy_abi_version_0_2_1() {}

            #[unsafe(no_mangle)]
            extern "C" fn _initialize() {
                Contexts::<$root>::initialize();
            }

            #[unsafe(no_mangle)]
            extern "C" fn proxy_on_context_create(id: u32, parent: u32) {
                CONTEXTS.with(|all| all.create(id, parent));
            }

            #[unsafe(no_mangle)]
            extern "C" fn proxy_on_configure(id: u32, size: usize) -> bool {
                CONTEXTS.with(|all| all.configure(id, size))
            }

            #[unsafe(no_mangle)]
            extern "C" fn proxy_on_tick(id: u32) {
                CONTEXTS.with(|all| all.root(id, $crate::Root::tick));
            }

            #[unsafe(no_mangle)]
            extern "C" fn proxy_on_http_call_response(
                id: u32,
                token: u32,
                headers: usize,
                size: usize,
                _trailers: usize,
            ) {
                // A reset or a timeout comes as a response with no headers.
                let size = (headers > 0).then_some(size);
                let end = |root: &mut $root| $crate::Root::callout_ended(root, token, size);
                CONTEXTS.with(|all| all.root(id, end));
            }

            #[unsafe(no_mangle)]
            extern "C" fn proxy_on_request_headers(
                id: u32,
                _count: usize,
                _is_last: u32,
            ) -> Action {
                let action = CONTEXTS.with(|all| all.stream(id, $crate::Stream::request));
                action.unwrap_or(Action::Continue)
            }

            #[unsafe(no_mangle)]
            extern "C" fn proxy_on_response_headers(
                id: u32,
                _count: usize,
                _is_last: u32,
            ) -> Action {
                CONTEXTS.with(|all| all.stream(id, $crate::Stream::response));
                Action::Continue
            }

            #[unsafe(no_mangle)]
            extern "C" fn proxy_on_done(id: u32) -> bool {
                CONTEXTS.with(|all| all.done(id));
                true
            }
        };
    };
}
