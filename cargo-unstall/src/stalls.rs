//! `--stalls`: what it adds to cargo's command, and what it does once the program has ended.
//!
//! The runtime appends each stall to a file, and prints each line's first. The table is made from that file,
//! so it does not depend on how the program ends.

mod own_code;
mod table;

use std::fs::{self, File};
use std::io::{BufReader, ErrorKind};
use std::path::PathBuf;
use std::process::Command;
use std::time::SystemTime;
use std::{env, process};

use anyhow::{Context, Result};

use self::own_code::OwnCode;
use self::table::Table;
use crate::project::Project;
use crate::say;

pub const HELP: &str = "Options that cargo-unstall adds:
      --stalls  Print each line that stalls once, with its stack, and at the end a table";

#[derive(Debug)]
pub struct Stalls {
    records: PathBuf,
    own_code: OwnCode,
}

impl Stalls {
    /// Adds variables and `--config` settings to `cargo`, which has its subcommand and none of the
    /// user's arguments yet.
    pub fn start(project: &Project, cargo: &mut Command) -> Result<Self> {
        // Any other value is a threshold, or a mistake for the runtime to report.
        let is_off = |value: &str| ["", "off", "false", "0"].contains(&&*value.to_lowercase());
        if env::var("UNSTALL_STALLS").ok().is_none_or(|value| is_off(value.trim())) {
            cargo.env("UNSTALL_STALLS", "on");
        }
        let records = project.state_dir().join(format!("stalls-{}.jsonl", process::id()));
        // One may be left from a run that was killed, and had the same id.
        let _ = fs::remove_file(&records);
        cargo.env("UNSTALL_STALLS_FILE", &records).env("UNSTALL_STALLS_ONCE", "on");

        // Only the members need lines, so the dependencies are not built again. Every other profile
        // inherits from one of these two. Line tables alone would name functions without their paths.
        for profile in ["dev", "release"] {
            for member in &project.metadata.packages {
                let table = format!("profile.{profile}.package.\"{}\"", member.name);
                cargo.args(["--config", &format!("{table}.debug=\"limited\"")]);
                cargo.args(["--config", &format!("{table}.strip=false")]);
            }
        }
        let members = project.metadata.packages.iter().map(|it| it.manifest_path.as_std_path());
        Ok(Self { records, own_code: OwnCode::new(&project.root, members, &project.target) })
    }

    /// Runs after cargo and the program have ended, by Ctrl-C or another signal too.
    pub fn finish(mut self) -> Result<()> {
        let file = match File::open(&self.records) {
            // No runtime was started: the command only builds, or the build has failed.
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(()),
            file => file,
        };
        let now = SystemTime::now().duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        let table = file.and_then(|file| {
            Table::read(BufReader::new(file), now, |file| self.own_code.shorten(file))
        });
        let _ = fs::remove_file(&self.records);
        say(table.with_context(|| format!("cannot read {}", self.records.display()))?);
        Ok(())
    }
}
