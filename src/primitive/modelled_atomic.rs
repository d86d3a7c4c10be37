//! Loom's atomics, with a gap in its search closed.
//!
//! Loom tries a write earlier only with respect to the *last* access to its atomic. If that is the
//! writer's own load, as in every compare-and-swap loop, it never tries the write before another
//! thread's load. So here each load leaves a mark, and a write touches the marks that later loads
//! have hidden. A mark orders no memory: it only tells loom that the order of the two matters.

use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard};

use loom::sync::Condvar;
use loom::sync::atomic as plain;
pub(crate) use loom::sync::atomic::{Ordering, fence};
use loom::thread::{self, ThreadId};

/// The last load of each thread since the last write, oldest first. A condition variable without
/// waiters is loom's cheapest object, and notifying it has no effect.
#[derive(Default)]
struct Marks(Mutex<Vec<(ThreadId, Arc<Condvar>)>>);

impl Marks {
    /// Threads take turns, so the lock is free unless `dealloc` has filled it with nonsense.
    fn list(&self) -> MutexGuard<'_, Vec<(ThreadId, Arc<Condvar>)>> {
        self.0.try_lock().unwrap_or_else(|_| panic!("an atomic was used after it had been freed"))
    }

    fn before_load(&self) {
        let own = (thread::current().id(), Arc::new(Condvar::new()));
        own.1.notify_one();
        let mut marks = self.list();
        marks.retain(|mark| mark.0 != own.0);
        marks.push(own);
    }

    fn before_write(&self) {
        let mut hidden = self.list().clone();
        hidden.pop();
        hidden.retain(|mark| mark.0 != thread::current().id());
        hidden.iter().for_each(|mark| mark.1.notify_one());
    }

    fn after_write(&self) {
        self.list().clear();
    }
}

macro_rules! writes {
    ($(fn $name:ident($($argument:ident: $type:ty),*) -> $result:ty;)*) => {$(
        #[track_caller]
        pub(crate) fn $name(&self, $($argument: $type),*) -> $result {
            self.marks.before_write();
            let result = self.value.$name($($argument),*);
            self.marks.after_write();
            result
        }
    )*};
}

macro_rules! atomic {
    ($name:ident $(<$param:ident>)?, $value:ty $(, $operation:ident)*) => {
        pub(crate) struct $name$(<$param>)? {
            value: plain::$name$(<$param>)?,
            marks: Marks,
        }

        #[allow(dead_code, reason = "not every type needs every method")]
        impl$(<$param>)? $name$(<$param>)? {
            #[track_caller]
            pub(crate) fn new(value: $value) -> Self {
                Self { value: plain::$name::new(value), marks: Marks::default() }
            }

            #[track_caller]
            pub(crate) fn load(&self, order: Ordering) -> $value {
                self.marks.before_load();
                self.value.load(order)
            }

            writes! {
                fn store(value: $value, order: Ordering) -> ();
                fn swap(value: $value, order: Ordering) -> $value;
                fn compare_exchange(old: $value, new: $value, set: Ordering, fetch: Ordering)
                    -> Result<$value, $value>;
                fn compare_exchange_weak(old: $value, new: $value, set: Ordering, fetch: Ordering)
                    -> Result<$value, $value>;
                $(fn $operation(value: $value, order: Ordering) -> $value;)*
            }

            #[track_caller]
            pub(crate) fn fetch_update(
                &self,
                set: Ordering,
                fetch: Ordering,
                mut change: impl FnMut($value) -> Option<$value>,
            ) -> Result<$value, $value> {
                let mut old = self.load(fetch);
                while let Some(new) = change(old) {
                    match self.compare_exchange(old, new, set, fetch) {
                        Ok(old) => return Ok(old),
                        Err(now) => old = now,
                    }
                }
                Err(old)
            }
        }

        impl$(<$param>)? Default for $name$(<$param>)? {
            fn default() -> Self {
                Self::new(Default::default())
            }
        }

        impl$(<$param>)? fmt::Debug for $name$(<$param>)? {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.value.fmt(f)
            }
        }
    };
}

atomic!(AtomicPtr<T>, *mut T);
atomic!(AtomicBool, bool, fetch_and, fetch_or);
atomic!(AtomicU8, u8, fetch_add, fetch_and, fetch_or, fetch_sub);
atomic!(AtomicI32, i32, fetch_add);
atomic!(AtomicU32, u32, fetch_add, fetch_and, fetch_or, fetch_sub);
atomic!(AtomicU64, u64, fetch_add, fetch_and, fetch_max, fetch_or, fetch_sub);
atomic!(AtomicUsize, usize, fetch_add, fetch_and, fetch_max, fetch_or, fetch_sub);
atomic!(AtomicIsize, isize, fetch_add, fetch_sub);
