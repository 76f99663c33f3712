//! What a root context shares with its streams.

use std::cell::RefCell;
use std::rc::Rc;

use crate::{Plugin, Worker};

pub struct Filter {
    pub plugin: Rc<Plugin>,
    /// Never borrowed across a call that Envoy could answer by re-entering the VM.
    pub worker: RefCell<Worker>,
}
