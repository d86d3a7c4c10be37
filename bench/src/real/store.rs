//! A storage engine under bulk writes. The program in `bench/store` makes the load and checks its reads.

use std::io;
use std::process::Stdio;
use std::time::Duration;

use super::{Program, Source, Trial, server};
use crate::case::Metric::{P99, PeakBytes, Time};
use crate::sample;
use crate::table::Target::AtMost;

const DEADLINE: Duration = Duration::from_secs(120);

pub const PROGRAM: Program = Program {
    name: "store",
    title: "A real program: the storage engine SlateDB",
    method: "SlateDB 0.14.1, with zstd and no write-ahead log, takes 400 MB of writes on an \
             in-memory object store. Beside that, a timer fires every 5 ms and a second database \
             is read as often. Both are timed from when they were due.",
    source: Source::Own("store"),
    binary: "store",
    rows: &[
        ("timer p99", P99, Some(AtMost(0.01))),
        ("read p99", P99, Some(AtMost(0.01))),
        ("time for the writes", Time, Some(AtMost(1.1))),
        ("peak memory", PeakBytes, Some(AtMost(1.25))),
    ],
    prepare: |_| Ok(()),
    sample,
};

fn sample(trial: &Trial<'_>) -> io::Result<Vec<f64>> {
    const MEBIBYTE: f64 = 1024.0 * 1024.0;
    let output = sample::output_of(&mut server::spawn(trial, &[], Stdio::piped())?, DEADLINE)?;
    let figures: Result<Vec<f64>, _> = output.split_whitespace().map(str::parse).collect();
    match figures.as_deref() {
        Ok([timer, reads, writes, peak]) => {
            Ok(vec![timer * 1e6, reads * 1e6, writes * 1e9, peak * MEBIBYTE])
        }
        _ => Err(io::Error::other(format!("unreadable output {output:?}"))),
    }
}
