//! A file server on hyper, which hashes passwords, walks folders and compresses inside its tasks.

use std::path::Path;
use std::{fs, io};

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
             downloads of a folder as a zip. They arrive at random on open connections, and are \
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
    sample,
};

/// The hash is that of `CREDENTIALS`, with the default of 5,000 rounds.
const ACCOUNT: &str = "bench:$6$unstall$4IYmLWQ7fITaOEq4trLSF1yKT4xWN6FuvygCETBu7MikYK2e.V1R0.woLa8VAh67Lqlu5U3dISqIriQNd3wRL0@/:rw";

// Alone on tokio, where a password takes 2.4 ms, a search takes about 7 ms and a zip about 55 ms.
const SEARCHED_FOLDERS: usize = 120;
const FILES_PER_FOLDER: usize = 100;
const ZIPPED_FILES: usize = 54;
const ZIPPED_FILE_BYTES: usize = 64 << 10;

const SMALL_FILE_BYTES: usize = 4 << 10;
/// The search finds one file in each of this many folders.
const FOUND: usize = 5;

fn sample(trial: &Trial<'_>) -> io::Result<Vec<f64>> {
    let small = text(0, SMALL_FILE_BYTES);
    write_tree(trial.data, &small)?;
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
        ACCOUNT,
        "--auth",
        "@/",
    ];
    let server = Server::start(trial, address, &arguments)?;

    let health = Request {
        name: "health",
        bytes: get("/__dufs__/health", ""),
        is_right: &|body| body == br#"{"status":"OK"}"#,
    };
    let file =
        Request { name: "file", bytes: get("/small.txt", ""), is_right: &|body| body == small };
    let password = Request { name: "password", bytes: get("/small.txt", CREDENTIALS), ..file };
    let search = Request {
        name: "search",
        bytes: get("/searched/?q=needle&simple", ""),
        is_right: &|body| String::from_utf8_lossy(body).matches("/needle.txt\n").count() == FOUND,
    };
    let zip = Request { name: "zip", bytes: get("/zipped/?zip", ""), is_right: &is_whole_zip };

    let alone = [
        load::alone(&server, &zip)?,
        load::alone(&server, &search)?,
        load::alone(&server, &password)?,
    ];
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

/// Whether the archive has every file, and its directory is where its last record says.
fn is_whole_zip(body: &[u8]) -> bool {
    let Some(end) = body.last_chunk::<22>() else { return false };
    let entries = u16::from_le_bytes([end[10], end[11]]);
    let directory = u32::from_le_bytes([end[16], end[17], end[18], end[19]]);
    end.starts_with(b"PK\x05\x06")
        && usize::from(entries) == ZIPPED_FILES
        && body.get(directory as usize..).is_some_and(|it| it.starts_with(b"PK\x01\x02"))
}

/// Keeps a tree of the right sizes, so that no sample runs while the kernel writes one to the disk.
fn write_tree(root: &Path, small: &[u8]) -> io::Result<()> {
    let sizes = [
        SEARCHED_FOLDERS,
        FILES_PER_FOLDER,
        FOUND,
        ZIPPED_FILES,
        ZIPPED_FILE_BYTES,
        SMALL_FILE_BYTES,
    ];
    let (stamp, sizes) = (root.join("sizes"), format!("{sizes:?}"));
    if fs::read_to_string(&stamp).is_ok_and(|it| it == sizes) {
        return Ok(());
    }
    if root.exists() {
        fs::remove_dir_all(root)?;
    }
    for number in 0..SEARCHED_FOLDERS {
        let folder = root.join(format!("searched/folder-{number}"));
        fs::create_dir_all(&folder)?;
        (0..FILES_PER_FOLDER)
            .try_for_each(|it| fs::write(folder.join(format!("file-{it}.txt")), ""))?;
        if number < FOUND {
            fs::write(folder.join("needle.txt"), "")?;
        }
    }
    fs::create_dir(root.join("zipped"))?;
    for number in 0..ZIPPED_FILES {
        fs::write(
            root.join(format!("zipped/{number}.txt")),
            text(number as u64, ZIPPED_FILE_BYTES),
        )?;
    }
    fs::write(root.join("small.txt"), small)?;
    fs::write(stamp, sizes)
}

/// Compresses about as well as a log does.
fn text(seed: u64, length: usize) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(seed);
    let field = || format!("field{}={};", random.u8(..16), random.u32(..1 << 20)).into_bytes();
    std::iter::repeat_with(field).flatten().take(length).collect()
}
