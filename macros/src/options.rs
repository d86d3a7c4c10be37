//! Checks the attribute's options. It works on text, because tokens exist only inside the compiler
//! and could not be unit tested.

use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Attribute {
    Main,
    Test,
}

impl fmt::Display for Attribute {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Main => "unstall::main",
            Self::Test => "unstall::test",
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Flavor {
    MultiThread,
    CurrentThread,
    Local,
}

#[derive(Debug, PartialEq)]
pub(crate) struct Options {
    pub(crate) flavor: Flavor,
    pub(crate) worker_threads: Option<usize>,
    /// The name of a variant of `Preemption`.
    pub(crate) preemption: Option<&'static str>,
    pub(crate) start_paused: Option<bool>,
    /// The name of a variant of `UnhandledPanic`.
    pub(crate) unhandled_panic: Option<&'static str>,
    pub(crate) max_poll_micros: Option<u64>,
    /// A string literal, quotes included.
    pub(crate) name: Option<String>,
    pub(crate) crate_path: String,
}

impl Options {
    pub(crate) fn defaults(attribute: Attribute) -> Self {
        Self {
            flavor: match attribute {
                Attribute::Main => Flavor::MultiThread,
                Attribute::Test => Flavor::CurrentThread,
            },
            worker_threads: None,
            preemption: None,
            start_paused: None,
            unhandled_panic: None,
            max_poll_micros: None,
            name: None,
            crate_path: "unstall".into(),
        }
    }

    /// Reads pairs of a name and a value's source text. An error has the index of the faulty pair.
    pub(crate) fn parse(
        attribute: Attribute,
        pairs: &[(String, String)],
    ) -> Result<Self, (usize, String)> {
        let mut options = Self::defaults(attribute);
        for (at, (name, value)) in pairs.iter().enumerate() {
            if pairs[..at].iter().any(|(earlier, _)| earlier == name) {
                return Err((at, format!("`{name}` is set twice: remove one")));
            }
            options.set(attribute, name, value).map_err(|message| (at, message))?;
        }
        let multi_thread = options.flavor == Flavor::MultiThread;
        for (at, (name, _)) in pairs.iter().enumerate() {
            let needed = match name.as_str() {
                "worker_threads" | "preemption" if !multi_thread => "multi_thread",
                "start_paused" | "unhandled_panic" if multi_thread => "current_thread",
                _ => continue,
            };
            let fix = format!("#[{attribute}(flavor = \"{needed}\")]");
            return Err((at, format!("`{name}` does not apply to this flavor: use `{fix}`")));
        }
        Ok(options)
    }

    fn set(&mut self, attribute: Attribute, name: &str, value: &str) -> Result<(), String> {
        let must_be = |expected| format!("`{name}` must be {expected}");
        let text = unquote(value);
        match name {
            "flavor" => {
                self.flavor = match text {
                    Some("multi_thread") => Flavor::MultiThread,
                    Some("current_thread") => Flavor::CurrentThread,
                    Some("local") => Flavor::Local,
                    _ => return Err(must_be(r#""multi_thread", "current_thread" or "local""#)),
                };
            }
            "preemption" => {
                self.preemption = Some(match text {
                    Some("off") => "Off",
                    Some("hand_off") => "HandOff",
                    Some("full") => "Full",
                    _ => return Err(must_be(r#""off", "hand_off" or "full""#)),
                });
            }
            "worker_threads" => {
                let count = value.trim_end_matches("usize").replace('_', "").parse().ok();
                let count = count.filter(|&count| count > 0);
                self.worker_threads = Some(count.ok_or_else(|| must_be("a positive integer"))?);
            }
            "start_paused" => {
                self.start_paused = Some(value.parse().map_err(|_| must_be("`true` or `false`"))?);
            }
            "unhandled_panic" => {
                self.unhandled_panic = Some(match text {
                    Some("ignore") => "Ignore",
                    Some("shutdown_runtime") => "ShutdownRuntime",
                    _ => return Err(must_be(r#""ignore" or "shutdown_runtime""#)),
                });
            }
            "max_poll" if attribute == Attribute::Test => {
                let expected = r#"a positive whole number of `us`, `ms` or `s`, such as "50ms""#;
                self.max_poll_micros =
                    Some(text.and_then(micros).ok_or_else(|| must_be(expected))?);
            }
            "max_poll" => return Err("`max_poll` is an option of `#[unstall::test]` only".into()),
            "name" => {
                text.ok_or_else(|| must_be("a string"))?;
                self.name = Some(value.into());
            }
            "crate" => {
                let path = text.filter(|path| is_path(path));
                self.crate_path =
                    path.ok_or_else(|| must_be(r#"a path in a string, such as "unstall""#))?.into();
            }
            _ => {
                let strict = if attribute == Attribute::Test { "`max_poll`, " } else { "" };
                return Err(format!(
                    "unknown option `{name}`: `#[{attribute}]` takes `flavor`, `worker_threads`, \
                     `preemption`, `start_paused`, {strict}`name` and `crate`"
                ));
            }
        }
        Ok(())
    }
}

/// The text between the quotes of a plain or raw string literal.
fn unquote(literal: &str) -> Option<&str> {
    let quoted = literal.strip_prefix('r').map_or(literal, |raw| raw.trim_matches('#'));
    quoted.strip_prefix('"')?.strip_suffix('"')
}

fn micros(duration: &str) -> Option<u64> {
    let (number, unit) = duration.split_at(duration.find(|c: char| !c.is_ascii_digit())?);
    let scale = match unit {
        "us" => 1,
        "ms" => 1_000,
        "s" => 1_000_000,
        _ => return None,
    };
    number.parse::<u64>().ok()?.checked_mul(scale).filter(|&micros| micros > 0)
}

fn is_path(path: &str) -> bool {
    path.strip_prefix("::").unwrap_or(path).split("::").all(|segment| {
        let word = segment.trim().trim_start_matches("r#");
        word.starts_with(|c: char| !c.is_numeric())
            && word.chars().all(|c| c.is_alphanumeric() || c == '_')
    })
}

#[cfg(test)]
mod tests {
    use super::Attribute::{Main, Test};
    use super::{Attribute, Flavor, Options};

    fn parse(attribute: Attribute, source: &str) -> Result<Options, (usize, String)> {
        let pairs = source.split(", ").filter_map(|pair| pair.split_once(" = "));
        let pairs: Vec<_> = pairs.map(|(name, value)| (name.into(), value.into())).collect();
        Options::parse(attribute, &pairs)
    }

    #[test]
    fn the_default_flavor_depends_on_the_attribute() {
        assert_eq!(parse(Main, "").unwrap().flavor, Flavor::MultiThread);
        assert_eq!(parse(Test, "").unwrap().flavor, Flavor::CurrentThread);
    }

    #[test]
    fn options_come_in_any_order() {
        let source = r##"worker_threads = 1_0, preemption = r#"off"#, flavor = "multi_thread""##;
        let options = parse(Test, source).unwrap();
        assert_eq!((options.worker_threads, options.preemption), (Some(10), Some("Off")));
        assert_eq!(parse(Main, r#"crate = "::a::b_2""#).unwrap().crate_path, "::a::b_2");
    }

    #[test]
    fn max_poll_has_three_units() {
        let max_poll = |text| parse(Test, &format!("max_poll = \"{text}\""));
        for (text, micros) in [("250us", 250), ("50ms", 50_000), ("2s", 2_000_000)] {
            assert_eq!(max_poll(text).unwrap().max_poll_micros, Some(micros));
        }
        for text in ["", "50", "ms", "0ms", "-1s", "1.5s", "5 ms", "1h", "18446744073709551615s"] {
            assert!(max_poll(text).unwrap_err().1.contains("such as \"50ms\""), "{text}");
        }
    }

    #[test]
    fn an_error_names_the_option_and_the_fix() {
        for (attribute, source, at, expected) in [
            (Main, "threads = 2", 0, "unknown option `threads`"),
            (Main, r#"flavor = "fast""#, 0, r#""current_thread" or "local""#),
            (Main, "flavor = local", 0, r#""current_thread" or "local""#),
            (Main, r#"flavor = "local", flavor = "local""#, 1, "set twice"),
            (Main, "worker_threads = 0", 0, "positive integer"),
            (Main, r#"worker_threads = "2""#, 0, "positive integer"),
            (Main, r#"preemption = "on""#, 0, r#""hand_off" or "full""#),
            (Main, "start_paused = true", 0, r#"main(flavor = "current_thread")"#),
            (Main, r#"max_poll = "1s""#, 0, "`#[unstall::test]` only"),
            (Main, r#"crate = "a b""#, 0, "a path"),
            (Main, r#"crate = """#, 0, "a path"),
            (Main, "name = 1", 0, "a string"),
            (Test, "start_paused = 1", 0, "`true` or `false`"),
            (Test, "worker_threads = 2", 0, r#"test(flavor = "multi_thread")"#),
            (Main, r#"flavor = "local", preemption = "off""#, 1, r#"flavor = "multi_thread""#),
        ] {
            let error = parse(attribute, source).unwrap_err();
            assert!(error.0 == at && error.1.contains(expected), "{source}: {error:?}");
        }
    }
}
