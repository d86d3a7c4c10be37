//! Where a task was spawned, its name and its class, in one word.

use std::fmt;
use std::panic::Location;
use std::ptr::NonNull;
use std::sync::Arc;

use super::ClassId;

/// Set in the address of a `Named`. Without it, the address is that of a `Location`.
const NAMED: usize = 1;
const _: () = assert!(align_of::<Location<'_>>() > NAMED && align_of::<Named>() > NAMED);

struct Named {
    location: &'static Location<'static>,
    name: Option<Box<str>>,
    class: ClassId,
}

pub(crate) struct Origin(NonNull<()>);

// SAFETY: it is either a `&'static Location` or an `Arc<Named>`, and both are `Send` and `Sync`.
unsafe impl Send for Origin {}
// SAFETY: as above.
unsafe impl Sync for Origin {}

impl Origin {
    /// With no name and no class.
    #[inline]
    pub(crate) fn at(location: &'static Location<'static>) -> Self {
        Self(NonNull::from(location).cast())
    }

    #[inline]
    #[track_caller]
    pub(crate) fn caller() -> Self {
        match ClassId::for_new_task(Location::caller()) {
            ClassId::DEFAULT => Self::at(Location::caller()),
            class => Self::caller_with(None, Some(class)),
        }
    }

    #[inline(never)]
    #[track_caller]
    pub(crate) fn caller_with(name: Option<&str>, class: Option<ClassId>) -> Self {
        let location = Location::caller();
        let class = class.unwrap_or_else(|| ClassId::for_new_task(location));
        if name.is_none() && class == ClassId::DEFAULT {
            return Self::at(location);
        }
        let named = Arc::into_raw(Arc::new(Named { location, name: name.map(Box::from), class }));
        // SAFETY: an `Arc` is not at address zero.
        Self(unsafe { NonNull::new_unchecked(named.cast_mut()) }.map_addr(|at| at | NAMED).cast())
    }

    #[inline]
    fn named(&self) -> Option<*const Named> {
        let address = self.0.as_ptr().cast_const();
        (address.addr() & NAMED != 0).then(|| address.map_addr(|at| at & !NAMED).cast())
    }

    #[inline]
    pub(crate) fn location(&self) -> &'static Location<'static> {
        // SAFETY: the tag tells the two apart, and we hold a reference to a `Named`.
        unsafe { self.named().map_or_else(|| self.0.cast().as_ref(), |named| (*named).location) }
    }

    pub(crate) fn name(&self) -> Option<&str> {
        // SAFETY: we hold a reference to it.
        self.named().and_then(|named| unsafe { &*named }.name.as_deref())
    }

    /// The task's own, outside any scope.
    #[inline]
    pub(crate) fn class(&self) -> ClassId {
        // SAFETY: we hold a reference to it.
        self.named().map_or(ClassId::DEFAULT, |named| unsafe { &*named }.class)
    }
}

impl Clone for Origin {
    fn clone(&self) -> Self {
        // SAFETY: the address is from `Arc::into_raw`, and we hold a reference.
        self.named().into_iter().for_each(|named| unsafe { Arc::increment_strong_count(named) });
        Self(self.0)
    }
}

impl Drop for Origin {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: the address is from `Arc::into_raw`, and we give up our reference.
        self.named().into_iter().for_each(|named| unsafe { Arc::decrement_strong_count(named) });
    }
}

/// The name is quoted and escaped, so it cannot pass for anything else.
impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(name) = self.name() {
            write!(f, "{name:?} ")?;
        }
        write!(f, "spawned at {}", self.location())
    }
}

impl fmt::Debug for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
