//! The timer as loom sees it. Only a setting of zero expires by itself, so a lost call is a deadlock.

use std::time::Duration;

use loom::sync::{Condvar, Mutex};

#[derive(Debug, Default)]
pub(crate) struct KernelTimer {
    setting: Mutex<Option<Duration>>,
    change: Condvar,
}

impl KernelTimer {
    pub(crate) fn new() -> Option<Self> {
        Some(Self::default())
    }

    pub(crate) fn set(&self, time: Option<Duration>) -> bool {
        *self.setting.lock().unwrap() = time;
        self.change.notify_all();
        true
    }

    pub(crate) fn wait(&self) -> bool {
        let mut setting = self.setting.lock().unwrap();
        while setting.take_if(|time| time.is_zero()).is_none() {
            setting = self.change.wait(setting).unwrap();
        }
        true
    }

    pub(crate) fn is_set(&self) -> bool {
        self.setting.lock().unwrap().is_some()
    }
}
