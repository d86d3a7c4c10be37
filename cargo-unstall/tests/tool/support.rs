use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};
use std::{env, fs, process};

pub const TOKIO: &str = r#"tokio = { version = "1", features = ["macros", "rt-multi-thread"] }"#;

pub const NO_CHECKSUMS: &str = r#"{"files": {}, "package": "0"}"#;

/// Prints the crate that its runtime comes from, then its arguments.
pub const MAIN: &str = r#"
#[tokio::main]
async fn main() {
    let runtime = tokio::spawn(async { std::any::type_name::<tokio::runtime::Handle>() });
    print!("{}", runtime.await.unwrap().split("::").next().unwrap());
    std::env::args().skip(1).for_each(|word| print!(" {word}"));
}
"#;

pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

pub fn manifest(name: &str, dependencies: &str) -> String {
    format!("[package]\nname = \"{name}\"\nedition = \"2021\"\n\n[dependencies]\n{dependencies}\n")
}

/// A folder outside the repository, with a space in its path.
pub struct Project {
    pub root: PathBuf,
    pub target: PathBuf,
}

impl Project {
    pub fn empty(name: &str) -> Self {
        let root = env::temp_dir().join(format!("cargo unstall {} {name}", process::id()));
        fs::create_dir_all(&root).unwrap();
        Self { root, target: Path::new(env!("CARGO_TARGET_TMPDIR")).join("shared target") }
    }

    /// A program with no lock file. `name` must be its own, since the target folder is shared.
    pub fn unlocked(name: &str, dependencies: &str) -> Self {
        let project = Self::empty(name);
        project.write("Cargo.toml", &manifest(name, dependencies));
        project.write("src/main.rs", MAIN);
        project
    }

    pub fn new(name: &str, dependencies: &str) -> Self {
        let project = Self::unlocked(name, dependencies);
        project.lock();
        project
    }

    /// Writes a lock file with the versions that the repository has.
    pub fn lock(&self) {
        fs::copy(repository().join("Cargo.lock"), self.root.join("Cargo.lock")).unwrap();
        self.cargo("update --workspace").succeeds();
    }

    pub fn write(&self, name: &str, text: &str) {
        let path = self.root.join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.root.join(name)).unwrap()
    }

    pub fn append(&self, name: &str, text: &str) {
        self.write(name, &(self.read(name) + text));
    }

    /// Writes an empty crate that can serve as a vendored one. `id` is its name and version.
    pub fn imitate(&self, folder: &str, id: &str, dependencies: &str) {
        let (name, version) = id.split_once(' ').unwrap();
        let version = format!("version = '{version}'\nedition");
        let manifest = manifest(name, dependencies).replacen("edition", &version, 1);
        self.write(&format!("{folder}/Cargo.toml"), &manifest);
        self.write(&format!("{folder}/src/lib.rs"), "");
        self.write(&format!("{folder}/.cargo-checksum.json"), NO_CHECKSUMS);
    }

    #[cfg(unix)]
    pub fn script(&self, name: &str, lines: &str) -> PathBuf {
        // A file that this process has open for writing could be busy in another test's child.
        self.write(&format!("{name}.text"), &format!("#!/bin/sh\nset -e\n{lines}\n"));
        let mut install = Command::new("install");
        install.args([&format!("{name}.text"), name]).current_dir(&self.root).succeeds();
        self.root.join(name)
    }

    /// Makes the project a git repository with one commit on `trunk`, and returns its URL.
    pub fn commit(&self) -> String {
        let commit = "-c user.name=a -c user.email=a@example.com commit -m a";
        for line in ["init -b trunk", "add .", commit] {
            Command::new("git").args(line.split(' ')).current_dir(&self.root).succeeds();
        }
        let path = self.root.to_str().unwrap().replace('\\', "/").replace(' ', "%20");
        format!("file:///{}", path.trim_start_matches('/'))
    }

    pub fn edit(&self, name: &str, old: &str, new: &str) {
        let text = self.read(name);
        assert!(text.contains(old), "no {old:?} in:\n{text}");
        self.write(name, &text.replacen(old, new, 1));
    }

    pub fn use_vendor_folder(&self) {
        let sources = "[source.crates-io]\nreplace-with = 'v'\n[source.v]\ndirectory = 'vendor'\n";
        self.write(".cargo/config.toml", sources);
    }

    /// Plain cargo.
    pub fn cargo(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO"));
        command.args(line.split(' ')).current_dir(&self.root).stdin(Stdio::null());
        command.env("CARGO_TARGET_DIR", &self.target).env("CARGO_TERM_COLOR", "never");
        command.env("CARGO_PROFILE_DEV_DEBUG", "false").env("CARGO_INCREMENTAL", "0");
        command
    }

    /// `cargo unstall`, with the tool on the search path.
    pub fn tool(&self, line: &str) -> Command {
        let mut command = self.cargo(&format!("unstall {line}"));
        let own = Path::new(env!("CARGO_BIN_EXE_cargo-unstall")).parent().unwrap().to_owned();
        let path = env::var_os("PATH").unwrap_or_default();
        // Cargo looks in its own `bin` first unless that is on the path, and a tool may be there.
        let installed = env::var_os("CARGO_HOME").map(|home| Path::new(&home).join("bin"));
        let folders = [own, self.root.join("bin")]
            .into_iter()
            .chain(env::split_paths(&path))
            .chain(installed);
        command.env("PATH", env::join_paths(folders).unwrap());
        command
    }

    pub fn snapshot(&self) -> Snapshot {
        Snapshot::of(&self.root)
    }

    #[track_caller]
    pub fn assert_unchanged(&self, before: &Snapshot) {
        let (before, now) = (&before.0, self.snapshot().0);
        let names = before.keys().chain(now.keys());
        let changed: Vec<_> = names.filter(|name| before.get(*name) != now.get(*name)).collect();
        assert!(changed.is_empty(), "changed: {changed:?}");
    }

    /// A copy in another place, as a clone would be.
    pub fn copy(&self, name: &str) -> Self {
        let copy = Self::empty(name);
        copy.copy_from(&self.root);
        copy
    }

    pub fn copy_from(&self, folder: &Path) {
        for (name, content) in Snapshot::of(folder).0 {
            match content {
                Some(content) => fs::write(self.root.join(name), content).unwrap(),
                None => fs::create_dir(self.root.join(name)).unwrap(),
            }
        }
    }
}

impl Drop for Project {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(&self.root);
    }
}

/// Every file and folder, with the files' content.
pub struct Snapshot(BTreeMap<PathBuf, Option<Vec<u8>>>);

impl Snapshot {
    fn of(root: &Path) -> Self {
        let mut found = BTreeMap::new();
        let mut folders = vec![root.to_owned()];
        while let Some(folder) = folders.pop() {
            for entry in fs::read_dir(folder).unwrap() {
                let path = entry.unwrap().path();
                if path.is_dir() {
                    folders.push(path.clone());
                }
                found.insert(path.strip_prefix(root).unwrap().to_owned(), fs::read(&path).ok());
            }
        }
        Self(found)
    }
}

pub struct Printed {
    pub out: String,
    pub err: String,
}

impl Printed {
    #[track_caller]
    pub fn says(self, parts: &[&str]) -> Self {
        for part in parts {
            assert!(self.err.contains(part), "no {part:?} in:\n{}", self.err);
        }
        self
    }

    /// Checks the output of `tree`.
    #[track_caller]
    pub fn lists_unstall(self) -> Self {
        assert!(self.out.contains("unstall-runtime v"), "{}", self.out);
        assert!(!self.err.contains("warning"), "{}", self.err);
        self
    }
}

pub trait Outcome {
    fn exits_with(&mut self, code: i32) -> Printed;

    #[track_caller]
    fn succeeds(&mut self) -> Printed {
        self.exits_with(0)
    }

    /// Checks that the error has these parts, and a way out.
    #[track_caller]
    fn refuses(&mut self, parts: &[&str]) {
        self.exits_with(101).says(parts).says(&["help: "]);
    }
}

impl Outcome for Command {
    #[track_caller]
    fn exits_with(&mut self, code: i32) -> Printed {
        let Output { status, stdout, stderr } = self.output().unwrap();
        let [out, err] = [stdout, stderr].map(|text| String::from_utf8(text).unwrap());
        assert_eq!(status.code(), Some(code), "{:?}\n{out}\n{err}", self.get_args());
        Printed { out, err }
    }
}
