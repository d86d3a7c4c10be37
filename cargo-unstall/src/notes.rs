//! What the user should know of a build that the tool does not refuse.

use cargo_metadata::DependencyKind;

use crate::lockfile::Lockfile;
use crate::project::Project;
use crate::{graph, packages};

/// Frameworks that give each of their threads a single-threaded runtime.
const SINGLE_THREADED: [&str; 3] = ["actix-web", "actix", "ntex"];

const TOKIO_UNSTABLE: &str = "\
note: this build has `--cfg tokio_unstable`, and unstall cannot trace single futures. If an error above is \
about `Trace::capture`, `Trace::root`, `trace_with`, `is_tracing` or `symbol_address`, that is the cause
help: turn off the code that uses them. `Handle::dump` shows where every task waits";

/// A line for a program whose work unstall cannot preempt.
pub fn not_preempted(project: &Project, lock: &Lockfile, selected: &[&str]) -> Option<String> {
    let lock = without_dev_dependencies(project, lock);
    let used = lock.reachable_from(selected);
    let is_used = |name: &&str| used.iter().any(|package| package.id.name == *name);
    let what = match SINGLE_THREADED.into_iter().find(is_used) {
        Some(framework) => format!("{framework}'s handlers run on single-threaded runtimes"),
        None if starts_only_single_threaded(project) => {
            "this program's tasks run on a single-threaded runtime (`current_thread`)".to_owned()
        }
        None => return None,
    };
    Some(format!("note: {what}, so they are not preempted"))
}

fn without_dev_dependencies(project: &Project, lock: &Lockfile) -> Lockfile {
    let mut lock = lock.clone();
    for entry in lock.packages.iter_mut().filter(|entry| entry.id.source.is_none()) {
        if let Some(member) = project.metadata.packages.iter().find(|m| *m.name == entry.id.name) {
            let normal = member.dependencies.iter().filter(|d| d.kind == DependencyKind::Normal);
            entry.dependencies.retain(|id| normal.clone().any(|wanted| wanted.name == id.name));
        }
    }
    lock
}

/// Goes by the words in the source, so a runtime that a dependency starts is not seen.
fn starts_only_single_threaded(project: &Project) -> bool {
    let attributes = |text: &str, is_single: bool| {
        let after = text.split("::main").skip(1).filter(|after| after.starts_with([']', '(']));
        let mut settings = after.map(|after| after.split(']').next().unwrap_or_default());
        settings.any(|it| (it.contains("current_thread") || it.contains("local")) == is_single)
    };
    let single = |text: &str| attributes(text, true) || text.contains("new_current_thread(");
    let multi = |text: &str| {
        attributes(text, false)
            || text.contains("new_multi_thread")
            || text.contains("Runtime::new")
    };
    project.any_source(|target| target.is_bin(), single)
        && !project.any_source(|target| target.is_bin() || target.is_lib(), multi)
}

/// What to add if the build fails: the reasons why `tokio` may lack an item that the program uses.
pub fn on_failure(project: &Project, lock: &Lockfile) -> Vec<String> {
    let known = packages::known_tokio().minor;
    let newer = graph::tokio_version(lock).filter(|version| version.minor > known).map(|version| {
        format!(
            "note: this project has tokio {version}, and this cargo-unstall has the API of tokio \
             1.{known}. If an error above is about an item that `tokio` lacks, unstall does not have \
             that newer item yet\nhelp: install a newer cargo-unstall, or do without the item"
        )
    });
    let unstable = project.cargo.config.has_tokio_unstable().then(|| TOKIO_UNSTABLE.to_owned());
    newer.into_iter().chain(unstable).collect()
}
