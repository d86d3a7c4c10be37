//! The table of groups. A spawn site enters it with its first poll that runs without a worker, and a class
//! with its first poll.

use std::sync::OnceLock;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use super::Group;
use crate::primitive::atomic::AtomicUsize;
use crate::primitive::atomic::Ordering::{Acquire, Release};
use crate::primitive::{MODEL, Mutex};
use crate::raw_task::{CLASSES, ClassId, PollKind, Runnable};

/// The groups of spawn sites, which those of the classes follow.
const SITES: usize = if MODEL { 1 } else { 512 };
pub(crate) const GROUPS: usize = SITES + CLASSES;

/// The entries that a site may take. If all belong to others, it shares the group of the first.
const CHOICES: usize = 8;

/// An entry never changes its site, and a group is ready for use before it has one. So a site's number
/// publishes nothing, and needs no ordering.
pub(crate) struct Groups {
    /// Each entry's site plus one, or zero.
    sites: Box<[AtomicU32]>,
    groups: Box<[Group]>,
    /// By class, and one more than the highest that has its group.
    of_classes: OnceLock<Box<[OnceLock<Box<Group>>]>>,
    classes: AtomicUsize,
    /// Held while a class's group is added.
    is_closed: Mutex<bool>,
}

impl Groups {
    pub(crate) fn new() -> Self {
        let sites = (0..SITES).map(|_| AtomicU32::new(0)).collect();
        let groups = (0..SITES).map(|index| Group::new(index, ClassId::DEFAULT)).collect();
        let (of_classes, classes, is_closed) =
            (OnceLock::new(), AtomicUsize::new(0), Mutex::default());
        Self { sites, groups, of_classes, classes, is_closed }
    }

    pub(crate) fn get(&self, index: usize) -> &Group {
        let of_class = || self.of_class(index - SITES).expect("a group in use has been added");
        self.groups.get(index).unwrap_or_else(of_class)
    }

    fn of_class(&self, class: usize) -> Option<&Group> {
        self.of_classes.get()?[class].get().map(|group| &**group)
    }

    fn all_of_classes(&self) -> impl Iterator<Item = &Group> {
        (0..self.classes.load(Acquire)).filter_map(|class| self.of_class(class))
    }

    #[cold]
    fn add_class(&self, class: ClassId) -> &Group {
        let is_closed = self.is_closed.lock();
        let table = self.of_classes.get_or_init(|| (0..CLASSES).map(|_| OnceLock::new()).collect());
        self.classes.fetch_max(class.index() + 1, Release);
        table[class.index()].get_or_init(|| {
            let group = Box::new(Group::new(SITES + class.index(), class));
            is_closed.then(|| group.close());
            group
        })
    }

    /// The groups that are in use.
    pub(crate) fn iter(&self) -> impl Iterator<Item = &Group> {
        let entries = self.sites.iter().zip(&self.groups);
        let of_sites = entries.filter(|(site, _)| site.load(Relaxed) != 0).map(|(_, group)| group);
        of_sites.chain(self.all_of_classes())
    }

    pub(crate) fn of(&self, class: ClassId) -> impl Iterator<Item = &Group> {
        let of_sites =
            self.iter().take_while(move |it| class == ClassId::DEFAULT && it.class == class);
        of_sites.chain(self.of_class(class.index()))
    }

    /// Returns the tasks that wait. No more will.
    pub(crate) fn close(&self) -> impl Iterator<Item = Runnable> {
        *self.is_closed.lock() = true;
        self.groups.iter().chain(self.all_of_classes()).flat_map(Group::close)
    }

    #[inline]
    pub(crate) fn find(&self, kind: PollKind) -> Option<&Group> {
        match kind.class() {
            ClassId::DEFAULT => self.search(kind, |entry, _| entry.load(Relaxed)),
            class => self.of_class(class.index()),
        }
    }

    /// Allocates only for a class that has had no poll.
    pub(crate) fn find_or_add(&self, kind: PollKind) -> &Group {
        let claim = |entry: &AtomicU32, own| {
            entry.compare_exchange(0, own, Relaxed, Relaxed).err().unwrap_or(own)
        };
        self.find(kind).unwrap_or_else(|| match kind.class() {
            ClassId::DEFAULT => self.search(kind, claim).expect("no claimed entry is empty"),
            class => self.add_class(class),
        })
    }

    #[inline]
    fn search(&self, kind: PollKind, read: impl Fn(&AtomicU32, u32) -> u32) -> Option<&Group> {
        let (first, own) = (usize::from(kind.site()), u32::from(kind.site()) + 1);
        for index in (first..first + CHOICES).map(|index| index % SITES) {
            match read(&self.sites[index], own) {
                0 => return None,
                site if site == own => return Some(self.get(index)),
                _ => {}
            }
        }
        Some(self.get(first % SITES))
    }
}
