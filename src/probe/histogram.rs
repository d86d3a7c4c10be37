//! The histograms of tokio's unstable API, whose buckets the user lays out.

use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;
use std::{error, fmt};

const MOST_PRECISION: u32 = 10;

pub(crate) fn nanos(time: Duration) -> u64 {
    time.as_nanos().try_into().unwrap_or(u64::MAX)
}

/// How the buckets of a histogram grow, for the deprecated settings.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum HistogramScale {
    /// All are equally wide.
    Linear,
    /// Each ends at twice the end of the one before.
    Log,
}

/// The buckets of a histogram. The last has no end.
#[derive(Clone, Debug)]
pub struct HistogramConfiguration {
    /// Where each but the first begins, in nanoseconds.
    starts: Vec<u64>,
}

impl HistogramConfiguration {
    /// Makes buckets of one width. There is always at least one.
    pub fn linear(bucket_width: Duration, num_buckets: usize) -> Self {
        let start = |bucket| nanos(bucket_width).saturating_mul(bucket);
        Self { starts: (1..num_buckets as u64).map(start).collect() }
    }

    /// Makes buckets whose widths are in proportion to their values.
    pub fn log(configuration: impl Into<LogHistogram>) -> Self {
        let log = configuration.into();
        Self { starts: (log.first..=log.last).map(|step| log.start_of(step)).collect() }
    }

    pub(crate) fn doubling(resolution: Duration, num_buckets: usize) -> Self {
        let first = nanos(resolution).checked_next_power_of_two().or(Some(u64::MAX));
        let starts = std::iter::successors(first, |start| Some(start.saturating_mul(2)));
        Self { starts: starts.take(num_buckets.saturating_sub(1)).collect() }
    }
}

/// Buckets that divide each doubling of the value into equal steps.
///
/// By default they reach from 100 ns to 60 s, and none is wider than a quarter of its start.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LogHistogram {
    /// A doubling has two to this power of steps.
    precision: u32,
    /// The steps at which the second bucket and the last begin.
    first: u64,
    last: u64,
}

impl LogHistogram {
    /// Begins with the default settings.
    pub fn builder() -> LogHistogramBuilder {
        LogHistogramBuilder::default()
    }

    /// Returns where the last bucket begins, in nanoseconds.
    pub fn max_value(&self) -> u64 {
        self.start_of(self.last)
    }

    fn start_of(&self, step: u64) -> u64 {
        let shift = (step >> self.precision).saturating_sub(1);
        let start = u128::from(step - (shift << self.precision)) << shift;
        start.try_into().unwrap_or(u64::MAX)
    }
}

impl Default for LogHistogram {
    fn default() -> Self {
        Self::builder().build()
    }
}

impl From<LogHistogramBuilder> for LogHistogram {
    fn from(builder: LogHistogramBuilder) -> Self {
        builder.build()
    }
}

/// The settings of a [`LogHistogram`].
#[derive(Clone, Copy, Debug)]
pub struct LogHistogramBuilder {
    precision: u32,
    least: Duration,
    most: Duration,
}

impl Default for LogHistogramBuilder {
    fn default() -> Self {
        Self { precision: 2, least: Duration::from_nanos(100), most: Duration::from_secs(60) }
    }
}

impl LogHistogramBuilder {
    /// Sets how wide a bucket may be, as a part of its start. Less than 1/1024 counts as that.
    ///
    /// # Panics
    /// Unless `max_error` is above 0 and below 1.
    #[track_caller]
    pub fn max_error(self, max_error: f64) -> Self {
        assert!(max_error > 0.0 && max_error < 1.0, "`max_error` must lie between 0 and 1");
        let fits = |&precision: &u32| 1.0 / f64::from(1 << precision) <= max_error;
        self.precision_exact((2..MOST_PRECISION).find(fits).unwrap_or(MOST_PRECISION))
    }

    /// Divides each doubling into two to the power of `p` buckets.
    ///
    /// # Panics
    /// If `p` is above 10.
    #[track_caller]
    pub fn precision_exact(self, p: u32) -> Self {
        assert!(
            p <= MOST_PRECISION,
            "a precision of {p} is too high; the most is {MOST_PRECISION}"
        );
        Self { precision: p, ..self }
    }

    /// Sets the time below which values need not be told apart.
    pub fn min_value(self, duration: Duration) -> Self {
        Self { least: duration, ..self }
    }

    /// Sets the time above which values need not be told apart.
    ///
    /// # Panics
    /// If `duration` is zero.
    #[track_caller]
    pub fn max_value(self, duration: Duration) -> Self {
        assert!(!duration.is_zero(), "`max_value` is zero; give the longest time that matters");
        Self { most: duration, ..self }
    }

    /// As [`build`](Self::build).
    ///
    /// # Errors
    /// If that takes more than `max_buckets`.
    pub fn max_buckets(
        &mut self,
        max_buckets: usize,
    ) -> Result<LogHistogram, InvalidHistogramConfiguration> {
        let log = self.build();
        let required_bucket_count = (log.last - log.first) as usize + 2;
        let too_many = InvalidHistogramConfiguration::TooManyBuckets { required_bucket_count };
        if required_bucket_count > max_buckets { Err(too_many) } else { Ok(log) }
    }

    /// Lays the buckets out.
    pub fn build(&self) -> LogHistogram {
        let step_of = |time| {
            let shift = nanos(time).max(1).ilog2().saturating_sub(self.precision);
            (u64::from(shift) << self.precision) + (nanos(time) >> shift)
        };
        let first = step_of(self.least).max(1);
        LogHistogram { precision: self.precision, first, last: first.max(step_of(self.most) + 1) }
    }
}

/// Why [`LogHistogramBuilder::max_buckets`] failed.
#[derive(Debug)]
pub enum InvalidHistogramConfiguration {
    /// The settings need more buckets than were allowed.
    TooManyBuckets {
        /// How many they need.
        required_bucket_count: usize,
    },
}

impl fmt::Display for InvalidHistogramConfiguration {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self::TooManyBuckets { required_bucket_count: count } = self;
        write!(f, "this histogram needs {count} buckets; narrow its range, or allow more error")
    }
}

impl error::Error for InvalidHistogramConfiguration {}

/// Counts by worker and bucket. Several threads may count for one worker at once.
pub(crate) struct Histogram {
    starts: Vec<u64>,
    workers: Box<[OnceLock<Box<[AtomicU64]>>]>,
}

impl Histogram {
    pub(crate) fn new(buckets: HistogramConfiguration, most_workers: usize) -> Self {
        Self {
            starts: buckets.starts,
            workers: (0..most_workers).map(|_| OnceLock::new()).collect(),
        }
    }

    pub(super) fn record(&self, worker: usize, time: Duration) {
        let make = || (0..self.buckets()).map(|_| AtomicU64::new(0)).collect();
        // Another thread may be waiting for these counts to be made.
        let _critical = crate::sys::Critical::enter();
        let bucket = self.starts.partition_point(|&start| start <= nanos(time));
        self.workers[worker].get_or_init(make)[bucket].fetch_add(1, Relaxed);
    }

    pub(crate) fn buckets(&self) -> usize {
        self.starts.len() + 1
    }

    #[track_caller]
    fn check(&self, bucket: usize) {
        let buckets = self.buckets();
        assert!(
            bucket < buckets,
            "there is no bucket {bucket}; the histogram has {buckets}, from 0"
        );
    }

    #[track_caller]
    pub(crate) fn range(&self, bucket: usize) -> Range<Duration> {
        self.check(bucket);
        let start = bucket.checked_sub(1).map_or(0, |before| self.starts[before]);
        let end = self.starts.get(bucket).copied().unwrap_or(u64::MAX);
        Duration::from_nanos(start)..Duration::from_nanos(end)
    }

    #[track_caller]
    pub(crate) fn count(&self, worker: usize, bucket: usize) -> u64 {
        self.check(bucket);
        self.workers[worker].get().map_or(0, |counts| counts[bucket].load(Relaxed))
    }
}
