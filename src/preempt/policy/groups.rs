//! The table of groups. A spawn site enters it with its first poll that runs without a worker.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use super::Group;
use crate::primitive::MODEL;
use crate::raw_task::{PollKind, Runnable};

pub(crate) const GROUPS: usize = if MODEL { 1 } else { 512 };

/// The entries that a site may take. If all belong to others, it shares the group of the first.
const CHOICES: usize = 8;

/// An entry never changes its site, and a group is ready for use before it has one. So a site's number
/// publishes nothing, and needs no ordering.
pub(crate) struct Groups {
    /// Each entry's site plus one, or zero.
    sites: Box<[AtomicU32]>,
    groups: Box<[Group]>,
}

impl Groups {
    pub(crate) fn new() -> Self {
        let sites = (0..GROUPS).map(|_| AtomicU32::new(0)).collect();
        Self { sites, groups: (0..GROUPS).map(Group::new).collect() }
    }

    pub(crate) fn get(&self, index: usize) -> &Group {
        &self.groups[index]
    }

    /// The groups that are in use.
    pub(crate) fn iter(&self) -> impl Iterator<Item = &Group> {
        let entries = self.sites.iter().zip(&self.groups);
        entries.filter(|(site, _)| site.load(Relaxed) != 0).map(|(_, group)| group)
    }

    /// Returns the tasks that wait. No more will.
    pub(crate) fn close(&self) -> impl Iterator<Item = Runnable> {
        self.groups.iter().flat_map(Group::close)
    }

    #[inline]
    pub(crate) fn find(&self, kind: PollKind) -> Option<&Group> {
        self.search(kind, |entry, _| entry.load(Relaxed))
    }

    /// Never allocates.
    pub(crate) fn find_or_add(&self, kind: PollKind) -> &Group {
        let claim = |entry: &AtomicU32, own| {
            entry.compare_exchange(0, own, Relaxed, Relaxed).err().unwrap_or(own)
        };
        self.find(kind).or_else(|| self.search(kind, claim)).expect("no claimed entry is empty")
    }

    #[inline]
    fn search(&self, kind: PollKind, read: impl Fn(&AtomicU32, u32) -> u32) -> Option<&Group> {
        let (first, own) = (usize::from(kind.site()), u32::from(kind.site()) + 1);
        for index in (first..first + CHOICES).map(|index| index % GROUPS) {
            match read(&self.sites[index], own) {
                0 => return None,
                site if site == own => return Some(self.get(index)),
                _ => {}
            }
        }
        Some(self.get(first % GROUPS))
    }
}
