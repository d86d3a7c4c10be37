//! What a poll does to serve a request, and the things that polls compete for.

use std::cell::Cell;
use std::fs::File;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, RwLock, mpsc};
use std::time::Duration;
use std::{io, thread};

use super::program::{Body, Lock, MOST_SITES, Program, QUICK, Site};
use crate::cpu::{Speed, compute};

/// The default of macOS. It has room for about 80 polls, where four sites at their bound have 32.
#[cfg(unix)]
const DESCRIPTOR_LIMIT: u64 = 256;
const DESCRIPTORS_PER_POLL: usize = 3;
/// A poll that sends does so after each piece of this much computing.
const SEND_EVERY: Duration = Duration::from_micros(50);

thread_local! {
    /// Whether this thread has built each site's thread-local.
    static BUILT: [Cell<bool>; MOST_SITES] = const { [const { Cell::new(false) }; MOST_SITES] };
}

#[derive(Debug)]
pub struct Resources {
    speed: Speed,
    mutex: Mutex<()>,
    rw_lock: RwLock<()>,
    channel: mpsc::SyncSender<u64>,
    failed_opens: AtomicUsize,
}

impl Resources {
    pub fn new(program: &Program, speed: Speed) -> io::Result<Self> {
        #[cfg(unix)]
        if program.holds_descriptors() {
            rlimit::Resource::NOFILE.set(DESCRIPTOR_LIMIT, DESCRIPTOR_LIMIT)?;
        }
        let (channel, receiver) = mpsc::sync_channel(program.channel_capacity);
        thread::Builder::new().name("drain".into()).spawn(move || receiver.iter().count())?;
        let (mutex, rw_lock, failed_opens) = Default::default();
        Ok(Self { speed, mutex, rw_lock, channel, failed_opens })
    }

    pub fn failed_opens(&self) -> usize {
        self.failed_opens.load(Relaxed)
    }

    /// Does `work` for the site at index `at`. Returns how long the program made the poll, which
    /// is longer if it built a thread-local.
    pub fn serve(&self, at: usize, site: &Site, work: Duration) -> Duration {
        let count = if site.holds_descriptors { DESCRIPTORS_PER_POLL } else { 0 };
        let _files: Vec<_> = (0..count).filter_map(|_| self.open()).collect();

        let building = site.thread_local.filter(|_| !BUILT.with(|built| built[at].replace(true)));
        let building = building.unwrap_or_default();
        compute(1, self.speed.steps(building));

        let is_quick = site.quick_per_full > 0 && work == QUICK;
        let body = if is_quick { Body::Computes } else { site.body };
        let spend = |time| self.spend(body, site.sends, time);
        match site.lock {
            None => spend(work),
            Some((lock, percent)) => {
                let held = work * percent / 100;
                spend(work - held);
                self.holding(lock, || spend(held));
            }
        }
        building + work
    }

    fn open(&self) -> Option<File> {
        File::open("/dev/null").inspect_err(|_| _ = self.failed_opens.fetch_add(1, Relaxed)).ok()
    }

    fn holding(&self, lock: Lock, work: impl FnOnce()) {
        // A panic ends the process, so no lock is ever poisoned.
        let _guards = (
            (lock == Lock::Mutex).then(|| self.mutex.lock()),
            (lock == Lock::Read).then(|| self.rw_lock.read()),
            (lock == Lock::Write).then(|| self.rw_lock.write()),
        );
        work();
    }

    fn spend(&self, body: Body, sends: bool, time: Duration) {
        let computing = match body {
            Body::Computes => time,
            Body::Sleeps => Duration::ZERO,
            Body::Both => time / 2,
        };
        if sends {
            let pieces = (computing.div_duration_f64(SEND_EVERY) as u32).max(1);
            let steps = self.speed.steps(computing / pieces);
            (0..pieces).for_each(|_| self.channel.send(compute(1, steps)).expect("nobody drains"));
        } else {
            compute(1, self.speed.steps(computing));
        }
        if computing < time {
            thread::sleep(time - computing);
        }
    }
}
