//! Sleeping, timeouts and intervals.
//!
//! A timer never fires early. On Linux it fires within tens of microseconds of its deadline, if its
//! worker is free. On the multi-threaded runtime, long timers that fall close together share a wake-up,
//! which makes one late by at most a 128th of its length, and never by more than 4 ms.
//!
//! # Examples
//! ```
//! use unstall::time::{Duration, sleep, timeout};
//!
//! # #[unstall::main] async fn main() {
//! let slow = sleep(Duration::from_secs(60));
//! assert!(timeout(Duration::from_micros(200), slow).await.is_err());
//! # }
//! ```

pub mod error;
mod instant;
mod interval;
#[cfg(not(all(tokio_unstable, feature = "task-spans")))]
mod no_spans;
#[cfg(feature = "test-util")]
mod pause;
mod sleep;
#[cfg(all(tokio_unstable, feature = "task-spans"))]
mod spans;
mod timeout;

pub use std::time::Duration;

pub use instant::Instant;
pub use interval::{Interval, MissedTickBehavior, interval, interval_at};
#[cfg(feature = "test-util")]
pub use pause::{advance, pause, resume};
pub use sleep::{Sleep, sleep, sleep_until};
pub use timeout::{Timeout, timeout, timeout_at};

#[cfg(not(all(tokio_unstable, feature = "task-spans")))]
use no_spans::TimerSpans;
#[cfg(all(tokio_unstable, feature = "task-spans"))]
use spans::TimerSpans;
