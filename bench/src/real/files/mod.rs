//! A file server on hyper, which hashes passwords, walks folders and compresses inside its tasks.

mod content;

use std::io;
use std::sync::LazyLock;

use self::content::{FOUND, Sizes, ZIPPED_FILES, small_file};
use super::http::{CREDENTIALS, get};
use super::load::Pace::{Clients, PerSecond};
use super::load::{self, Request};
use super::server::Server;
use super::{Program, Source, Trial};
use crate::case::Metric::{self, P50, P99, Percent};
use crate::table::Target::{AtLeast, AtMost};

pub const PROGRAM: Program = Program {
    name: "files",
    title: "A real program: the file server dufs",
    method: "Each second dufs 0.47.0 gets 200 health checks, 200 requests for a file of 4 KiB, 100 \
             for that file with a password that it checks with SHA-512 crypt, 20 searches and 6 \
             downloads of a folder as a zip. The last three are sized to take 2.4, 7 and 55 ms on \
             the idle server. All arrive at random on open connections, and are \
             timed from when they were due. To saturate it, each of the three costly kinds comes \
             instead from two clients that never pause.",
    source: Source::Published { name: "dufs", version: "0.47.0" },
    binary: "dufs",
    rows: &[
        ("health p99", P99, Some(AtMost(0.25))),
        ("small file p99", P99, Some(AtMost(0.7))),
        ("zip p50", P50, Some(AtMost(1.25))),
        ("search p50", P50, Some(AtMost(1.25))),
        ("password p50", P50, Some(AtMost(1.25))),
        ("password p99", P99, Some(AtMost(1.25))),
        ("CPU", Percent, Some(AtMost(1.1))),
        ("saturated: zips", Metric::PerSecond, Some(AtLeast(0.9))),
        ("saturated: searches", Metric::PerSecond, None),
        ("saturated: passwords", Metric::PerSecond, None),
        ("alone: zip", P50, None),
        ("alone: search", P50, None),
        ("alone: password", P50, None),
    ],
    prepare,
    sample,
};

/// Times that are still off after so many corrections are noise.
const MOST_CORRECTIONS: usize = 4;

fn prepare(trial: &Trial<'_>) -> io::Result<()> {
    if Sizes::read(trial.data).is_none() {
        Sizes::FIRST_GUESS.write_tree(trial.data)?;
    }
    for _ in 0..MOST_CORRECTIONS {
        let (server, sizes) = start(trial)?;
        let Some(better) = sizes.corrected(alone(&server)?) else { break };
        better.write_tree(trial.data)?;
    }
    Ok(())
}

fn start(trial: &Trial<'_>) -> io::Result<(Server, Sizes)> {
    let sizes = Sizes::read(trial.data).ok_or_else(|| io::Error::other("its files are gone"))?;
    let account = sizes.account()?;
    let address = Server::free_address()?;
    let (host, port) = (address.ip().to_string(), address.port().to_string());
    let root = trial.data.to_string_lossy();
    let arguments = [
        &root,
        "--bind",
        &host,
        "--port",
        &port,
        "--allow-search",
        "--allow-archive",
        // Otherwise each entry of a walk takes a trip to the blocking pool, to resolve its path.
        "--allow-symlink",
        "--auth",
        &account,
        "--auth",
        "@/",
    ];
    Ok((Server::start(trial, address, &arguments)?, sizes))
}

const SMALL_FILE: &str = "/small.txt";

/// A zip, a search and a password.
fn costly_requests() -> [Request<'static>; 3] {
    let search = Request {
        name: "search",
        bytes: get("/searched/?q=needle&simple", ""),
        is_right: &|body| String::from_utf8_lossy(body).matches("/needle.txt\n").count() == FOUND,
    };
    [
        Request { name: "zip", bytes: get("/zipped/?zip", ""), is_right: &is_whole_zip },
        search,
        Request { name: "password", bytes: get(SMALL_FILE, CREDENTIALS), is_right: &is_small_file },
    ]
}

fn alone(server: &Server) -> io::Result<[f64; 3]> {
    let [zip, search, password] = costly_requests().map(|request| load::alone(server, &request));
    Ok([zip?, search?, password?])
}

fn sample(trial: &Trial<'_>) -> io::Result<Vec<f64>> {
    let (server, _) = start(trial)?;
    let health = Request {
        name: "health",
        bytes: get("/__dufs__/health", ""),
        is_right: &|body| body == br#"{"status":"OK"}"#,
    };
    let file = Request { name: "file", bytes: get(SMALL_FILE, ""), is_right: &is_small_file };
    let ([zip, search, password], alone) = (costly_requests(), alone(&server)?);
    let run = |[passwords, searches, zips]: [_; 3], window| {
        let quick = PerSecond(200.0);
        let load = [
            (&health, quick),
            (&file, quick),
            (&password, passwords),
            (&search, searches),
            (&zip, zips),
        ];
        load::run(&server, load, window, trial.seed)
    };
    let steady = run([100.0, 20.0, 6.0].map(PerSecond), trial.window)?;
    let [.., passwords, searches, zips] = run([Clients(2); 3], trial.window / 2)?.rates;

    let [health, file, password, search, zip] = steady.delays;
    let delays = [
        health.p99(),
        file.p99(),
        zip.median(),
        search.median(),
        password.median(),
        password.p99(),
    ];
    Ok([&delays[..], &[steady.cpu, zips, searches, passwords], &alone].concat())
}

fn is_small_file(body: &[u8]) -> bool {
    static EXPECTED: LazyLock<Vec<u8>> = LazyLock::new(small_file);
    body == *EXPECTED
}

/// Whether the archive has every file, and its directory is where its last record says.
fn is_whole_zip(body: &[u8]) -> bool {
    let Some(end) = body.last_chunk::<22>() else { return false };
    let entries = u16::from_le_bytes([end[10], end[11]]);
    let directory = u32::from_le_bytes([end[16], end[17], end[18], end[19]]);
    end.starts_with(b"PK\x05\x06")
        && usize::from(entries) == ZIPPED_FILES
        && body.get(directory as usize..).is_some_and(|it| it.starts_with(b"PK\x01\x02"))
}
