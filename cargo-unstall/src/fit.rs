//! Finds a lock file that cargo accepts, with few of the user's locked versions moved.
//!
//! A crate that unstall raises may be too new for a locked crate that uses it, whose successor may
//! need a third one raised. Only cargo knows all such requirements, so it is asked: first with more
//! and more entries left out, until it finds a graph, and then with the old versions put back.

use anyhow::Result;

use crate::lockfile::{Id, Lockfile, Package};

/// `wanted` is `locked` with what unstall needs. `resolve` has cargo complete a lock file.
///
/// The error is that of the attempt with no version held, so it names a conflict among manifests.
pub fn fit(
    locked: &Lockfile,
    wanted: &Lockfile,
    mut resolve: impl FnMut(&Lockfile) -> Result<Lockfile>,
) -> Result<Lockfile> {
    if let Ok(lock) = resolve(wanted) {
        return Ok(lock);
    }
    let mut best = free_until_it_fits(locked, wanted, &mut resolve)?;
    let mut groups = vec![moved(locked, &best).map(|(old, _)| old).collect::<Vec<_>>()];
    while let Some(mut group) = groups.pop() {
        group.retain(|old| !best.contains(&old.id));
        if group.is_empty() {
            continue;
        }
        if let Ok(lock) = resolve(&with_restored(locked, &best, &group))
            && moved(locked, &lock).count() < moved(locked, &best).count()
        {
            best = lock;
        }
        if group.len() > 1 {
            let second = group.split_off(group.len() / 2);
            groups.extend([second, group]);
        }
    }
    Ok(best)
}

/// Leaves out the raised crates, then their users, and so on, and at last all from crates.io.
///
/// Going by steps keeps the entries that cargo would not choose again, such as yanked versions.
fn free_until_it_fits(
    locked: &Lockfile,
    wanted: &Lockfile,
    resolve: &mut impl FnMut(&Lockfile) -> Result<Lockfile>,
) -> Result<Lockfile> {
    let mut held = wanted.clone();
    let mut free = |is_freed: &dyn Fn(&Package) -> bool| {
        let freed = held.packages.extract_if(.., |p| p.id.is_from_crates_io() && is_freed(p));
        (freed.map(|package| package.id).collect::<Vec<Id>>(), held.clone())
    };
    let (mut freed, mut lock) = free(&|package| !locked.contains(&package.id));
    while !freed.is_empty() {
        if let Ok(lock) = resolve(&lock) {
            return Ok(lock);
        }
        (freed, lock) = free(&|package| package.dependencies.iter().any(|id| freed.contains(id)));
    }
    resolve(&free(&|_| true).1)
}

/// `lock` with the entries in `group` back in place, and the old entries that those may need.
fn with_restored(locked: &Lockfile, lock: &Lockfile, group: &[&Package]) -> Lockfile {
    let mut restored = lock.clone();
    for old in locked.packages.iter().filter(|old| old.id.is_from_crates_io()) {
        let current = successor(old, lock).map(|new| &new.id);
        if current.is_none() || group.iter().any(|chosen| chosen.id == old.id) {
            restored.replace(current, old.clone());
        }
    }
    restored
}

fn successor<'a>(old: &Package, after: &'a Lockfile) -> Option<&'a Package> {
    let same = after.packages.iter().find(|new| new.id == old.id);
    same.or_else(|| after.packages.iter().find(|new| new.id.is_compatible_with(&old.id)))
}

/// The entries of `before` that have another version in `after`, each with its successor.
pub fn moved<'a, 'b>(
    before: &'a Lockfile,
    after: &'b Lockfile,
) -> impl Iterator<Item = (&'a Package, &'b Package)> {
    let pairs = before.packages.iter().filter_map(|old| Some((old, successor(old, after)?)));
    pairs.filter(|(old, new)| old.id.version != new.id.version && old.id.name != "tokio")
}
