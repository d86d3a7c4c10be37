//! Keeps [`Hint::Patient`] from outlasting the poll that it was meant for. On Windows a spare that
//! kept it would queue behind the long polls when it is called.
//!
//! | Monitor | Carrier, when its poll has ended |
//! |---|---|
//! | Sets the flag | Leaves the long lane, which changes its poll id |
//! | Gives the hint | Clears the flag |
//! | Undoes the hint if the poll id has changed | Undoes the hint if the flag was set |
//!
//! If the carrier finds the flag clear, the monitor's swap comes second and shows it the new poll id.
//! If the carrier undoes the hint before it is given, the kernel orders the two calls, and the
//! monitor again sees the new poll id.

use super::suspension::{LongPollId, Suspension};
use crate::primitive::atomic::AtomicBool;
use crate::primitive::atomic::Ordering::AcqRel;
use crate::sys::Hint;

#[derive(Debug, Default)]
pub(crate) struct PatientHint {
    given: AtomicBool,
}

impl PatientHint {
    /// For the monitor. `give` passes a hint for the carrier to the kernel.
    pub(crate) fn begin(&self, suspension: &Suspension, poll_id: LongPollId, give: impl Fn(Hint)) {
        self.given.swap(true, AcqRel);
        give(Hint::Patient);
        if suspension.poll_id() != poll_id {
            give(Hint::Urgent);
        }
    }

    /// For the carrier: leaves the long lane, and returns whether it has to undo the hint.
    pub(crate) fn end(&self, suspension: &Suspension) -> bool {
        suspension.leave();
        self.given.swap(false, AcqRel)
    }
}
