//! A backup server on axum, which checks a password with bcrypt inside each request's task.

use std::{fs, io};

use super::http::{CREDENTIALS, get};
use super::load::Pace::PerSecond;
use super::load::{self, Request};
use super::server::Server;
use super::{Program, Source, Trial};
use crate::case::Metric::{P50, P99, Percent};
use crate::table::Target::AtMost;

pub const PROGRAM: Program = Program {
    name: "backups",
    title: "A real program: the backup server rustic_server",
    method: "Each second rustic_server 0.4.4, which is built on axum, gets 400 health checks and 50 \
             requests for a repository's configuration, with a password that it checks with bcrypt \
             at cost 8. They arrive at random on open connections, and are timed from when they \
             were due.",
    source: Source::Published { name: "rustic_server", version: "0.4.4" },
    binary: "rustic-server",
    rows: &[
        ("health p99", P99, Some(AtMost(0.25))),
        ("password p50", P50, Some(AtMost(1.25))),
        ("password p99", P99, Some(AtMost(1.25))),
        ("CPU", Percent, Some(AtMost(1.1))),
        ("alone: password", P50, None),
    ],
    prepare,
    sample,
};

/// The hash is that of `CREDENTIALS`.
const ACCOUNT: &str = "bench:$2y$08$unstallunstallunstalleHU0TfQMRvN.K/W1vfDOD8T.CXCJBjOO\n";
const CONFIGURATION: [u8; 256] = [b'c'; 256];

fn prepare(trial: &Trial<'_>) -> io::Result<()> {
    fs::create_dir_all(trial.data.join("bench"))?;
    fs::write(trial.data.join("bench/config"), CONFIGURATION)?;
    fs::write(trial.data.join(".htpasswd"), ACCOUNT)?;
    fs::write(trial.data.join("acl.toml"), "[bench]\nbench = \"Read\"\n")
}

fn sample(trial: &Trial<'_>) -> io::Result<Vec<f64>> {
    let address = Server::free_address()?;
    let arguments =
        ["serve", "--listen", &address.to_string(), "--path", &trial.data.to_string_lossy()];
    let server = Server::start(trial, address, &arguments)?;

    let health = Request {
        name: "health",
        bytes: get("/health/live", ""),
        is_right: &|body| String::from_utf8_lossy(body).contains(r#""status":"ok""#),
    };
    let password = Request {
        name: "password",
        bytes: get("/bench/config", CREDENTIALS),
        is_right: &|body| body == CONFIGURATION,
    };
    let alone = load::alone(&server, &password)?;
    let load = [(&health, PerSecond(400.0)), (&password, PerSecond(50.0))];
    let measured = load::run(&server, load, trial.window, trial.seed)?;
    let [health, password] = measured.delays;
    Ok(vec![health.p99(), password.median(), password.p99(), measured.cpu, alone])
}
