//! Keeps the user's park hooks true while polls run without a worker.
//!
//! On tokio a poll keeps its worker from parking, so a program may conclude from the hooks that nothing
//! runs. Here one worker stays *unannounced* for each poll in the lane: it sleeps without calling them.
//! A program may also flush its thread's work in the hook. So a worker that has polled since its last
//! hook passes that part on to one that has not, if there is one.
//!
//! Every change of the lane or of a worker is followed by a look at both, under one lock.

use crate::preempt::ThreadPool;
use crate::preempt::policy::Room;
use crate::primitive::Mutex;
use crate::primitive::thread::{self, Thread};

#[derive(Default)]
pub(crate) struct ParkHookOrder(Mutex<Workers>);

#[derive(Default)]
struct Workers {
    states: Vec<State>,
    /// Each worker's progress at its last unpark hook.
    unparked_at: Vec<Option<(usize, u64)>>,
    /// Carriers whose polls wait for an unpark hook.
    waiting: Vec<Thread>,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Awake,
    Unannounced { has_polled: bool },
    Announced,
}

const OWES_HOOK: State = State::Unannounced { has_polled: true };

fn progress(pool: &ThreadPool, worker: usize) -> Option<(usize, u64)> {
    pool.carriers.of_worker(worker).map(|carrier| (carrier.index, carrier.polls()))
}

impl ParkHookOrder {
    /// Whether a worker that is about to sleep calls the hooks.
    pub(crate) fn may_announce(&self, pool: &ThreadPool, worker: usize) -> bool {
        self.change(pool, |workers| {
            let has_polled = workers.unparked_at[worker] != progress(pool, worker);
            workers.states[worker] = State::Awake;
            let has_turn = has_polled || workers.find(pool, OWES_HOOK).is_none();
            let may = worker >= pool.workers() || (workers.surplus(pool) > 0 && has_turn);
            workers.states[worker] =
                if may { State::Announced } else { State::Unannounced { has_polled } };
            may
        })
    }

    pub(crate) fn note_unparked(&self, pool: &ThreadPool, worker: usize) {
        self.change(pool, |workers| {
            if std::mem::replace(&mut workers.states[worker], State::Awake) == State::Announced {
                workers.unparked_at[worker] = progress(pool, worker);
            }
            workers.waiting.drain(..).for_each(|carrier| carrier.unpark());
        });
    }

    /// For a carrier that has entered the lane. Returns when the hooks show some worker awake.
    pub(super) fn before_lane_poll(&self, pool: &ThreadPool) {
        let must_wait = |workers: &mut Workers| {
            let are_all_parked = workers.awake(pool) == 0;
            workers.waiting.extend(are_all_parked.then(thread::current));
            are_all_parked
        };
        while self.change(pool, must_wait) {
            thread::park();
        }
    }

    pub(super) fn after_lane_poll(&self, pool: &ThreadPool) {
        self.change(pool, |_| ());
    }

    /// Makes a change, and wakes a worker whose hook is due after it.
    fn change<R>(&self, pool: &ThreadPool, change: impl FnOnce(&mut Workers) -> R) -> R {
        let workers = &mut *self.0.lock();
        let count = pool.scheduler.workers().len();
        workers.states.resize(count, State::Awake);
        workers.unparked_at.resize(count, None);
        let result = change(workers);
        let (surplus, owes_hook) = (workers.surplus(pool), workers.find(pool, OWES_HOOK));
        let due = if surplus > 0 {
            owes_hook.or(workers.find(pool, State::Unannounced { has_polled: false }))
        } else {
            workers.find(pool, State::Announced).filter(|_| surplus < 0 || owes_hook.is_some())
        };
        due.into_iter().for_each(|worker| pool.scheduler.worker(worker).driver().parker.unpark());
        result
    }
}

impl Workers {
    fn find(&self, pool: &ThreadPool, state: State) -> Option<usize> {
        self.states.iter().take(pool.workers()).position(|&it| it == state)
    }

    /// The workers that the hooks show as awake.
    fn awake(&self, pool: &ThreadPool) -> usize {
        self.states.iter().take(pool.workers()).filter(|&&it| it != State::Announced).count()
    }

    /// How many more they are than the polls in the lane.
    fn surplus(&self, pool: &ThreadPool) -> isize {
        let in_lane = pool.carriers.iter().filter(|carrier| carrier.is_in_lane()).count();
        self.awake(pool) as isize - in_lane as isize
    }
}
