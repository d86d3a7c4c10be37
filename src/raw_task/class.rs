//! The process's classes, and which of them a new task gets.
//!
//! A class is never freed, so a task needs only its number.

use std::cell::Cell;
use std::fmt;
use std::panic::Location;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Mutex, OnceLock, PoisonError, RwLock};

use super::class_rules::ClassRule;
use super::current;
use crate::sys::Critical;

/// The most that a process can have, the default one included.
pub(crate) const CLASSES: usize = 1024;

static TABLE: [OnceLock<Entry>; CLASSES] = [const { OnceLock::new() }; CLASSES];
/// Until the program makes a class, spawning looks at nothing else here.
static ARE_IN_USE: AtomicBool = AtomicBool::new(false);
static RULES: RwLock<Vec<ClassRule>> = RwLock::new(Vec::new());
static HAS_RULES: AtomicBool = AtomicBool::new(false);

thread_local! {
    /// That of the innermost scope that is being polled.
    static SCOPE: Cell<Option<ClassId>> = const { Cell::new(None) };
}

struct Entry {
    name: Box<str>,
    weight: u32,
    /// Zero for the runtime's.
    slow_polls_per_worker: AtomicUsize,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct ClassId(pub(super) u16);

impl ClassId {
    /// That of ordinary tasks.
    pub(crate) const DEFAULT: Self = Self(0);

    /// Returns `None` if there are too many.
    pub(crate) fn find_or_add(name: &str, weight: u32) -> Option<Self> {
        static ADDING: Mutex<()> = Mutex::new(());

        let _critical = Critical::enter();
        let _adding = ADDING.lock().unwrap_or_else(PoisonError::into_inner);
        ARE_IN_USE.store(true, Relaxed);
        let new = || Entry { name: name.into(), weight, slow_polls_per_worker: 0.into() };
        (0..CLASSES as u16).map(Self).find(|&id| {
            if id != Self::DEFAULT {
                TABLE[id.index()].get_or_init(new);
            }
            (id.name(), id.weight()) == (name, weight)
        })
    }

    #[inline]
    pub(crate) fn index(self) -> usize {
        self.0.into()
    }

    pub(crate) fn name(self) -> &'static str {
        TABLE[self.index()].get().map_or("default", |entry| &entry.name)
    }

    pub(crate) fn weight(self) -> u32 {
        TABLE[self.index()].get().map_or(100, |entry| entry.weight)
    }

    pub(crate) fn slow_polls_per_worker(self) -> Option<usize> {
        let count = TABLE[self.index()].get()?.slow_polls_per_worker.load(Relaxed);
        (count > 0).then_some(count)
    }

    /// Does nothing for the default class.
    pub(crate) fn set_slow_polls_per_worker(self, count: usize) {
        TABLE[self.index()]
            .get()
            .inspect(|entry| entry.slow_polls_per_worker.store(count, Relaxed));
    }

    /// The class of a task that is spawned at `site` now, unless the caller names one.
    #[inline(always)]
    pub(super) fn for_new_task(site: &Location<'_>) -> Self {
        if ARE_IN_USE.load(Relaxed) { Self::by_rule_or_parent(site) } else { Self::DEFAULT }
    }

    #[inline(never)]
    fn by_rule_or_parent(site: &Location<'_>) -> Self {
        let by_rule = || {
            let _critical = Critical::enter();
            let rules = RULES.read().unwrap_or_else(PoisonError::into_inner);
            rules.iter().find(|rule| rule.matches(site.file())).map(|rule| rule.class)
        };
        HAS_RULES.load(Relaxed).then(by_rule).flatten().unwrap_or_else(Self::current)
    }

    /// The class of the code that is running.
    pub(crate) fn current() -> Self {
        SCOPE.get().unwrap_or_else(current::own_class)
    }

    /// Runs `code` as part of a scope of this class.
    pub(crate) fn within<R>(self, code: impl FnOnce() -> R) -> R {
        struct Restore(Option<ClassId>);

        impl Drop for Restore {
            fn drop(&mut self) {
                SCOPE.set(self.0);
            }
        }

        let _restore = Restore(SCOPE.replace(Some(self)));
        code()
    }
}

/// Replaces the rules that give spawn sites their classes.
pub(crate) fn set_class_rules(rules: Vec<ClassRule>) {
    if !rules.is_empty() || HAS_RULES.load(Relaxed) {
        let _critical = Critical::enter();
        HAS_RULES.store(!rules.is_empty(), Relaxed);
        *RULES.write().unwrap_or_else(PoisonError::into_inner) = rules;
    }
}

/// A share of the CPU for some tasks, which holds even if they never yield.
///
/// While classes want more CPU than there is, each gets it in proportion to its weight. Any class may use
/// every idle core. Ordinary tasks are in the [default](Self::default) class, whose weight is 100, and a
/// task's children are in its class unless they name another. `docs/classes.md` says what holds on each
/// kind of runtime.
///
/// A class belongs to no one runtime, and is cheap to clone.
///
/// # Examples
/// ```
/// use unstall::task::Class;
///
/// # #[unstall::main] async fn main() {
/// let background = Class::new("compaction", 10);
/// let child = background.spawn(async { unstall::spawn(async { Class::current() }).await });
/// assert_eq!(child.await.unwrap().unwrap(), background);
/// # }
/// ```
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct Class(pub(crate) ClassId);

impl Class {
    /// Returns its name.
    pub fn name(&self) -> &str {
        self.0.name()
    }

    /// Returns its weight.
    pub fn weight(&self) -> u32 {
        self.0.weight()
    }

    /// Writes ` in class "name"`, unless it is the default one. The name is quoted and escaped.
    pub(crate) fn write_suffix(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0 == ClassId::DEFAULT { Ok(()) } else { write!(f, " in class {:?}", self.name()) }
    }
}

impl fmt::Debug for Class {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Class").field("name", &self.name()).field("weight", &self.weight()).finish()
    }
}
