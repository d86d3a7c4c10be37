//! Runners, and probes for wakes and panics.

use std::panic::{self, AssertUnwindSafe};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use unstall::runtime::Builder;
use unstall::time::Instant;

use crate::common::{self, watched};

pub const LONG: Duration = common::PATIENCE;
pub const MS: Duration = Duration::from_millis(1);

pub fn on_multi_thread<F: Future<Output = ()> + Send + 'static>(test: fn() -> F) {
    watched(move || {
        let runtime = Builder::new_multi_thread().worker_threads(2).enable_all().build().unwrap();
        runtime.block_on(runtime.spawn(test())).unwrap();
    });
}

pub fn on_local<F: Future<Output = ()> + 'static>(test: fn() -> F) {
    watched(move || {
        let runtime = Builder::new_current_thread().enable_all().build_local(Default::default());
        runtime.unwrap().block_on(async { unstall::task::spawn_local(test()).await }).unwrap();
    });
}

/// Polls by hand and counts wakes.
#[derive(Default)]
pub struct Probe(Arc<Wakes>);

#[derive(Default)]
struct Wakes(AtomicUsize);

impl Wake for Wakes {
    fn wake(self: Arc<Self>) {
        self.0.fetch_add(1, SeqCst);
    }
}

impl Probe {
    pub fn poll<F: Future + ?Sized>(&self, future: Pin<&mut F>) -> Poll<F::Output> {
        future.poll(&mut Context::from_waker(&Waker::from(Arc::clone(&self.0))))
    }

    /// Whether it was woken since the last call.
    pub fn woken(&self) -> bool {
        self.0.0.swap(0, SeqCst) > 0
    }

    /// Like `woken`, without forgetting the wakes.
    pub fn ever_woken(&self) -> bool {
        self.0.0.load(SeqCst) > 0
    }

    /// Whether somebody keeps a clone of its waker.
    pub fn is_held(&self) -> bool {
        Arc::strong_count(&self.0) > 1
    }
}

#[track_caller]
pub fn panic_message<T>(code: impl FnOnce() -> T) -> String {
    let payload = panic::catch_unwind(AssertUnwindSafe(code)).err().expect("it did not panic");
    common::panic_message(payload)
}

/// The earliest and the latest instant that the platform can represent, to within a second.
pub fn extreme_instants() -> [Instant; 2] {
    let steps = || (0..64).rev().map(|bit| Duration::from_secs(1 << bit));
    [Instant::checked_sub, Instant::checked_add]
        .map(|go| steps().fold(Instant::now(), |at, step| go(&at, step).unwrap_or(at)))
}
