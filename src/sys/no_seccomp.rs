//! Stands in where no filter can make a system call fatal.

#[derive(Clone, Copy, Debug)]
pub(crate) struct Verdicts(());

impl Verdicts {
    pub(crate) fn of_this_thread() -> Self {
        Self(())
    }

    pub(crate) fn inherit(self) {}
}

#[derive(Debug)]
pub(crate) struct StatusFile(());

impl StatusFile {
    pub(crate) fn keep_open() -> Self {
        Self(())
    }
}

pub(crate) fn expect_change() {}

pub(crate) fn set_policy(_: super::FilterPolicy) {}

pub(crate) fn guess() -> Option<bool> {
    None
}

pub(crate) fn prepare(_hints: bool) {}

pub(crate) fn settle() {}
