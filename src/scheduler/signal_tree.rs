//! The signal tree: the ready set that all workers share. It has no lock, and cannot overflow.
//!
//! Every task owns a slot, which holds its address. To queue the task is to set the slot's bit.
//!
//! ```text
//! occupancy mask    one bit per partition
//! summary           one bit per leaf of a partition   (a few words per partition)
//! leaf              one bit per signal word
//! signal word       one bit per slot                  (with its 64 slots: a group)
//! ```
//!
//! Consecutive groups belong to consecutive partitions, so even a few hundred tasks spread over
//! many. There are always 64, and a worker's own are those that equal its index modulo the worker
//! count. That is only a preference, so a resize moves nothing and can strand nothing.
//!
//! A taker gets the group that has been ready for longest. Tasks that are spawned together share a group,
//! so they run in about that order.
//!
//! Memory comes in pages of one group per partition, and in blocks of one leaf per partition. A
//! page's number is therefore also the position of its groups within their partitions.

use std::ptr::{self, NonNull};
use std::sync::OnceLock;

use crossbeam_utils::CachePadded;

use super::arrivals::{Arrivals, Stamp};
use super::bitmap::{Cleared, Signals, Summary};
use crate::primitive::atomic::AtomicPtr;
use crate::primitive::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::primitive::{MODEL, ones, thread};
use crate::raw_task::{Header, Runnable, TaskRef};
use crate::sys::Critical;

/// The bits in use per word, at every level.
pub(super) const GROUP: usize = if MODEL { 2 } else { 64 };
pub(super) const PARTITIONS: usize = GROUP;
const SUMMARY_WORDS: usize = if MODEL { 1 } else { 15 };
const BLOCKS: usize = SUMMARY_WORDS * GROUP;
/// Room for 251 million tasks.
pub(super) const MAX_PAGES: usize = BLOCKS * GROUP;

/// Set in a slot's address while a scan takes a reference to its task.
const PINNED: usize = 1;

#[repr(align(64))]
struct Group {
    tasks: [AtomicPtr<Header>; GROUP],
    ready: Signals,
}

struct Block {
    leaves: [CachePadded<Summary>; PARTITIONS],
    /// For each leaf, those of its groups, side by side since a search reads them all.
    stamps: Box<[[Stamp; GROUP]]>,
    pages: [OnceLock<Box<[Group]>>; GROUP],
}

pub(super) struct SignalTree {
    occupancy: CachePadded<Summary>,
    summaries: Box<[CachePadded<[Summary; SUMMARY_WORDS]>]>,
    arrivals: CachePadded<Arrivals>,
    /// For each partition, that of its oldest group.
    stamps: CachePadded<[Stamp; PARTITIONS]>,
    blocks: Box<[OnceLock<Box<Block>>]>,
}

/// The address of one group.
#[derive(Clone, Copy)]
struct Place {
    page: usize,
    partition: usize,
}

impl Place {
    #[inline]
    fn of(slot: u32) -> Self {
        let group = slot as usize / GROUP;
        Self { page: group / PARTITIONS, partition: group % PARTITIONS }
    }

    fn block(self) -> usize {
        self.page / GROUP
    }
}

/// A slot was pinned, or has changed.
struct Contended;

#[cold]
fn wait_for_scan(found: *mut Header, task: *mut Header) {
    assert_eq!(found.addr(), task.addr() | PINNED, "a task is in its own slot");
    thread::yield_now();
}

/// What one visit to the tree found.
pub(super) struct Found<'a> {
    group: &'a Group,
    ready: u64,
}

impl SignalTree {
    pub(super) fn new() -> Self {
        Self {
            occupancy: CachePadded::default(),
            summaries: (0..PARTITIONS).map(|_| CachePadded::default()).collect(),
            arrivals: CachePadded::default(),
            stamps: CachePadded::new(std::array::from_fn(|_| Stamp::default())),
            blocks: (0..BLOCKS).map(|_| OnceLock::new()).collect(),
        }
    }

    /// Adds a page, whose slots may be used from then on.
    pub(super) fn grow(&self, page: usize) {
        let block = self.blocks[page / GROUP].get_or_init(|| {
            let leaves = std::array::from_fn(|_| CachePadded::default());
            let stamps =
                (0..PARTITIONS).map(|_| std::array::from_fn(|_| Stamp::default())).collect();
            Box::new(Block { leaves, stamps, pages: [const { OnceLock::new() }; GROUP] })
        });
        block.pages[page % GROUP].get_or_init(|| {
            let tasks = || std::array::from_fn(|_| AtomicPtr::new(ptr::null_mut()));
            (0..PARTITIONS).map(|_| Group { tasks: tasks(), ready: Signals::default() }).collect()
        });
    }

    #[inline]
    fn block(&self, block: usize) -> &Block {
        self.blocks[block].get().expect("a slot in use has its block")
    }

    #[inline]
    fn group(&self, at: Place) -> &Group {
        let page = self.block(at.block()).pages[at.page % GROUP].get();
        &page.expect("a slot in use has its page")[at.partition]
    }

    #[inline]
    fn slot(&self, slot: u32) -> &AtomicPtr<Header> {
        &self.group(Place::of(slot)).tasks[slot as usize % GROUP]
    }

    /// # Safety
    /// The slot is free, and [`Self::vacate`] is called before the task completes.
    #[inline]
    pub(super) unsafe fn occupy(&self, slot: u32, task: &Runnable) {
        task.set_slot(slot);
        self.slot(slot).store(task.as_raw().as_ptr(), Release);
    }

    /// Empties the slot of a task that is about to complete.
    #[inline(always)]
    pub(super) fn vacate(&self, task: &Runnable) {
        let (slot, address) = (self.slot(task.slot()), task.as_raw().as_ptr());
        // A scan pins a slot for two instructions, and cannot be suspended in between.
        while let Err(found) = slot.compare_exchange(address, ptr::null_mut(), Acquire, Relaxed) {
            wait_for_scan(found, address);
        }
    }

    /// Returns the task in a slot of an existing page.
    pub(super) fn task_in(&self, slot: u32) -> Option<TaskRef> {
        loop {
            // SAFETY: a task is alive while it is pinned.
            match self.with_pinned(slot, |task| unsafe { TaskRef::retain(task) }) {
                Ok(task) => return task,
                Err(Contended) => thread::yield_now(),
            }
        }
    }

    /// False too if another thread is at the slot.
    pub(super) fn is_cancelled(&self, slot: u32) -> bool {
        // SAFETY: a task is alive while it is pinned.
        let read = |task: NonNull<Header>| unsafe { task.as_ref() }.is_cancelled();
        matches!(self.with_pinned(slot, read), Ok(Some(true)))
    }

    /// A task cannot leave a pinned slot, so it is not complete, and the runtime's reference keeps it alive.
    fn with_pinned<R>(
        &self,
        slot: u32,
        read: impl FnOnce(NonNull<Header>) -> R,
    ) -> Result<Option<R>, Contended> {
        let slot = self.slot(slot);
        let seen = slot.load(Relaxed);
        let pinned = seen.map_addr(|address| address | PINNED);
        if seen.is_null() || seen == pinned {
            return if seen.is_null() { Ok(None) } else { Err(Contended) };
        }
        let _critical = Critical::enter();
        // The address may be that of a newer task by now, so the one to use is the swap's.
        let task = slot.compare_exchange(seen, pinned, Acquire, Relaxed).or(Err(Contended))?;
        let result = NonNull::new(task).map(read);
        slot.store(task, Release);
        Ok(result)
    }

    /// Queues a task.
    ///
    /// # Safety
    /// The task occupies a slot of this tree.
    #[inline]
    pub(super) unsafe fn push(&self, task: Runnable) {
        let (at, bit) = (Place::of(task.slot()), task.slot() as usize % GROUP);
        if self.group(at).ready.set(bit) {
            self.block(at.block()).stamps[at.partition][at.page % GROUP].set(self.arrivals.add());
            if self.leaf(at).set(at.page % GROUP) {
                self.announce_leaf(at);
            }
        }
    }

    fn leaf(&self, at: Place) -> &Summary {
        &self.block(at.block()).leaves[at.partition]
    }

    fn summary(&self, at: Place) -> &Summary {
        &self.summaries[at.partition][at.block() / GROUP]
    }

    fn announce_leaf(&self, at: Place) {
        if self.summary(at).set(at.block() % GROUP) {
            if self.occupancy() & 1 << at.partition == 0 {
                self.stamps[at.partition].set(self.arrivals.count());
            }
            self.occupancy.set(at.partition);
        }
    }

    /// The partitions that may have ready tasks.
    #[inline]
    pub(super) fn occupancy(&self) -> u64 {
        self.occupancy.load()
    }

    /// Counts the ready tasks.
    pub(super) fn len(&self) -> usize {
        let blocks = self.blocks.iter().map_while(OnceLock::get).zip(0..);
        let leaves = blocks.flat_map(|(block, number)| {
            ones(self.occupancy())
                .map(move |partition| (number, partition, &block.leaves[partition]))
        });
        let groups = leaves.flat_map(|(block, partition, leaf)| {
            ones(leaf.load()).map(move |bit| Place { page: block * GROUP + bit, partition })
        });
        groups.map(|at| self.group(at).ready.load().count_ones() as usize).sum()
    }

    /// Takes the ready tasks of the oldest group in the partitions of `among`.
    ///
    /// While it clears summaries, other tasks may be hidden for a moment. So after any call that
    /// found the tree occupied, the caller must look at the occupancy again on behalf of others.
    pub(super) fn take(&self, among: u64) -> Option<Found<'_>> {
        loop {
            let (occupied, count) = (self.occupancy() & among, self.arrivals.count());
            let partition = ones(occupied).max_by_key(|&it| self.stamps[it].age(count))?;
            let Some(at) = self.choose_group(partition, count) else {
                self.clear_partition(partition);
                continue;
            };
            let group = self.group(at);
            let ready = group.ready.take();
            self.clear_group(at);
            if ready != 0 {
                return Some(Found { group, ready });
            }
        }
    }

    /// The oldest group that a partition's leaves show as ready. The partition gets the next one's stamp.
    fn choose_group(&self, partition: usize, count: u32) -> Option<Place> {
        let words = self.summaries[partition].iter().enumerate();
        let blocks = words.flat_map(|(n, word)| ones(word.load()).map(move |bit| n * GROUP + bit));
        let (mut oldest, mut next) = (None, None);
        for block in blocks {
            let start = Place { page: block * GROUP, partition };
            let (leaf, stamps) = (self.leaf(start).load(), &self.block(block).stamps[partition]);
            if leaf == 0 {
                self.clear_leaf(start);
            }
            for bit in ones(leaf) {
                let found = Some((stamps[bit].age(count), start.page + bit));
                (oldest, next) = (oldest.max(found), next.max(oldest.min(found)));
            }
        }
        if let Some((age, _)) = next {
            self.stamps[partition].set(count.wrapping_sub(age as u32));
        }
        oldest.map(|(_, page)| Place { page, partition })
    }

    fn clear_group(&self, at: Place) {
        match self.leaf(at).clear_unless(at.page % GROUP, || self.group(at).ready.load() != 0) {
            Cleared::Last => self.clear_leaf(at),
            Cleared::Restored { was_empty: true } => self.announce_leaf(at),
            _ => {}
        }
    }

    fn clear_leaf(&self, at: Place) {
        match self.summary(at).clear_unless(at.block() % GROUP, || self.leaf(at).load() != 0) {
            Cleared::Last => self.clear_partition(at.partition),
            Cleared::Restored { was_empty: true } => drop(self.occupancy.set(at.partition)),
            _ => {}
        }
    }

    fn clear_partition(&self, partition: usize) {
        let summary = &self.summaries[partition];
        let occupied = || summary.iter().any(|word| word.load() != 0);
        let _nothing_above = self.occupancy.clear_unless(partition, occupied);
    }
}

impl Iterator for Found<'_> {
    type Item = Runnable;

    #[inline]
    fn next(&mut self) -> Option<Runnable> {
        let bit = ones(self.ready).next()?;
        self.ready &= self.ready - 1;
        let task = self.group.tasks[bit].load(Relaxed).map_addr(|address| address & !PINNED);
        // SAFETY: the bit held the permit of the task in its slot, and taking it acquired the
        // slot's content. The task cannot leave the slot while we have that permit.
        Some(unsafe { Runnable::from_raw(NonNull::new_unchecked(task)) })
    }
}
