//! Keeps a seccomp filter from killing the process over a call that only preemption or io_uring needs.
//!
//! Before such a call, a thread asks [`permit`]. That counts the thread's filters, in `/proc`. If
//! there are any, a child process makes the call first (`trial.rs`), and the verdict holds until the
//! count changes. A filter that only returns an error needs none of this: the caller sees the error.
//!
//! Filters belong to threads and are only ever added. So a verdict also holds for the threads that
//! its thread starts, and in a forked child. Other threads with as many filters may have different
//! ones, so they share only what was found fatal, and the verdicts on the filters that the whole
//! program started with.
//!
//! A filter that arrives between the count and the call is not noticed. Nothing here allocates or
//! locks.

use std::cell::Cell;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd, RawFd};
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU16, AtomicU32, Ordering::Relaxed};
use std::time::{Duration, Instant};

use super::trial::{self, Failure, Step};
use super::{Thread, children, errno, procfs};
use crate::sys::{FilterPolicy, Obstacle};

/// After a trial has failed for want of some resource.
const RETRY_AFTER: Duration = Duration::from_secs(1);

/// Calls that are of use only together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Calls {
    Barrier,
    CpuClock,
    Open,
    Signal,
    CpuTimer,
    Children,
    Poll,
    Slice,
    TimerSlack,
    #[cfg_attr(not(feature = "io-uring"), expect(dead_code))]
    Ring,
}

impl Calls {
    /// The calls that one child tries. The hints are apart, because they can be turned off.
    fn tried_with(self) -> &'static [Self] {
        match self {
            Self::Slice | Self::TimerSlack => &[Self::Slice, Self::TimerSlack],
            Self::Ring => &[],
            _ => &[
                Self::Barrier,
                Self::CpuClock,
                Self::Open,
                Self::Signal,
                Self::CpuTimer,
                Self::Children,
                Self::Poll,
            ],
        }
    }

    fn bit(self) -> u16 {
        1 << self as u16
    }

    fn name(self) -> &'static str {
        match self {
            Self::Barrier => "membarrier",
            Self::CpuClock => "clock_gettime",
            Self::Open => "openat",
            Self::Signal => "tgkill",
            Self::CpuTimer => "timer_create, timer_settime or timer_delete",
            Self::Children => "waitid",
            Self::Poll => "ppoll",
            Self::Slice => "sched_getattr or sched_setattr",
            Self::TimerSlack => "prctl(PR_SET_TIMERSLACK)",
            Self::Ring => "io_uring_setup, io_uring_register or io_uring_enter",
        }
    }

    /// How long a count of the filters is relied on. Taking one costs some microseconds.
    fn count_lasts(self) -> Duration {
        match self {
            // It is rare, and is the first call of a hand-off and of a new runtime.
            Self::Barrier | Self::Ring => Duration::ZERO,
            // The monitor reads these clocks even while no poll is long.
            Self::CpuClock => Duration::from_millis(100),
            _ => Duration::from_micros(250),
        }
    }

    /// Each is as like the real call as it can be without an effect outside the child: filters see
    /// the arguments, but not what they point to.
    fn steps(self) -> impl Iterator<Item = Step> + Clone {
        const NO_SUCH: isize = i32::MAX as isize;
        const ATTR_BYTES: isize = size_of::<libc::sched_attr>() as isize;
        let step = |number, arguments: &[isize]| Some(Step::new(number, arguments));
        let barrier = |command| step(libc::SYS_membarrier, &[command as isize, NO_SUCH]);
        let own = Thread::current();
        let (id, clock) = (own.id() as isize, own.cpu_clock() as isize);
        let steps = match self {
            Self::Barrier => [
                barrier(libc::MEMBARRIER_CMD_PRIVATE_EXPEDITED),
                barrier(libc::MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED),
                None,
            ],
            Self::CpuClock => [step(libc::SYS_clock_gettime, &[clock]), None, None],
            Self::Open => {
                let arguments = [libc::AT_FDCWD as isize, 0, procfs::OPEN_FLAGS as isize];
                [step(libc::SYS_openat, &arguments), None, None]
            }
            Self::Signal => {
                let arguments = [std::process::id() as isize, NO_SUCH, libc::SIGURG as isize];
                [step(libc::SYS_tgkill, &arguments), None, None]
            }
            Self::CpuTimer => [
                step(libc::SYS_timer_create, &[clock]),
                step(libc::SYS_timer_settime, &[NO_SUCH]),
                step(libc::SYS_timer_delete, &[NO_SUCH]),
            ],
            Self::Children => {
                let arguments = [libc::P_ALL as isize, 0, 0, children::OPTIONS as isize];
                [step(libc::SYS_waitid, &arguments), None, None]
            }
            Self::Poll => [step(libc::SYS_ppoll, &[0, 1]), None, None],
            Self::Slice => [
                step(libc::SYS_sched_getattr, &[id, 0, ATTR_BYTES]),
                step(libc::SYS_sched_setattr, &[id]),
                None,
            ],
            Self::TimerSlack => {
                [step(libc::SYS_prctl, &[libc::PR_SET_TIMERSLACK as isize, 1]), None, None]
            }
            Self::Ring => [
                step(libc::SYS_io_uring_setup, &[]),
                step(libc::SYS_io_uring_register, &[NO_SUCH]),
                step(libc::SYS_io_uring_enter, &[NO_SUCH]),
            ],
        };
        steps.into_iter().flatten()
    }
}

/// What is known of one thread's filters. The sets have a bit for each of [`Calls`].
#[derive(Clone, Copy, Debug)]
pub(crate) struct Verdicts {
    filters: u32,
    counted_at: Option<Instant>,
    safe: u16,
    /// Why the last trial could not be made, and when.
    failure: Option<(Failure, Instant)>,
    /// What [`settle`] tries.
    wanted: &'static [Calls],
}

thread_local! {
    static VERDICTS: Cell<Verdicts> = const { Cell::new(Verdicts::none(0)) };
    /// The descriptor of this thread's [`StatusFile`].
    static STATUS: Cell<Option<RawFd>> = const { Cell::new(None) };
}

static POLICY: AtomicU8 = AtomicU8::new(FilterPolicy::Try as u8);
/// The filters that were there when the program was loaded, and the calls that are safe under them.
static FILTERS_AT_LOAD: AtomicU32 = AtomicU32::new(0);
static SAFE_AT_LOAD: AtomicU16 = AtomicU16::new(0);
/// The calls that have killed a child, by the number of filters. The last stands for more too.
static FATAL: [AtomicU16; 32] = [const { AtomicU16::new(0) }; 32];
/// The highest count that any thread has had: the best guess of one that cannot count its own.
static MOST_FILTERS: AtomicU32 = AtomicU32::new(0);
/// The highest count under which a thread with a [`StatusFile`] has found that others may open theirs.
static MOST_THAT_ALLOW_OPENING: AtomicU32 = AtomicU32::new(0);
/// Some thread has found that opening a file may be fatal, so none opens one to count its filters.
static OPENING_IS_UNSAFE: AtomicBool = AtomicBool::new(false);

/// Only the loader runs early enough to tell the filters of whatever started the program from those
/// that the program adds. It has just opened files itself.
#[used]
#[unsafe(link_section = ".init_array")]
static AT_LOAD: extern "C" fn() = {
    extern "C" fn at_load() {
        let count = open_status().and_then(|file| procfs::count_filters(file.as_fd()));
        FILTERS_AT_LOAD.store(count.unwrap_or(0), Relaxed);
        trial::note_kernel_version();
    }
    at_load
};

fn open_status() -> Option<OwnedFd> {
    let may_open = !OPENING_IS_UNSAFE.load(Relaxed);
    may_open.then(|| procfs::open(c"/proc/thread-self/status").ok())?
}

/// Succeeds if this thread will survive making `calls` now. They may still fail.
pub(super) fn permit(calls: Calls) -> Result<(), Obstacle> {
    if has_policy(FilterPolicy::Trust) {
        return Ok(());
    }
    let mut verdicts = VERDICTS.get();
    let outcome = loop {
        if verdicts.counted_at.is_none_or(|at| at.elapsed() >= calls.count_lasts()) {
            verdicts.count();
        }
        // A thread that can count without opening a file settles that first, for those that cannot.
        if STATUS.get().is_some() {
            match verdicts.on(Calls::Open) {
                Some(Ok(())) => _ = MOST_THAT_ALLOW_OPENING.fetch_max(verdicts.filters, Relaxed),
                Some(Err(_)) => OPENING_IS_UNSAFE.store(true, Relaxed),
                None => {
                    verdicts.try_out(Calls::Open);
                    continue;
                }
            }
        }
        match verdicts.on(calls) {
            Some(outcome) => break outcome,
            None => verdicts.try_out(calls),
        }
    };
    VERDICTS.set(verdicts);
    outcome
}

/// It holds for the whole process.
pub(crate) fn set_policy(policy: FilterPolicy) {
    POLICY.store(policy as u8, Relaxed);
}

fn has_policy(policy: FilterPolicy) -> bool {
    POLICY.load(Relaxed) == policy as u8
}

/// `None` if this thread has no filter. Otherwise whether its filters are likely to allow the common calls,
/// as those of container engines and service managers do.
pub(crate) fn guess() -> Option<bool> {
    let mut verdicts = VERDICTS.get();
    verdicts.count();
    VERDICTS.set(verdicts);
    (verdicts.filters > 0).then(|| verdicts.are_from_load() && !has_policy(FilterPolicy::Avoid))
}

/// For a thread that has just counted its filters. Tries the calls of preemption, so that the threads
/// which this one starts need not.
pub(crate) fn prepare(hints: bool) {
    let wanted: &[_] = if hints { &[Calls::Children, Calls::Slice] } else { &[Calls::Children] };
    VERDICTS.set(Verdicts { wanted, ..VERDICTS.get() });
    if VERDICTS.get().filters > 0 {
        wanted.iter().for_each(|&calls| _ = permit(calls));
    }
}

/// Does so again if a filter has come since, for this thread or the one that started it.
pub(crate) fn settle() {
    let Verdicts { filters, wanted, .. } = VERDICTS.get();
    if MOST_THAT_ALLOW_OPENING.load(Relaxed) > filters {
        wanted.iter().for_each(|&calls| _ = permit(calls));
    }
}

/// Makes this thread count its filters again before its next call.
pub(crate) fn expect_change() {
    VERDICTS.set(Verdicts::of_this_thread());
}

impl Verdicts {
    const fn none(filters: u32) -> Self {
        Self { filters, counted_at: None, safe: 0, failure: None, wanted: &[] }
    }

    /// For a thread that this one is about to start.
    pub(crate) fn of_this_thread() -> Self {
        Self { counted_at: None, ..VERDICTS.get() }
    }

    /// For that new thread.
    pub(crate) fn inherit(self) {
        VERDICTS.set(self);
    }

    fn count(&mut self) {
        let opened = STATUS.get().is_none().then(open_status).flatten();
        // SAFETY: the descriptor is there only while its `StatusFile` keeps it open.
        let kept = STATUS.get().map(|fd| unsafe { BorrowedFd::borrow_raw(fd) });
        let counted = kept.or(opened.as_ref().map(AsFd::as_fd)).and_then(procfs::count_filters);
        let filters = counted.unwrap_or_else(|| match MOST_FILTERS.load(Relaxed) {
            0 => has_a_filter().into(),
            most => most,
        });
        if filters != self.filters {
            *self = Self { wanted: self.wanted, ..Self::none(filters) };
            MOST_FILTERS.fetch_max(filters, Relaxed);
        }
        if opened.is_some() {
            self.safe |= Calls::Open.bit();
        }
        self.failure.take_if(|(why, at)| *why == Failure::Passing && at.elapsed() >= RETRY_AFTER);
        self.counted_at = Some(Instant::now());
    }

    fn are_from_load(&self) -> bool {
        self.filters == FILTERS_AT_LOAD.load(Relaxed)
    }

    fn fatal(&self) -> &'static AtomicU16 {
        &FATAL[(self.filters as usize).min(FATAL.len() - 1)]
    }

    /// `None` if it takes a trial to tell.
    fn on(&self, calls: Calls) -> Option<Result<(), Obstacle>> {
        let shared = if self.are_from_load() { SAFE_AT_LOAD.load(Relaxed) } else { 0 };
        if self.filters == 0 || (self.safe | shared) & calls.bit() != 0 {
            return Some(Ok(()));
        }
        if self.fatal().load(Relaxed) & calls.bit() != 0 {
            return Some(Err(Obstacle::Forbidden(calls.name())));
        }
        // Any program may need to read the time. Whatever starts programs lets them abort and wait too.
        let ordinary = match calls {
            Calls::CpuClock => true,
            Calls::Signal | Calls::Children => self.are_from_load(),
            _ => false,
        };
        let obstacle = match has_policy(FilterPolicy::Avoid) {
            true => Obstacle::Other("there is a seccomp filter, and UNSTALL_SECCOMP is `avoid`"),
            false => self.failure.map(|_| Obstacle::Untested(calls.name()))?,
        };
        Some(if ordinary { Ok(()) } else { Err(obstacle) })
    }

    /// Settles `first`, and as many of the calls that go with it as the child lives to try.
    fn try_out(&mut self, first: Calls) {
        let known = *self;
        let rest = first.tried_with().iter().copied();
        let all =
            [first].into_iter().chain(rest.filter(|&it| it != first && known.on(it).is_none()));
        // Another thread's verdict could change what `all` yields, so it is gone through once.
        let mut order = [None; 8];
        order.iter_mut().zip(all).for_each(|(place, calls)| *place = Some(calls));
        let order = order.into_iter().flatten();
        // Those with a `StatusFile` are the runtime's own threads, which enter no namespace.
        let may_look = self.safe & Calls::Open.bit() != 0 && STATUS.get().is_none();
        let outcome = match may_look && procfs::children_leave_the_namespace() {
            true => Err(Failure::Passing),
            false => trial::run(order.clone().flat_map(Calls::steps), self.are_from_load()),
        };
        let mut survived = match outcome {
            Ok(survived) => survived,
            Err(why) => return self.failure = Some((why, Instant::now())),
        };
        for calls in order {
            let Some(left) = survived.checked_sub(calls.steps().count()) else {
                self.fatal().fetch_or(calls.bit(), Relaxed);
                break;
            };
            (survived, self.safe) = (left, self.safe | calls.bit());
        }
        if self.are_from_load() {
            SAFE_AT_LOAD.fetch_or(self.safe, Relaxed);
        }
    }
}

/// For want of `/proc`. A kernel without seccomp does not know the request.
fn has_a_filter() -> bool {
    // SAFETY: the call takes no pointer.
    match unsafe { libc::prctl(libc::PR_GET_SECCOMP, 0, 0, 0, 0) } {
        -1 => errno() != libc::EINVAL,
        mode => mode != 0,
    }
}

/// Lets one thread count its filters after a `chroot`, with no free descriptor, and under a filter
/// that forbids opening files. It costs a descriptor, so only the threads that watch others have one.
#[derive(Debug)]
pub(crate) struct StatusFile {
    _file: Option<OwnedFd>,
    _one_thread: std::marker::PhantomData<*const ()>,
}

impl StatusFile {
    pub(crate) fn keep_open() -> Self {
        let (mut verdicts, file) = (VERDICTS.get(), open_status());
        STATUS.set(file.as_ref().map(AsRawFd::as_raw_fd));
        verdicts.count();
        if file.is_some() {
            verdicts.safe |= Calls::Open.bit();
        }
        VERDICTS.set(verdicts);
        Self { _file: file, _one_thread: std::marker::PhantomData }
    }
}

impl Drop for StatusFile {
    fn drop(&mut self) {
        STATUS.set(None);
    }
}
