//! A program in words.

use std::fmt::{self, Display, Formatter};
use std::time::Duration;

use super::program::{Abort, Arrival, Body, Lock, Program, Site};
use crate::case::Metric;
use crate::report::text;
use crate::workloads::meter::nanos;

impl Display for Program {
    /// On one line, or with `{:#}` on one for each site.
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "Load {:.2} for {}", self.load(), time(self.span))?;
        if self.sites.iter().any(|site| site.sends) {
            write!(f, ", std channel of {}", self.channel_capacity)?;
        }
        let separator = if f.alternate() { '\n' } else { ' ' };
        f.write_str(".")?;
        (1..).zip(&self.sites).try_for_each(|(n, site)| write!(f, "{separator}({n}) {site}."))
    }
}

impl Display for Site {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self.arrival {
            Arrival::Batch => write!(f, "Batch")?,
            Arrival::Poisson => write!(f, "Poisson")?,
            Arrival::ClosedLoop { tasks } => write!(f, "Closed loop of {tasks}")?,
            Arrival::Stage { tasks, capacity, .. } => {
                write!(f, "Stage of {tasks} behind channels of {capacity}")?;
            }
        }
        let body = match self.body {
            Body::Computes => "computing",
            Body::Sleeps => "sleeping",
            Body::Both => "computing and sleeping",
        };
        let full = self.full_requests();
        write!(f, ": {full} × {} {body}", time(self.poll))?;

        let lock = |(lock, percent)| match lock {
            Lock::Mutex => format!("{percent}% under the mutex"),
            Lock::Read => format!("{percent}% under the read lock"),
            Lock::Write => format!("{percent}% under the write lock"),
        };
        let abort = |Abort { percent, after }| format!("{percent}% aborted after {}", time(after));
        let features = [
            self.in_place.then(|| "in `block_in_place`".into()),
            (self.requests > full).then(|| format!("{} quick", self.requests - full)),
            self.lock.map(lock),
            self.sends.then(|| "sends on the std channel".into()),
            self.thread_local.map(|cost| format!("thread-local of {}", time(cost))),
            self.holds_descriptors.then(|| "holds descriptors".into()),
            self.shed_after.map(|limit| format!("shed after {}", time(limit))),
            self.abort.map(abort),
        ];
        features.into_iter().flatten().try_for_each(|feature| write!(f, ", {feature}"))
    }
}

fn time(duration: Duration) -> String {
    text::value(Metric::Time, nanos(duration))
}
