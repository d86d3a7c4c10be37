//! The settings that environment variables can make. What the builder was told always wins.

use std::ffi::OsString;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{env, io, thread};

use super::{Builder, IoDriver, Preemption};
use crate::observe::{StallConfig, TraceFile};
use crate::preempt::MAX_CARRIERS;
use crate::raw_task::{ClassRule, set_class_rules};
use crate::scheduler::MAX_WORKERS;
use crate::sys::FilterPolicy;

const WORKERS: &str = "UNSTALL_WORKER_THREADS";
const TOKIO_WORKERS: &str = "TOKIO_WORKER_THREADS";
const PREEMPTION: &str = "UNSTALL_PREEMPTION";
const TIME_SLICE: &str = "UNSTALL_TIME_SLICE";
const MAX_THREADS: &str = "UNSTALL_MAX_THREADS";
const SLOW_POLLS: &str = "UNSTALL_SLOW_POLLS_PER_WORKER";
const CLASSES: &str = "UNSTALL_CLASSES";
const MEMORY_BUDGET: &str = "UNSTALL_MEMORY_BUDGET";
const CGROUP: &str = "UNSTALL_CGROUP";
const HINTS: &str = "UNSTALL_SCHEDULER_HINTS";
const SECCOMP: &str = "UNSTALL_SECCOMP";
const IO_DRIVER: &str = "UNSTALL_IO_DRIVER";
const STALLS: &str = "UNSTALL_STALLS";
const STALLS_FILE: &str = "UNSTALL_STALLS_FILE";
const STALLS_ONCE: &str = "UNSTALL_STALLS_ONCE";
const INSPECT: &str = "UNSTALL_INSPECT";
const TRACE: &str = "UNSTALL_TRACE";

const DEFAULT_TIME_SLICE: Duration = Duration::from_millis(1);
const DEFAULT_SLOW_POLLS: usize = 4;
const DEFAULT_MEMORY_BUDGET: usize = 32 << 20;
/// About 12 MB of JSON.
const DEFAULT_TRACE_EVENTS: usize = 100_000;

const COUNT: &str = "a number above zero";
const SIZE: &str = "a size with its unit, such as `64MiB` or `1GB`";
const DRIVERS: &str = "`poll`, `prefer-io-uring` or `require-io-uring`";
const MODES: &str = match HAS_FULL {
    true => "`off`, `hand-off` or `full`",
    false => "`off` or `hand-off`, since this system cannot suspend a poll",
};
const HAS_FULL: bool = cfg!(any(target_os = "linux", windows));

/// A builder's settings, with the environment's or the default in place of those that it lacks.
pub(super) struct Settings {
    pub(super) preemption: Preemption,
    pub(super) time_slice: Duration,
    pub(super) max_threads: Option<usize>,
    pub(super) slow_polls_per_worker: usize,
    pub(super) memory_budget: usize,
    pub(super) cgroup: Option<PathBuf>,
    pub(super) hints: bool,
    pub(super) filter_policy: FilterPolicy,
    pub(super) io_driver: IoDriver,
    pub(super) inspect: bool,
    pub(super) stalls: StallConfig,
    pub(super) prints_stalls_once: bool,
    stalls_file: Option<PathBuf>,
    pub(super) trace_events: Option<usize>,
    trace_file: Option<PathBuf>,
}

impl Settings {
    pub(super) fn read(builder: &Builder) -> io::Result<Self> {
        set_class_rules(class_rules()?);
        let mut stalls = builder.stalls.clone();
        let wanted = "`on`, `off`, or a threshold with its unit, such as `20ms`";
        let switch_or_threshold = |text: &str| {
            switch(text).map(|on| (on, None)).or(duration(text).map(|it| (true, Some(it))))
        };
        if let Some((true, threshold)) = read(STALLS, wanted, switch_or_threshold)? {
            stalls.log = true;
            stalls.threshold = stalls.threshold.or(threshold);
            stalls.backtraces = stalls.backtraces.or(Some(true));
        }
        let (trace_file, slice) = (path(TRACE)?, "a time with its unit, such as `500us` or `2ms`");
        Ok(Self {
            preemption: or_read(builder.preemption, PREEMPTION, MODES, mode)?.unwrap_or_default(),
            time_slice: or_read(builder.time_slice, TIME_SLICE, slice, duration)?
                .unwrap_or(DEFAULT_TIME_SLICE),
            max_threads: or_read(builder.max_threads, MAX_THREADS, COUNT, count)?
                .map(|count| count.min(MAX_CARRIERS)),
            slow_polls_per_worker: or_read(
                builder.slow_polls_per_worker,
                SLOW_POLLS,
                COUNT,
                count,
            )?
            .map_or(DEFAULT_SLOW_POLLS, |count| count.min(MAX_CARRIERS)),
            memory_budget: or_read(builder.memory_budget, MEMORY_BUDGET, SIZE, size)?
                .unwrap_or(DEFAULT_MEMORY_BUDGET),
            cgroup: folder(CGROUP)?,
            hints: or_read(builder.hints, HINTS, "`on` or `off`", switch)?.unwrap_or(true),
            filter_policy: read(SECCOMP, "`try`, `trust` or `avoid`", policy)?.unwrap_or_default(),
            io_driver: or_read(builder.io_driver, IO_DRIVER, DRIVERS, driver)?.unwrap_or_default(),
            inspect: or_read(builder.inspect, INSPECT, "`on` or `off`", switch)?.unwrap_or(false),
            prints_stalls_once: read(STALLS_ONCE, "`on` or `off`", switch)?.unwrap_or(false),
            stalls_file: path(STALLS_FILE)?,
            stalls,
            trace_events: builder
                .trace_events
                .or(trace_file.as_ref().map(|_| DEFAULT_TRACE_EVENTS)),
            trace_file,
        })
    }

    /// The number of workers for a multi-threaded runtime.
    pub(super) fn workers(&self, builder: &Builder) -> io::Result<usize> {
        let most = self.max_threads.unwrap_or(usize::MAX).min(MAX_WORKERS);
        let Some(workers) = or_read(builder.workers, WORKERS, COUNT, count)? else {
            // tokio has neither limit, so a value that was meant for it is cut down and not refused.
            let cores = || thread::available_parallelism().map_or(1, usize::from);
            return Ok(read(TOKIO_WORKERS, COUNT, count)?.unwrap_or_else(cores).min(most));
        };
        if workers > most && builder.workers.is_none() {
            let wanted = format!("at most {most}, which is the limit on workers or on threads");
            return Err(wrong(WORKERS, &workers.to_string().into(), &wanted));
        }
        match self.max_threads {
            Some(cap) if workers > cap && builder.max_threads.is_none() => {
                let wanted = format!("at least {workers}, which is the number of workers");
                Err(wrong(MAX_THREADS, &cap.to_string().into(), &wanted))
            }
            _ => Ok(workers),
        }
    }

    pub(super) fn open_stalls_file(&self) -> io::Result<Option<File>> {
        let Some(path) = &self.stalls_file else { return Ok(None) };
        let file = File::options().create(true).append(true).open(path);
        file.map(Some).map_err(|error| unwritable(STALLS_FILE, path, error))
    }

    pub(super) fn create_trace_file(&self) -> io::Result<Option<PathBuf>> {
        let Some(path) = &self.trace_file else { return Ok(None) };
        TraceFile::create(path).map(Some).map_err(|error| unwritable(TRACE, path, error))
    }
}

/// Adds the variable's name to an error about the file that it names.
fn unwritable(name: &str, path: &Path, error: io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("{name} is {path:?}, which cannot be written: {error}"))
}

fn wrong(name: &str, value: &OsString, wanted: &str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidInput, format!("{name} is {value:?}; set it to {wanted}"))
}

fn or_read<T>(
    explicit: Option<T>,
    name: &str,
    wanted: &str,
    parse: fn(&str) -> Option<T>,
) -> io::Result<Option<T>> {
    explicit.map_or_else(|| read(name, wanted, parse), |value| Ok(Some(value)))
}

fn read<T>(name: &str, wanted: &str, parse: fn(&str) -> Option<T>) -> io::Result<Option<T>> {
    let Some(value) = env::var_os(name) else { return Ok(None) };
    let parsed = value.to_str().and_then(|text| parse(&text.trim().to_ascii_lowercase()));
    parsed.map(Some).ok_or_else(|| wrong(name, &value, wanted))
}

fn class_rules() -> io::Result<Vec<ClassRule>> {
    let Some(value) = env::var_os(CLASSES) else { return Ok(Vec::new()) };
    let wanted = "entries such as `compaction:10=slatedb,src/gc.rs`, with `;` between them: a name, a \
                  weight above zero, and crates or paths";
    let text = value.to_str().ok_or_else(|| wrong(CLASSES, &value, wanted))?;
    ClassRule::parse(text)
        .map_err(|entry| wrong(CLASSES, &value, &format!("{wanted}. {entry:?} is not one")))
}

fn path(name: &str) -> io::Result<Option<PathBuf>> {
    match env::var_os(name) {
        Some(value) if value.is_empty() => Err(wrong(name, &value, "the path of a file")),
        value => Ok(value.map(PathBuf::from)),
    }
}

fn folder(name: &str) -> io::Result<Option<PathBuf>> {
    match env::var_os(name) {
        Some(value) if !Path::new(&value).is_dir() => {
            Err(wrong(name, &value, "the path of a folder"))
        }
        value => value.map(std::path::absolute).transpose(),
    }
}

fn size(text: &str) -> Option<usize> {
    let (number, unit) =
        text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len()));
    let bytes: u64 = match unit.trim_start() {
        "" | "b" => 1,
        "kb" => 1000,
        "mb" => 1_000_000,
        "gb" => 1_000_000_000,
        "k" | "ki" | "kib" => 1 << 10,
        "m" | "mi" | "mib" => 1 << 20,
        "g" | "gi" | "gib" => 1 << 30,
        _ => return None,
    };
    Some((number.parse::<f64>().ok()? * bytes as f64) as usize)
}

fn count(text: &str) -> Option<usize> {
    text.parse().ok().filter(|&count| count > 0)
}

fn switch(text: &str) -> Option<bool> {
    match text {
        "on" | "true" | "1" => Some(true),
        "off" | "false" | "0" => Some(false),
        _ => None,
    }
}

fn mode(text: &str) -> Option<Preemption> {
    match text {
        "off" => Some(Preemption::Off),
        "hand-off" | "handoff" => Some(Preemption::HandOff),
        "full" if HAS_FULL => Some(Preemption::Full),
        _ => None,
    }
}

fn policy(text: &str) -> Option<FilterPolicy> {
    match text {
        "try" => Some(FilterPolicy::Try),
        "trust" => Some(FilterPolicy::Trust),
        "avoid" => Some(FilterPolicy::Avoid),
        _ => None,
    }
}

fn driver(text: &str) -> Option<IoDriver> {
    match text {
        "poll" => Some(IoDriver::Poll),
        "prefer-io-uring" => Some(IoDriver::PreferIoUring),
        "require-io-uring" => Some(IoDriver::RequireIoUring),
        _ => None,
    }
}

fn duration(text: &str) -> Option<Duration> {
    let (number, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.')?);
    let per_second = match unit.trim_start() {
        "us" | "µs" => 1e6,
        "ms" => 1e3,
        "s" => 1.0,
        _ => return None,
    };
    let time = Duration::try_from_secs_f64(number.parse::<f64>().ok()? / per_second).ok()?;
    Some(time).filter(|time| !time.is_zero())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_size_is_a_number_and_perhaps_a_unit() {
        for (text, bytes) in
            [("0", 0), ("64mib", 64 << 20), ("1.5 gb", 1_500_000_000), ("2gi", 2 << 30)]
        {
            assert_eq!(size(text), Some(bytes), "{text}");
        }
        for text in ["", "mb", "-1", "1.2.3k", "1e3", "5 parsecs"] {
            assert_eq!(size(text), None, "{text}");
        }
    }

    #[test]
    fn a_duration_is_a_positive_number_and_a_unit() {
        for (text, micros) in [("250us", 250), ("7µs", 7), ("1.5ms", 1500), ("2 s", 2_000_000)] {
            assert_eq!(duration(text), Some(Duration::from_micros(micros)), "{text}");
        }
        for text in ["", "5", "ms", "0ms", "-1s", "1.2.3s", "1e3s", "1h", "99999999999999999999s"] {
            assert_eq!(duration(text), None, "{text}");
        }
    }
}
