//! Decides when a busy worker looks at its timers and sockets.
//!
//! Counting polls alone would make timers wait for 61 slow ones, and reading the clock after each
//! would cost more than a quick one. So the clock is read every `stride` polls, and the stride
//! shrinks when polls are slow.

/// How long a busy worker aims to go without looking, in nanoseconds. A look at the sockets takes
/// about a five-hundredth of this.
const PERIOD: u64 = 200_000;

/// The stride after a pause, when nothing is known about the polls to come.
const FIRST_STRIDE: u32 = 2;

/// About what it takes a sleeping worker to start on a task, in nanoseconds.
pub(crate) const WAKE_UP: u64 = 30_000;

#[derive(Debug)]
pub(super) struct Pacer {
    polls_left: u32,
    stride: u32,
    /// Of this stride's polls, those that [`Self::take_uncounted`] has returned.
    counted: u32,
    event_interval: u32,
    reviewed_at: u64,
    polls_since_sockets: u32,
    sockets_at: u64,
    polls_outlast_a_wake_up: bool,
}

impl Pacer {
    pub(super) fn new(event_interval: u32) -> Self {
        Self {
            polls_left: 1,
            stride: 1,
            counted: 0,
            event_interval,
            reviewed_at: 0,
            polls_since_sockets: 0,
            sockets_at: 0,
            polls_outlast_a_wake_up: false,
        }
    }

    /// Counts one poll. After it returns true, the caller must review or restart.
    #[inline]
    pub(super) fn tick(&mut self) -> bool {
        self.polls_left -= 1;
        self.polls_left == 0
    }

    pub(super) fn stride(&self) -> u32 {
        self.stride
    }

    /// The next tick is for no poll of a task.
    #[inline]
    pub(super) fn leave_uncounted(&mut self) {
        self.counted += 1;
    }

    /// The polls since the last call.
    pub(super) fn take_uncounted(&mut self) -> u32 {
        let polls = self.stride - self.polls_left;
        polls - std::mem::replace(&mut self.counted, polls)
    }

    #[inline]
    pub(super) fn polls_outlast_a_wake_up(&self) -> bool {
        self.polls_outlast_a_wake_up
    }

    /// Returns the time that the polls since the last review took.
    fn measure(&mut self, now: u64) -> u64 {
        let (took, polls) = (now.saturating_sub(self.reviewed_at), self.stride - self.polls_left);
        if polls > 0 {
            self.polls_outlast_a_wake_up = took > u64::from(polls) * WAKE_UP;
        }
        took
    }

    /// Whether no poll has been counted since the sockets' last turn.
    pub(super) fn is_fresh(&self) -> bool {
        self.polls_since_sockets == 0 && self.polls_left == self.stride
    }

    /// Chooses the next stride. Returns whether it is the sockets' turn.
    pub(super) fn review(&mut self, now: u64) -> bool {
        let took = self.measure(now);
        self.reviewed_at = now;
        self.polls_since_sockets += self.stride;
        let sockets = self.polls_since_sockets >= self.event_interval
            || now.saturating_sub(self.sockets_at) >= PERIOD;
        if sockets {
            (self.polls_since_sockets, self.sockets_at) = (0, now);
        }
        let stride = u64::from(self.stride);
        let fitting = if took <= PERIOD / 2 { stride * 2 } else { stride * PERIOD / took };
        let most = self.event_interval - self.polls_since_sockets;
        self.stride = fitting.clamp(1, most.into()) as u32;
        (self.polls_left, self.counted) = (self.stride, 0);
        sockets
    }

    /// The worker has just looked at everything. It `was_busy` unless it has slept.
    pub(super) fn restart(&mut self, now: u64, was_busy: bool) {
        if was_busy {
            self.measure(now);
        }
        self.stride = FIRST_STRIDE.min(self.event_interval);
        (self.polls_left, self.counted) = (self.stride, 0);
        (self.reviewed_at, self.polls_since_sockets, self.sockets_at) = (now, 0, now);
    }
}
