//! A set of small numbers that threads share, so that nobody has to visit every worker to find a few.

use crossbeam_utils::CachePadded;

use super::atomic::AtomicU64;
use super::atomic::Ordering::{AcqRel, Acquire};

const BITS: usize = u64::BITS as usize;

/// Its readers say up to which `end` the numbers are in use, and read no further.
#[derive(Debug)]
pub(crate) struct IndexSet(Box<[CachePadded<AtomicU64>]>);

impl IndexSet {
    pub(crate) fn new(capacity: usize) -> Self {
        Self((0..capacity.div_ceil(BITS)).map(|_| CachePadded::default()).collect())
    }

    #[inline]
    pub(crate) fn contains(&self, index: usize) -> bool {
        self.0[index / BITS].load(Acquire) & 1 << (index % BITS) != 0
    }

    pub(crate) fn insert(&self, index: usize) {
        self.0[index / BITS].fetch_or(1 << (index % BITS), AcqRel);
    }

    pub(crate) fn remove(&self, index: usize) {
        self.0[index / BITS].fetch_and(!(1 << (index % BITS)), AcqRel);
    }

    #[inline]
    fn words(&self, end: usize) -> &[CachePadded<AtomicU64>] {
        &self.0[..end.div_ceil(BITS)]
    }

    pub(crate) fn is_empty(&self, end: usize) -> bool {
        self.words(end).iter().all(|word| word.load(Acquire) == 0)
    }

    /// The members below `end`: first those from `start` on, and then the others.
    #[inline]
    pub(crate) fn iter(&self, start: usize, end: usize) -> impl Iterator<Item = usize> {
        let (words, start) = (self.words(end), if start < end { start } else { 0 });
        let (mut at, mut words_left) = (start / BITS, words.len().saturating_sub(1));
        let first = words.get(at).map_or(0, |word| word.load(Acquire));
        let mut before_start = first & !(u64::MAX << (start % BITS));
        let mut word = first & !before_start;
        let next = move || {
            while word == 0 {
                if words_left == 0 && before_start == 0 {
                    return None;
                }
                at = if at + 1 == words.len() { 0 } else { at + 1 };
                word = match words_left {
                    0 => std::mem::take(&mut before_start),
                    _ => words[at].load(Acquire),
                };
                words_left = words_left.saturating_sub(1);
            }
            let bit = word.trailing_zeros() as usize;
            word &= word - 1;
            Some(at * BITS + bit)
        };
        std::iter::from_fn(next).filter(move |&index| index < end)
    }
}

/// The positions of the set bits, from the lowest.
pub(crate) fn ones(mut word: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let bit = (word != 0).then(|| word.trailing_zeros() as usize);
        word &= word.wrapping_sub(1);
        bit
    })
}

#[cfg(all(test, not(unstall_loom)))]
mod tests {
    use super::*;

    #[test]
    fn each_member_comes_once_from_any_start() {
        let (set, members) = (IndexSet::new(300), [0, 5, 63, 64, 130, 191, 192, 299]);
        assert!(set.is_empty(300));
        members.into_iter().chain([7]).for_each(|index| set.insert(index));
        set.remove(7);
        assert!(set.contains(130) && !set.contains(7) && !set.is_empty(1));
        for end in [0, 1, 6, 64, 65, 192, 300] {
            for start in 0..=end {
                let mut expected: Vec<_> = members.into_iter().filter(|&it| it < end).collect();
                expected.sort_by_key(|&it| it < start);
                assert_eq!(set.iter(start, end).collect::<Vec<_>>(), expected, "{start}..{end}");
            }
        }
    }
}
