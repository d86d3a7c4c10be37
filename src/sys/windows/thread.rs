//! Looking at another thread of this process.

use std::os::windows::io::{AsRawHandle, OwnedHandle};
use std::sync::OnceLock;
use std::time::{Duration, Instant};
use std::{hint, ptr};

use windows_sys::Wdk::System::Threading::{NtQueryInformationThread, THREADINFOCLASS};
use windows_sys::Win32::Foundation::{FILETIME, HANDLE};
use windows_sys::Win32::System::Threading::{
    GetCurrentProcessId, GetCurrentThread, GetCurrentThreadId, GetProcessIdOfThread,
    GetThreadTimes, OpenThread, THREAD_QUERY_INFORMATION,
};
use windows_sys::Win32::System::WindowsProgramming::{
    QueryThreadCycleTime, SYSTEM_THREAD_INFORMATION,
};

use super::own;
use crate::sys::{Activity, Obstacle};

/// Asks for one thread's `SYSTEM_THREAD_INFORMATION`. Microsoft documents the record but not this
/// way to get it, so a refusal is expected. The documented way lists every thread of the machine.
const THREAD_SYSTEM_THREAD_INFORMATION: THREADINFOCLASS = 40;

/// The `ThreadState` of a thread that is blocked.
const WAITING: u32 = 5;
/// The values of `WaitReason` for a thread that another has suspended.
const SUSPENDED: [u32; 2] = [5, 12];
/// Those for a keyed event and an alert by thread id, on which all user-space locks are built.
const ON_A_LOCK: [u32; 2] = [21, 37];

/// What this system tells about threads.
struct Traits {
    /// `None` if it does not count cycles.
    cycles_per_second: Option<f64>,
    has_records: bool,
}

static TRAITS: OnceLock<Traits> = OnceLock::new();

/// A thread id. Unlike a handle, it needs no owner.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Thread(pub(crate) u64);

impl Thread {
    pub(crate) fn current() -> Self {
        // Here, so that those who look at this thread later need not wait for it.
        TRAITS.get_or_init(|| {
            // SAFETY: the call takes no argument.
            let own = unsafe { GetCurrentThread() };
            Traits {
                cycles_per_second: measure_cycle_rate(own),
                has_records: record(own).is_some(),
            }
        });
        // SAFETY: the call takes no argument.
        Self(unsafe { GetCurrentThreadId() }.into())
    }

    /// A handle with `rights`, and the right to query.
    pub(super) fn open(self, rights: u32) -> Option<OwnedHandle> {
        // SAFETY: the calls take no pointer, and the handle is new.
        unsafe {
            let thread =
                own(OpenThread(rights | THREAD_QUERY_INFORMATION, 0, self.0 as u32)).ok()?;
            // Once a thread has ended, its id may pass to another process.
            (GetProcessIdOfThread(thread.as_raw_handle()) == GetCurrentProcessId())
                .then_some(thread)
        }
    }

    /// An estimate from the cycle count, or else a figure that moves in clock ticks.
    pub(crate) fn cpu_time(self) -> Option<Duration> {
        let thread = self.open(0)?;
        if let Some(rate) = TRAITS.get()?.cycles_per_second {
            return Duration::try_from_secs_f64(cycles(thread.as_raw_handle())? as f64 / rate).ok();
        }
        let mut times = [FILETIME::default(); 4];
        let [created, ended, kernel, user] = &mut times;
        // SAFETY: the handle is open, and the four times are valid for writes.
        let read = unsafe { GetThreadTimes(thread.as_raw_handle(), created, ended, kernel, user) };
        (read != 0).then(|| duration(kernel) + duration(user))
    }

    pub(in crate::sys) fn counts_cycles() -> bool {
        TRAITS.get().is_some_and(|traits| traits.cycles_per_second.is_some())
    }

    pub(crate) fn check_activity() -> Result<(), Obstacle> {
        let unknown =
            Obstacle::Other("this version of Windows does not tell what a thread is doing");
        Self::current().record().map(drop).ok_or(unknown)
    }

    pub(crate) fn activity(self) -> Activity {
        match self.record() {
            // A stopped thread is not stuck by its own doing, so it counts as waiting for a CPU.
            Some(it) if it.ThreadState == WAITING && !SUSPENDED.contains(&it.WaitReason) => {
                Activity::Blocked
            }
            Some(_) => Activity::Runnable,
            None => Activity::Unknown,
        }
    }

    /// False only if a blocked thread is known to wait for something other than a user-space lock.
    pub(crate) fn may_wait_for_lock(self) -> bool {
        self.record().is_none_or(|it| ON_A_LOCK.contains(&it.WaitReason))
    }

    fn record(self) -> Option<SYSTEM_THREAD_INFORMATION> {
        TRAITS.get().filter(|traits| traits.has_records)?;
        record(self.open(0)?.as_raw_handle())
    }
}

fn record(thread: HANDLE) -> Option<SYSTEM_THREAD_INFORMATION> {
    let mut record = SYSTEM_THREAD_INFORMATION::default();
    // SAFETY: the handle is open, and `record` is valid for a write of its size.
    let status = unsafe {
        NtQueryInformationThread(
            thread,
            THREAD_SYSTEM_THREAD_INFORMATION,
            (&raw mut record).cast(),
            size_of_val(&record) as u32,
            ptr::null_mut(),
        )
    };
    (status == 0).then_some(record)
}

fn duration(time: &FILETIME) -> Duration {
    let units = u64::from(time.dwHighDateTime) << 32 | u64::from(time.dwLowDateTime);
    Duration::from_nanos(units.saturating_mul(100))
}

fn cycles(thread: HANDLE) -> Option<u64> {
    let mut cycles = 0;
    // SAFETY: `cycles` is valid for the write. A bad handle is only an error.
    (unsafe { QueryThreadCycleTime(thread, &mut cycles) } != 0).then_some(cycles)
}

/// Windows does not tell the rate, and on some processors it varies. That is good enough for
/// sharing the CPU, which `GetThreadTimes`, with a step longer than a turn, is not.
fn measure_cycle_rate(thread: HANDLE) -> Option<f64> {
    /// Losing the CPU during a sample only lowers it, so the best of a few is taken.
    const SAMPLES: usize = 4;
    /// A few hundred steps of `Instant`.
    const SAMPLE: Duration = Duration::from_micros(50);

    let sample = || {
        let (began, before) = (Instant::now(), cycles(thread)?);
        while began.elapsed() < SAMPLE {
            hint::spin_loop();
        }
        Some(cycles(thread)?.saturating_sub(before) as f64 / began.elapsed().as_secs_f64())
    };
    (0..SAMPLES).filter_map(|_| sample()).reduce(f64::max).filter(|&rate| rate > 0.0)
}
