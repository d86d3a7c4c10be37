//! Memory for tasks that is set aside in advance, in slots of one size.
//!
//! A slot is free again when the last reference to its task is gone. That may be a waker on another
//! thread, long after the runtime. So there are two ways back: a plain list for the thread that is
//! running the runtime, and a lock-free stack for everybody else. When the runtime ends it closes
//! the stack, and the last slot to come back after that frees the memory.

use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::ptr::{self, NonNull};
use std::{fmt, io};

use crate::primitive::alloc::{self, Layout};
use crate::primitive::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::primitive::atomic::{AtomicIsize, AtomicPtr};
use crate::primitive::{UnsafeCell, per_thread};
use crate::raw_task::{HEADER_BYTES, JoinHandle, NewTask, Origin, Storage, layout_of};

/// Every task starts a cache line.
const ALIGN: usize = 64;
/// The word in front of each slot, which points to its slab.
const PREFIX: usize = size_of::<*const Shared>();
/// The least room for a future: its place must also hold a `JoinError`.
const LEAST_ROOM: usize = 32;

#[derive(Clone, Copy, Debug)]
pub(crate) struct SlabConfig {
    pub(crate) slot_bytes: usize,
    pub(crate) slots_per_chunk: usize,
    pub(crate) grows: bool,
}

/// The start of a slot that is free.
struct Free {
    next: *mut Free,
}

/// In place of the stack, once the runtime has ended.
const CLOSED: *mut Free = ptr::dangling_mut();

struct Shared {
    config: SlabConfig,
    stride: usize,
    chunk: Layout,
    /// Touched only by the slab's own thread, and by whoever frees the slab.
    own: UnsafeCell<Own>,
    returned: AtomicPtr<Free>,
    /// Slots that were out when the stack closed, less those that have come back since. The
    /// additions and subtractions come in any order, and only the last makes it zero.
    stragglers: AtomicIsize,
}

struct Own {
    free: *mut Free,
    /// Slots that are not in `free`.
    out: usize,
    chunks: Vec<NonNull<u8>>,
}

per_thread! {
    /// The slab of the runtime that this thread is running, within `Slab::enter`.
    static CURRENT: Cell<*const Shared> = Cell::new(ptr::null());
}

/// The owner's handle. It stays on its thread.
#[derive(Debug)]
pub(crate) struct Slab(NonNull<Shared>);

/// One slot, reserved and empty.
#[derive(Debug)]
pub(crate) struct SlabSlot(NonNull<u8>);

/// Why there is no slot.
#[derive(Debug)]
pub(crate) enum NoSlot {
    NoSlab,
    Full(SlabConfig),
}

impl fmt::Display for NoSlot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoSlab => f.write_str(
                "there is no slab here; call this within `block_on` of a `LocalRuntime` \
                 that was built with `slab_bounded` or `slab_unbounded`",
            ),
            Self::Full(config) => write!(
                f,
                "the slab is full, with {} slots; give it more, or use `try_claim_slab`. \
                 A task keeps its slot until its `JoinHandle` and wakers are dropped too",
                config.slots_per_chunk
            ),
        }
    }
}

impl Slab {
    pub(crate) fn new(config: SlabConfig) -> io::Result<Self> {
        let too_large = || {
            let SlabConfig { slot_bytes, slots_per_chunk, .. } = config;
            let message =
                format!("no memory for {slots_per_chunk} slab slots of {slot_bytes} bytes");
            io::Error::new(io::ErrorKind::OutOfMemory, message)
        };
        let sizes = || {
            let slot = config.slot_bytes.max(LEAST_ROOM).checked_add(HEADER_BYTES + PREFIX)?;
            let stride = slot.checked_next_multiple_of(ALIGN)?;
            let bytes = stride.checked_mul(config.slots_per_chunk)?.checked_add(ALIGN)?;
            Some((stride, Layout::from_size_align(bytes, ALIGN).ok()?))
        };
        let (stride, chunk) = sizes().ok_or_else(too_large)?;
        let slab = Self(NonNull::from(Box::leak(Box::new(Shared {
            config,
            stride,
            chunk,
            own: UnsafeCell::new(Own { free: ptr::null_mut(), out: 0, chunks: Vec::new() }),
            returned: AtomicPtr::new(ptr::null_mut()),
            stragglers: AtomicIsize::new(0),
        }))));
        // SAFETY: this is the slab's own thread.
        let grown = unsafe { with_own(slab.0, |own| own.grow(slab.0)) };
        if grown { Ok(slab) } else { Err(too_large()) }
    }

    /// Runs `code` with `slab`, or none, as this thread's slab.
    pub(crate) fn enter<R>(slab: Option<&Self>, code: impl FnOnce() -> R) -> R {
        struct Restore(*const Shared);

        impl Drop for Restore {
            fn drop(&mut self) {
                CURRENT.with(|current| current.set(self.0));
            }
        }

        let slab = slab.map_or(ptr::null(), |slab| slab.0.as_ptr().cast_const());
        let _restore = Restore(CURRENT.with(|current| current.replace(slab)));
        code()
    }

    /// Reserves a slot in this thread's slab.
    #[inline]
    pub(crate) fn claim() -> Result<SlabSlot, NoSlot> {
        let slab = NonNull::new(CURRENT.with(Cell::get).cast_mut()).ok_or(NoSlot::NoSlab)?;
        // SAFETY: a current slab is borrowed by `enter`, on its own thread. A slot in its list is
        // free, and starts with a link.
        unsafe {
            with_own(slab, |own| {
                if own.free.is_null() {
                    own.refill(slab);
                }
                let slot = NonNull::new(own.free).ok_or(NoSlot::Full(slab.as_ref().config))?;
                own.free = slot.as_ref().next;
                own.out += 1;
                Ok(SlabSlot(slot.cast()))
            })
        }
    }
}

/// # Safety
/// The slab is alive, and this is its own thread, or the only one that can still reach it.
#[inline]
unsafe fn with_own<R>(slab: NonNull<Shared>, access: impl FnOnce(&mut Own) -> R) -> R {
    // SAFETY: the caller vouches for the thread, and no `access` in this file calls back here.
    unsafe { slab.as_ref().own.with_mut(|own| access(&mut *own)) }
}

impl Own {
    /// # Safety
    /// `slot` is one of this slab's, and is unused.
    #[inline]
    unsafe fn push(&mut self, slot: *mut Free) {
        // SAFETY: a slot is aligned, and larger than a link.
        unsafe { slot.write(Free { next: self.free }) };
        self.free = slot;
    }

    /// # Safety
    /// `stack` was taken from this slab's `returned`.
    unsafe fn take_back(&mut self, mut stack: *mut Free) {
        while !stack.is_null() {
            // SAFETY: the stack links free slots of this slab.
            unsafe {
                let next = (*stack).next;
                self.push(std::mem::replace(&mut stack, next));
            }
            self.out -= 1;
        }
    }

    /// # Safety
    /// `slab` is alive, and is this one.
    #[cold]
    unsafe fn refill(&mut self, slab: NonNull<Shared>) {
        // SAFETY: the caller vouches for the slab. It is in use, so its stack is open.
        unsafe {
            let shared = slab.as_ref();
            self.take_back(shared.returned.swap(ptr::null_mut(), Acquire));
            if self.free.is_null() && shared.config.grows && !self.grow(slab) {
                alloc::handle_alloc_error(shared.chunk);
            }
        }
    }

    /// Adds a chunk. Returns false if there is no memory.
    ///
    /// # Safety
    /// `slab` is alive, and is this one.
    unsafe fn grow(&mut self, slab: NonNull<Shared>) -> bool {
        // SAFETY: a chunk is one line, whose end is the first slot's prefix, and then the slots.
        unsafe {
            let Shared { config, stride, chunk: layout, .. } = *slab.as_ref();
            let Some(chunk) = NonNull::new(alloc::alloc(layout)) else { return false };
            // Touched now, so that no task meets a page fault.
            chunk.write_bytes(0, layout.size());
            self.chunks.push(chunk);
            for index in (0..config.slots_per_chunk).rev() {
                let slot = chunk.add(ALIGN + index * stride);
                slot.sub(PREFIX).cast().write(slab);
                self.push(slot.cast().as_ptr());
            }
        }
        true
    }
}

/// # Safety
/// `slot` is a slab's slot that is out, which keeps that slab alive.
#[inline]
unsafe fn slab_of(slot: NonNull<u8>) -> NonNull<Shared> {
    // SAFETY: `grow` wrote the prefix, and nothing else does.
    unsafe { slot.sub(PREFIX).cast().read() }
}

/// Counts stragglers, and frees the slab if none is left.
///
/// # Safety
/// The stack is closed, and the caller has yet to account for `change`.
unsafe fn settle(slab: NonNull<Shared>, change: isize) {
    // SAFETY: the slab lives until the count is settled, and then nobody else can reach it.
    unsafe {
        if slab.as_ref().stragglers.fetch_add(change, AcqRel) + change == 0 {
            let layout = slab.as_ref().chunk;
            let chunks = with_own(slab, |own| std::mem::take(&mut own.chunks));
            chunks.into_iter().for_each(|chunk| alloc::dealloc(chunk.as_ptr(), layout));
            drop(Box::from_raw(slab.as_ptr()));
        }
    }
}

impl Storage for Slab {
    const IS_SCARCE: bool = true;

    #[inline]
    unsafe fn free(slot: NonNull<u8>, _: Layout) {
        // SAFETY: the slot is out until it is in a list or counted, and we touch nothing after that.
        // If its slab is current, this is that slab's own thread.
        unsafe {
            let (slab, slot) = (slab_of(slot), slot.cast::<Free>().as_ptr());
            if ptr::eq(CURRENT.with(Cell::get), slab.as_ptr()) {
                return with_own(slab, |own| {
                    own.push(slot);
                    own.out -= 1;
                });
            }
            let mut next = slab.as_ref().returned.load(Relaxed);
            while next != CLOSED {
                slot.write(Free { next });
                match slab.as_ref().returned.compare_exchange(next, slot, Release, Relaxed) {
                    Ok(_) => return,
                    Err(now) => next = now,
                }
            }
            settle(slab, -1);
        }
    }
}

impl Drop for Slab {
    fn drop(&mut self) {
        // SAFETY: this is the slab's own thread, and it settles its own account last.
        unsafe {
            let out = with_own(self.0, |own| {
                own.take_back(self.0.as_ref().returned.swap(CLOSED, Acquire));
                own.out
            });
            settle(self.0, out as isize);
        }
    }
}

impl SlabSlot {
    /// Builds a task in the slot.
    ///
    /// # Panics
    /// If the future does not fit.
    #[inline]
    #[track_caller]
    pub(crate) fn fill<F>(self, future: F, origin: Origin) -> (NewTask, JoinHandle<F::Output>)
    where
        F: Future + 'static,
    {
        // SAFETY: the slot is out, so its slab is alive, and the configuration never changes.
        let room = unsafe { slab_of(self.0).as_ref() }.config.slot_bytes;
        let (needed, align) = (layout_of::<F>().size() - HEADER_BYTES, layout_of::<F>().align());
        assert!(
            needed <= room.max(LEAST_ROOM),
            "this future needs {needed} bytes, but the slab's slots hold {room}; \
             raise `slot_bytes`, or use `spawn_local`"
        );
        assert!(
            align <= ALIGN,
            "this future is aligned to {align} bytes, but slab slots only to {ALIGN}; \
             box the aligned value, or use `spawn_local`"
        );
        // SAFETY: the slot is ours, fits the task, and is freed by the task from now on.
        unsafe { NewTask::new_in::<F, Slab>(ManuallyDrop::new(self).0, future, origin) }
    }
}

impl Drop for SlabSlot {
    fn drop(&mut self) {
        // SAFETY: the slot is ours, and is empty.
        unsafe { Slab::free(self.0, Layout::new::<Free>()) }
    }
}
