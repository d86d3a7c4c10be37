//! Finds the few arguments that matter to the tool among those meant for cargo.
//!
//! clap cannot do this, since arguments that it does not know must pass through in their order.

use std::ffi::OsString;
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow};

/// Options whose value may be the next word, which must then not be taken for a program's argument.
const OTHER_OPTIONS_WITH_VALUE: [&str; 15] = [
    "--artifact-dir",
    "--bench",
    "--bin",
    "--color",
    "--example",
    "--exclude",
    "--features",
    "--filter-platform",
    "--jobs",
    "--message-format",
    "--profile",
    "--test",
    "-F",
    "-j",
    "-C",
];

#[derive(Clone, Debug, Default)]
pub struct Args {
    /// The subcommand, with aliases expanded.
    pub command: String,
    pub toolchain: Option<String>,
    pub manifest_path: Option<PathBuf>,
    pub target_dir: Option<PathBuf>,
    /// The values of `--config`.
    pub config: Vec<String>,
    /// The values of `-Z`.
    pub unstable: Vec<String>,
    pub packages: Vec<String>,
    pub targets: Vec<String>,
    pub workspace: bool,
    pub locked: bool,
    pub offline: bool,
    pub quiet: bool,
    pub help: bool,
    pub stalls: bool,
    pub no_deps: bool,
    /// What goes to cargo as typed: all but `--config`, `--target-dir`, `--locked` and `--stalls`.
    pub rest: Vec<OsString>,
}

impl Args {
    pub fn parse(toolchain: Option<String>, command: &str, words: &[OsString]) -> Result<Self> {
        let mut args = Self { command: command.to_owned(), toolchain, ..Self::default() };
        let mut words = words.iter();
        while let Some(word) = words.next() {
            let text = word.to_string_lossy();
            // After its first positional argument, `cargo run` gives everything to the program.
            if text == "--" || (command == "run" && !text.starts_with('-')) {
                args.rest.push(word.clone());
                break;
            }
            let (name, attached) = args.split(&text);
            let mut typed = vec![word.clone()];
            let mut value = || match attached {
                Some(value) => Some(value.to_owned()),
                None => {
                    let next = words.as_slice().first()?;
                    let value = next.to_string_lossy().into_owned();
                    (!value.starts_with('-')).then(|| typed.extend(words.next().cloned()))?;
                    Some(value)
                }
            };
            let missing = || anyhow!("`{name}` needs a value");
            match name.as_str() {
                "--target-dir" => {
                    let folder = value().ok_or_else(missing)?;
                    let folder = std::path::absolute(folder).context("`--target-dir` is empty")?;
                    args.target_dir = Some(folder);
                    continue;
                }
                "--locked" => {
                    args.locked = true;
                    continue;
                }
                "--stalls" if attached.is_none() => {
                    args.stalls = true;
                    continue;
                }
                "--manifest-path" | "-m" => {
                    args.manifest_path = Some(value().ok_or_else(missing)?.into());
                }
                // The tool's own settings must come after these, to outrank them.
                "--config" => {
                    args.config.push(value().ok_or_else(missing)?);
                    continue;
                }
                "--no-deps" => args.no_deps = true,
                "-Z" => args.unstable.extend(value()),
                "--package" | "-p" => args.packages.extend(value()),
                "--target" => args.targets.extend(value()),
                "--workspace" | "--all" => args.workspace = true,
                "--frozen" => (args.locked, args.offline) = (true, true),
                "--offline" => args.offline = true,
                "--quiet" => args.quiet = true,
                "--help" => args.help = true,
                name if OTHER_OPTIONS_WITH_VALUE.contains(&name) => drop(value()),
                _ => {}
            }
            args.rest.extend(typed);
        }
        args.rest.extend(words.cloned());
        Ok(args)
    }

    /// Splits `--name=value` and `-pvalue`, and notes the flags at the start of a word like `-qrp`.
    fn split<'a>(&mut self, word: &'a str) -> (String, Option<&'a str>) {
        let Some(letters) = word.strip_prefix('-').filter(|rest| !rest.starts_with('-')) else {
            return match word.split_once('=') {
                Some((name, value)) => (name.to_owned(), Some(value)),
                None => (word.to_owned(), None),
            };
        };
        let option = letters.trim_start_matches(['h', 'q', 'r', 'v']);
        let flags = &letters[..letters.len() - option.len()];
        self.help |= flags.contains('h');
        self.quiet |= flags.contains('q');
        let mut letters = option.chars();
        let name = letters.next().map(|letter| format!("-{letter}")).unwrap_or_default();
        let value = letters.as_str();
        (name, (!value.is_empty()).then(|| value.strip_prefix('=').unwrap_or(value)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(command: &str, line: &str) -> (Args, String) {
        let words: Vec<_> = line.split(' ').map(OsString::from).collect();
        let args = Args::parse(None, command, &words).unwrap();
        let rest = args.rest.join(" ".as_ref()).into_string().unwrap();
        (args, rest)
    }

    #[test]
    fn takes_out_only_what_the_tool_replaces() {
        let (args, rest) =
            parse("test", "name --target-dir=t --locked -qrp a --stalls --config a=1 -pb --frozen");
        assert_eq!(rest, "name -qrp a -pb --frozen");
        assert_eq!(args.packages, ["a", "b"]);
        assert_eq!(args.config, ["a=1"]);
        assert!(args.target_dir.unwrap().ends_with("t"));
        assert!(args.locked && args.offline && args.quiet && args.stalls);
    }

    #[test]
    fn leaves_the_programs_arguments_alone() {
        for line in ["--bin a -- --stalls --locked -h", "--bin a serve --stalls --locked -h"] {
            let (args, rest) = parse("run", line);
            assert_eq!(rest, line);
            assert!(!args.stalls && !args.locked && !args.help);
        }
    }

    #[test]
    fn a_value_does_not_end_the_options_of_run() {
        let (args, rest) = parse("run", "--features a -j 2 --example --target-dir t --stalls");
        assert_eq!(rest, "--features a -j 2 --example");
        assert!(args.stalls && args.target_dir.is_some());
    }
}
