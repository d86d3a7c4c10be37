//! The two kinds of word in the signal tree. They are different types, so that neither can be
//! cleared in place of the other.
//!
//! # The summary protocol
//!
//! A summary bit may be set over an empty word, but never stays clear over one that is not.
//!
//! - A producer sets its bit. If the word was empty, it goes on to the summary above.
//! - A consumer that finds a word empty clears the summary bit, **then looks at the word again**,
//!   and if something has come, sets the bit again as a producer would.
//!
//! Both change the summary by read-modify-write. If the producer's comes first, the consumer's
//! acquires it, and the second look sees the producer's bit. If it comes second, it sets the bit.

use crate::primitive::atomic::AtomicU64;
use crate::primitive::atomic::Ordering::{AcqRel, Acquire};

/// One bit per task. A set bit holds that task's permit.
#[derive(Debug, Default)]
pub(super) struct Signals(AtomicU64);

/// One bit per word below: a hint that the word is not empty.
#[derive(Debug, Default)]
pub(super) struct Summary(AtomicU64);

impl Signals {
    /// Returns whether the word was empty.
    #[inline]
    pub(super) fn set(&self, bit: usize) -> bool {
        self.0.fetch_or(1 << bit, AcqRel) == 0
    }

    pub(super) fn take(&self) -> u64 {
        self.0.swap(0, AcqRel)
    }

    pub(super) fn load(&self) -> u64 {
        self.0.load(Acquire)
    }
}

impl Summary {
    /// Returns whether the word was empty.
    pub(super) fn set(&self, bit: usize) -> bool {
        self.0.fetch_or(1 << bit, AcqRel) == 0
    }

    #[inline]
    pub(super) fn load(&self) -> u64 {
        self.0.load(Acquire)
    }

    /// Clears `bit`, unless the word below it turns out not to be empty.
    pub(super) fn clear_unless(&self, bit: usize, occupied: impl Fn() -> bool) -> Cleared {
        let rest = self.0.fetch_and(!(1 << bit), AcqRel) & !(1 << bit);
        match occupied() {
            true => Cleared::Restored { was_empty: self.set(bit) },
            false if rest == 0 => Cleared::Last,
            false => Cleared::OthersRemain,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub(super) enum Cleared {
    OthersRemain,
    /// The summary is empty now, so its own bit above can go.
    Last,
    /// If the summary was empty meanwhile, the bits above it may be gone, and must be set again.
    Restored {
        was_empty: bool,
    },
}
