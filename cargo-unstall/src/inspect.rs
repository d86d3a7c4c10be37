//! `cargo unstall inspect`. The program does the work, and answers in JSON: `docs/inspect.md` has the format.

mod connection;
mod report;
mod stack;
mod table;

use std::io::{self, ErrorKind, IsTerminal, Write};
use std::time::Duration;

use anyhow::{Context, Result};
use clap::{Arg, ArgAction, ArgMatches, Command};

use self::connection::Connection;
use self::report::Report;
use self::stack::Sources;
use self::table::Table;

const BETWEEN_TABLES: Duration = Duration::from_secs(1);
/// Moves a terminal's cursor to the top, and clears the screen.
const CLEAR: &str = "\x1b[H\x1b[2J";

pub fn command() -> Command {
    let flag = |name: &'static str| Arg::new(name).long(name).action(ArgAction::SetTrue);
    let process = Arg::new("PID").required(true).value_parser(clap::value_parser!(u32));
    Command::new("inspect")
        .about("Show what the tasks of a running program wait for")
        .arg(process.help("The id of its process"))
        .arg(flag("watch").help("Show a live table of CPU time, polls and queue delay instead"))
        .arg(flag("json").help("Print one line of JSON, or with --watch one a second"))
}

pub fn run(options: &ArgMatches) -> Result<()> {
    let process = *options.get_one::<u32>("PID").expect("it is required");
    let (mut connection, as_json) = (Connection::open(process)?, options.get_flag("json"));
    if !options.get_flag("watch") {
        let json = connection.ask("dump")?.context("the program ended before it had answered")?;
        let text = match as_json {
            true => inert(&json),
            false => parse::<Report>(&json)?.render(process, &Sources::of(process)),
        };
        return print(&text).map(drop);
    }
    // The first answer only starts the counting.
    connection.ask("table")?;
    loop {
        std::thread::sleep(BETWEEN_TABLES);
        let Some(json) = connection.ask("table")? else {
            // It also hangs up on a client that has been paused.
            let Ok(again) = Connection::open(process) else {
                crate::say("the program has ended");
                return Ok(());
            };
            connection = again;
            connection.ask("table")?;
            continue;
        };
        let clear = if io::stdout().is_terminal() { CLEAR } else { "" };
        let text = match as_json {
            true => inert(&json),
            false => format!("{clear}{}", parse::<Table>(&json)?.render(process)),
        };
        if !print(&text)? {
            return Ok(());
        }
    }
}

fn parse<'a, T: serde::Deserialize<'a>>(json: &'a str) -> Result<T> {
    serde_json::from_str(json)
        .context("cannot read the answer\nhelp: try `--json`, or a newer tool")
}

/// Returns false if nobody reads it any more.
fn print(text: &str) -> Result<bool> {
    match writeln!(io::stdout(), "{text}") {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(false),
        written => written.map(|()| true).context("cannot write the output"),
    }
}

/// Escapes what would steer a terminal or reorder its line, in a way that JSON understands too.
fn inert(text: &str) -> String {
    let is_active = |letter: char| {
        letter.is_control() || matches!(letter, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
    };
    text.chars().fold(String::new(), |mut inert, letter| {
        match is_active(letter) {
            true => inert.push_str(&format!("\\u{:04x}", u32::from(letter))),
            false => inert.push(letter),
        }
        inert
    })
}
