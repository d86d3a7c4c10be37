//! Stands in where stacks cannot be read.

use super::interrupt::Interrupter;
use super::{Symbol, Thread};

pub(crate) const SUPPORTED: bool = false;

pub(crate) fn prepare() {}

pub(crate) fn capture(_: Interrupter, _: Thread, _: impl FnOnce() -> bool) -> Option<Vec<usize>> {
    None
}

pub(crate) fn this_thread() -> Thread {
    cfg_select! {
        target_os = "linux" => { Thread::without_call() }
        _ => { Thread::default() }
    }
}

pub(crate) fn of_this_thread(_: usize) -> Vec<usize> {
    Vec::new()
}

pub(crate) fn load_symbols() {}

pub(crate) fn resolve(_: usize, _: impl FnMut(Symbol)) {}
