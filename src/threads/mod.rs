//! Starting a runtime's threads, and waiting for them to end.
//!
//! A program may mask a signal in `on_thread_start`, to choose where it is handled. So a thread that runs no
//! hook takes no signal. Child processes inherit a mask, so it has the program's while it runs user code.

mod driving;

use std::cell::Cell;
use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, OnceLock, PoisonError};
use std::thread::{self, JoinHandle, ThreadId};
use std::time::Duration;
use std::{fmt, io};

pub(crate) use driving::Driving;

use crate::raw_task::{coop, unwind};
use crate::sys::seccomp::{self, Verdicts};
use crate::sys::{Critical, SignalMask};

thread_local! {
    /// The id of the `Threads` that started this thread. It has no destructor, so it can still be
    /// read from those of other thread-locals, after the thread has left the list.
    static STARTED_BY: Cell<Option<u64>> = const { Cell::new(None) };

    /// This is one of the runtime's own threads, which run no hook.
    static IS_SERVICE: Cell<bool> = const { Cell::new(false) };

    /// Set before any other thread-local that has a destructor, so that it is dropped after them.
    static ENDING: Cell<Option<Ending>> = const { Cell::new(None) };
}

pub(crate) type Hook = Arc<dyn Fn() + Send + Sync>;

/// Runs the body of a thread inside its runtime's context.
pub(crate) type Enter = Box<dyn Fn(&mut dyn FnMut()) + Send + Sync>;

/// How the user wants the threads that run their code.
#[derive(Clone)]
pub(crate) struct ThreadConfig {
    pub(crate) name: Arc<dyn Fn() -> String + Send + Sync>,
    pub(crate) stack_size: Option<usize>,
    pub(crate) on_start: Option<Hook>,
    pub(crate) on_stop: Option<Hook>,
}

pub(crate) struct Threads {
    id: u64,
    config: ThreadConfig,
    enter: Enter,
    builders_mask: SignalMask,
    /// What the first call of `on_start` left.
    hooks_mask: OnceLock<SignalMask>,
    /// The standard library's, for the condition variable.
    list: Mutex<ThreadList>,
    all_ended: Condvar,
}

#[derive(Default)]
struct ThreadList {
    running: HashMap<ThreadId, JoinHandle<()>>,
    /// Threads that run, or are in their thread-locals' destructors.
    unfinished: usize,
    /// Threads that nobody has joined yet. Each joins those before it, so that they do not pile up.
    ended: Vec<JoinHandle<()>>,
    /// All threads are about to end, and would only hold each other up by that.
    is_closing: bool,
    /// Nobody will wait any more, so threads that end are detached.
    abandoned: bool,
}

impl Threads {
    pub(crate) fn new(config: ThreadConfig, enter: Enter) -> Arc<Self> {
        static NEXT: AtomicU64 = AtomicU64::new(0);

        let id = NEXT.fetch_add(1, Relaxed);
        Arc::new(Self {
            id,
            config,
            enter,
            builders_mask: SignalMask::of_this_thread(),
            hooks_mask: OnceLock::new(),
            list: Mutex::default(),
            all_ended: Condvar::new(),
        })
    }

    /// For services that belong to no one runtime.
    pub(crate) fn for_services() -> Arc<Self> {
        let config = ThreadConfig {
            name: Arc::new(String::new),
            stack_size: None,
            on_start: None,
            on_stop: None,
        };
        Self::new(config, Box::new(|body| body()))
    }

    /// The signals that the program keeps from the threads that run its code.
    pub(crate) fn programs_mask(&self) -> &SignalMask {
        self.hooks_mask.get().unwrap_or(&self.builders_mask)
    }

    fn call_start_hook(&self) {
        if self.config.on_start.is_some() {
            call(&self.config.on_start);
            self.hooks_mask.get_or_init(SignalMask::of_this_thread);
        }
    }

    fn list(&self) -> MutexGuard<'_, ThreadList> {
        self.list.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Starts a thread for user code, with the configured name, stack and hooks.
    pub(crate) fn spawn(self: &Arc<Self>, body: impl FnOnce() + Send + 'static) -> io::Result<()> {
        let mut builder = thread::Builder::new().name(self.next_name());
        if let Some(size) = self.config.stack_size {
            builder = builder.stack_size(size);
        }
        let (threads, mut body) = (self.clone(), Some(body));
        let is_from_service = IS_SERVICE.get();
        if is_from_service {
            seccomp::settle();
        }
        self.start(builder, move || {
            if is_from_service {
                threads.programs_mask().apply();
            }
            (threads.enter)(&mut || {
                threads.call_start_hook();
                // The last poll's budget must not bind the hook, or thread-locals' destructors.
                body.take().into_iter().for_each(coop::with_unconstrained);
                call(&threads.config.on_stop);
            });
        })
    }

    /// The name for a new thread that runs user code.
    pub(crate) fn next_name(&self) -> String {
        let mut name = String::from("unstall-worker");
        unwind::contain(|| name = (self.config.name)().replace('\0', " "));
        name
    }

    /// Prepares a thread that another library has started on the runtime's behalf. One of ours has to
    /// join it. `with_hook` says whether the user's hook runs.
    pub(crate) fn adopt_current(&self, with_hook: bool) {
        STARTED_BY.set(Some(self.id));
        IS_SERVICE.set(!with_hook);
        (self.enter)(&mut || {
            if with_hook {
                self.call_start_hook();
            }
        });
    }

    /// For an adopted thread, which is about to run user code or to sleep.
    pub(crate) fn set_running_user_code(&self, runs: bool) {
        if IS_SERVICE.get() {
            if runs { *self.programs_mask() } else { SignalMask::all_but_faults() }.apply();
        }
    }

    /// For an adopted thread that is about to end.
    pub(crate) fn call_stop_hook(&self) {
        (self.enter)(&mut || call(&self.config.on_stop));
    }

    /// Starts one of the runtime's own threads.
    pub(crate) fn spawn_service(
        self: &Arc<Self>,
        name: &str,
        body: impl FnOnce() + Send + 'static,
    ) -> io::Result<()> {
        let builder = thread::Builder::new().name(name.into());
        let body = || {
            IS_SERVICE.set(true);
            body();
        };
        // The thread inherits the mask, and so has it from its first instruction.
        SignalMask::all_but_faults().during(|| self.start(builder, body))
    }

    fn start(
        self: &Arc<Self>,
        builder: thread::Builder,
        body: impl FnOnce() + Send + 'static,
    ) -> io::Result<()> {
        let threads = self.clone();
        let verdicts = Verdicts::of_this_thread();
        let _critical = Critical::enter();
        self.list().unfinished += 1;
        let (ending, is_listed) = (Ending(self.clone()), Arc::new(OnceLock::new()));
        let listing = is_listed.clone();
        // Outside the lock, so that several threads can be started at once.
        let handle = builder.spawn(move || {
            STARTED_BY.set(Some(threads.id));
            verdicts.inherit();
            ENDING.set(Some(ending));
            unwind::contain(body);
            is_listed.wait();
            threads.leave();
        })?;
        self.list().running.insert(handle.thread().id(), handle);
        listing.get_or_init(|| ());
        Ok(())
    }

    fn leave(&self) {
        let mut list = self.list();
        let own = list.running.remove(&thread::current().id()).filter(|_| !list.abandoned);
        let earlier = if list.is_closing { Vec::new() } else { std::mem::take(&mut list.ended) };
        list.ended.extend(own);
        drop(list);
        earlier.into_iter().for_each(|earlier| drop(earlier.join()));
    }

    /// Comes before the threads are told to end, and [`Self::join`] after that.
    pub(crate) fn begin_closing(&self) {
        self.list().is_closing = true;
    }

    /// Waits until every thread has ended, unless the caller is one of them.
    pub(crate) fn join(&self, timeout: Option<Duration>) {
        if timeout != Some(Duration::ZERO) && STARTED_BY.get() != Some(self.id) {
            self.wait(timeout);
        }
        let mut list = self.list();
        list.abandoned = true;
        list.ended.clear();
    }

    fn wait(&self, timeout: Option<Duration>) {
        let list = self.list();
        let busy = |list: &mut ThreadList| list.unfinished > 0;
        let mut list = match timeout {
            Some(timeout) => {
                let waited = self.all_ended.wait_timeout_while(list, timeout, busy);
                waited.unwrap_or_else(PoisonError::into_inner).0
            }
            None => self.all_ended.wait_while(list, busy).unwrap_or_else(PoisonError::into_inner),
        };
        let ended = if list.unfinished == 0 { std::mem::take(&mut list.ended) } else { Vec::new() };
        drop(list);
        ended.into_iter().for_each(|thread| drop(thread.join()));
    }
}

fn call(hook: &Option<Hook>) {
    hook.iter().for_each(|hook| unwind::contain(&**hook));
}

/// Counts its thread as ended when it is dropped.
struct Ending(Arc<Threads>);

impl Drop for Ending {
    fn drop(&mut self) {
        let mut list = self.0.list();
        list.unfinished -= 1;
        let is_last = list.unfinished == 0;
        drop(list);
        if is_last {
            self.0.all_ended.notify_all();
        }
    }
}

impl fmt::Debug for Threads {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Threads").finish_non_exhaustive()
    }
}
