//! Stands in where no signal is sent to a thread.

#[derive(Clone, Copy)]
pub(crate) struct SignalMask(());

impl SignalMask {
    pub(crate) fn all_but_faults() -> Self {
        Self(())
    }

    pub(crate) fn of_this_thread() -> Self {
        Self(())
    }

    pub(crate) fn apply(&self) {}

    pub(crate) fn during<R>(&self, code: impl FnOnce() -> R) -> R {
        code()
    }
}
