//! A dump as JSON, with equal tasks in one entry. `docs/inspect.md` has the format.

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashMap};
use std::panic::Location;
use std::sync::Arc;

use super::{Inspector, Wait, WaitKind};
use crate::observe::json::{List, OrNull, Text, frame};
use crate::observe::{Dump, Frame, StallKind, TaskDump};
use crate::sys::stack;

/// Names may be as many as tasks.
const MOST_NAMES: usize = 10;

pub(super) fn of(runtimes: &[Arc<Inspector>]) -> String {
    let dumps = Vec::from_iter(runtimes.iter().map(|it| (&it.name, it.ask())));
    let runtimes = dumps.iter().map(|(name, dump)| {
        let roots = dump.block_ons().iter().map(|task| (task, true));
        let groups = group(roots.chain(dump.tasks().iter().map(|task| (task, false))));
        format!(
            r#"{{"name":{},"workers":{},"tasks":{},"groups":{}}}"#,
            OrNull(name.as_deref().map(Text)),
            dump.workers().iter().filter(|worker| !worker.is_retired()).count(),
            dump.tasks().len(),
            List(groups.iter().map(|(tasks, is_root)| describe(tasks, *is_root))),
        )
    });
    let symbols = symbols(dumps.iter().map(|(_, dump)| dump));
    format!(r#"{{"symbols":"{symbols}","runtimes":{}}}"#, List(runtimes))
}

/// How much the program's stacks can tell.
fn symbols<'a>(dumps: impl Iterator<Item = &'a Dump>) -> &'static str {
    let tasks = dumps.flat_map(|dump| dump.tasks().iter().chain(dump.block_ons()));
    let stacks = tasks.flat_map(|it| it.waits().iter().map(Wait::frames).chain([it.poll_stack()]));
    let own = Frame::of_own_code();
    let is_rust = |frame: &Frame| frame.file().is_some_and(|it| !it.starts_with("/rustc"));
    match () {
        _ if !stack::SUPPORTED => "unsupported",
        _ if stacks.flatten().any(is_rust) || own.iter().any(is_rust) => "lines",
        _ if own.iter().any(|frame| frame.function().is_some()) => "names",
        _ => "stripped",
    }
}

/// Equal for waits that differ only in their deadline, or in the task that they are for.
fn place_of(wait: &Wait) -> (&'static str, usize) {
    (wait.kind().names().0, wait.frames().as_ptr().addr())
}

/// What looks wrong comes first, then tasks that wait for a lock, and then the largest groups.
fn group<'a>(tasks: impl Iterator<Item = (&'a TaskDump, bool)>) -> Vec<(Vec<&'a TaskDump>, bool)> {
    let mut groups = HashMap::<_, (Vec<_>, _)>::new();
    for (task, is_root) in tasks {
        let has_frames = task.waits().iter().any(|wait| !wait.frames().is_empty());
        let site: Option<&Location<'_>> = (!has_frames).then(|| task.location());
        let waits = BTreeSet::from_iter(task.waits().iter().map(place_of));
        let poll = (task.poll_stack().as_ptr(), task.findings.activity);
        let key = (is_root, site, task.class(), task.state(), task.concern(), poll, waits);
        groups.entry(key).or_insert((Vec::new(), is_root)).0.push(task);
    }
    let mut groups = Vec::from_iter(groups.into_values());
    groups.sort_by_key(|(tasks, _)| {
        let is_lock = |wait: &Wait| {
            use WaitKind::{FullChannel, Lock, Mutex, RwLock, Semaphore};
            matches!(wait.kind(), Lock | Mutex | RwLock | Semaphore | FullChannel)
        };
        let (task, count) = (tasks[0], Reverse(tasks.len()));
        let concern = (task.concern().is_none(), task.concern());
        let is_blocked = task.findings.activity == Some(StallKind::Blocked);
        (concern, !is_blocked, !task.waits().iter().any(is_lock), count, task.id())
    });
    groups
}

fn describe(tasks: &[&TaskDump], is_root: bool) -> String {
    let first = tasks[0];
    let names = BTreeSet::from_iter(tasks.iter().filter_map(|task| task.name()));
    let sites = BTreeSet::from_iter(tasks.iter().map(|task| task.location()));
    let mut seen = BTreeSet::new();
    let places = first.waits().iter().filter(|wait| seen.insert(place_of(wait)));
    let waits = Vec::from_iter(places.map(|wait| describe_wait(wait, tasks)));
    format!(
        r#"{{"count":{},"ids":{},"block_on":{is_root},"names":{},"spawned_at":{},"class":{},"state":"{}","concern":{},"activity":{},"poll_age_us":{},"poll_stack":{},"waits":{}}}"#,
        tasks.len(),
        List(tasks.iter().map(|task| task.id())),
        List(names.iter().copied().take(MOST_NAMES).map(Text)),
        List(sites.iter().map(|site| Text(&site.to_string()).to_string())),
        Text(first.class().name()),
        first.state().name(),
        OrNull(first.concern().map(|it| Text(it.names().0))),
        OrNull(first.findings.activity.map(|it| format!(r#""{it}""#))),
        OrNull(tasks.iter().filter_map(|task| task.poll_age()).max().map(|it| it.as_micros())),
        List(first.poll_stack().iter().map(frame)),
        List(waits.iter()),
    )
}

fn describe_wait(wait: &Wait, tasks: &[&TaskDump]) -> String {
    let alike =
        tasks.iter().flat_map(|task| task.waits()).filter(|it| place_of(it) == place_of(wait));
    let (mut soonest, mut awaited) = (None, Vec::new());
    for kind in alike.map(Wait::kind) {
        match kind {
            WaitKind::Timer(left) => soonest = Some(left.min(soonest.unwrap_or(left))),
            WaitKind::Task(id) => awaited.push(id),
            _ => {}
        }
    }
    let (name, words) = wait.kind().names();
    format!(
        r#"{{"for":"{name}","in_words":"{words}","due_in_us":{},"tasks":{},"frames":{}}}"#,
        OrNull(soonest.map(|left| left.as_micros())),
        List(awaited.iter()),
        List(wait.frames().iter().map(frame)),
    )
}
