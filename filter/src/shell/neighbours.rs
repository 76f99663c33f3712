//! The configs that are running in this VM, one for each root.

use std::cell::RefCell;
use std::rc::Rc;

use crate::Plugin;

thread_local! {
    static RUNNING: RefCell<Vec<Rc<Plugin>>> = const { RefCell::new(Vec::new()) };
}

pub fn join(plugin: Rc<Plugin>) {
    RUNNING.with_borrow_mut(|running| running.push(plugin));
}

/// Gives those that go on.
pub fn leave(plugin: &Rc<Plugin>) -> Vec<Rc<Plugin>> {
    RUNNING.with_borrow_mut(|running| {
        running.retain(|other| !Rc::ptr_eq(other, plugin));
        running.clone()
    })
}
