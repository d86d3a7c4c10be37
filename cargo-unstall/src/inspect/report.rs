//! A dump, in words.

use std::time::Duration;

use serde::Deserialize;

use super::inert;
use super::stack::{Frame, Sources};

/// Ids, names and spawn sites that an entry lists.
const MOST_LISTED: usize = 4;

#[derive(Deserialize)]
pub struct Report {
    symbols: String,
    runtimes: Vec<Runtime>,
}

#[derive(Deserialize)]
struct Runtime {
    name: Option<String>,
    workers: usize,
    tasks: usize,
    groups: Vec<Group>,
}

#[derive(Deserialize)]
struct Group {
    count: usize,
    ids: Vec<u64>,
    block_on: bool,
    names: Vec<String>,
    spawned_at: Vec<String>,
    class: String,
    state: String,
    concern: Option<String>,
    activity: Option<String>,
    poll_age_us: Option<u64>,
    poll_stack: Vec<Frame>,
    waits: Vec<Wait>,
}

#[derive(Deserialize)]
struct Wait {
    #[serde(rename = "for")]
    kind: String,
    in_words: String,
    due_in_us: Option<u64>,
    tasks: Vec<u64>,
    frames: Vec<Frame>,
}

fn some_of(items: impl ExactSizeIterator<Item: ToString>) -> String {
    let more = if items.len() > MOST_LISTED { ", …" } else { "" };
    Vec::from_iter(items.take(MOST_LISTED).map(|item| item.to_string())).join(", ") + more
}

fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

impl Report {
    pub fn render(&self, process: u32, sources: &Sources) -> String {
        let mut lines = Vec::new();
        for Runtime { name, workers, tasks, groups } in &self.runtimes {
            let name = name.as_ref().map(|name| format!(", runtime {name:?}")).unwrap_or_default();
            let (tasks, workers) = (counted(*tasks, "task"), counted(*workers, "worker"));
            lines.extend([format!("Process {process}{name}: {tasks} on {workers}"), String::new()]);
            let mut is_all_quiet = groups.iter().all(|group| group.state == "idle");
            for group in groups {
                lines.push(group.title());
                let mut body = group.body(sources);
                let is_lock =
                    |wait: &Wait| ["lock", "mutex", "rwlock", "semaphore"].contains(&&*wait.kind);
                if group.waits.iter().any(is_lock) && std::mem::take(&mut is_all_quiet) {
                    body.extend(LOCK_HINT.lines().map(str::to_owned));
                }
                lines.extend(body.iter().map(|line| format!("  {line}")).chain([String::new()]));
            }
        }
        lines.extend(self.hint().map(str::to_owned));
        Vec::from_iter(lines.iter().map(|line| inert(line))).join("\n").trim_end().to_owned()
    }

    fn hint(&self) -> Option<&'static str> {
        Some(match &*self.symbols {
            "stripped" => {
                "note: the program is stripped. For stacks, give its Cargo profile `strip = false` and `debug = \"limited\"`."
            }
            "names" => {
                "note: the program has no debug information. For lines and inlined calls, give its Cargo profile `debug = \"limited\"`."
            }
            "unsupported" => {
                "note: for stacks, build the program with unstall's feature `backtrace`."
            }
            _ => return None,
        })
    }
}

const LOCK_HINT: &str = "\
No task is running. If this lasts, the lock is held across one of the waits in this list, or it has gone
to a future that asked for it and is no longer polled, as after `select!` or `timeout` on `&mut future`.";

impl Group {
    fn title(&self) -> String {
        let (sites, ids) = (some_of(self.spawned_at.iter()), some_of(self.ids.iter()));
        let names = some_of(self.names.iter().map(|name| format!("{name:?}")));
        let names = if names.is_empty() { names } else { format!(" {names}") };
        let who = match (self.block_on, self.count) {
            (true, 1) => format!("The future in `block_on` at {sites}"),
            (true, count) => format!("{count} futures in `block_on` at {sites}"),
            (false, 1) => format!("Task {ids}{names}, spawned at {sites}"),
            (false, count) => format!("{count} tasks ({ids}){names}, spawned at {sites}"),
        };
        let class = Some(&self.class).filter(|class| *class != "default");
        let class = class.map(|class| format!(", in class {class:?}")).unwrap_or_default();
        format!("{}{who}{class}", if self.concern.is_some() { "! " } else { "" })
    }

    fn concern(&self) -> Option<String> {
        let age = self.poll_age_us.map(|age| format!(", for {:.1?}", Duration::from_micros(age)));
        let (age, activity) =
            (age.unwrap_or_default(), self.activity.as_ref().unwrap_or(&self.state));
        Some(match self.concern.as_deref()? {
            "join_cycle" => "is in a cycle of tasks that wait for each other to end".into(),
            "long_poll" => {
                format!("is {activity} in one poll{age}, so its other futures cannot go on")
            }
            "moved_when_asked" => {
                "moved on only because it was asked, so it has probably lost a wake-up".into()
            }
            "nothing_can_wake" => "waits, and nothing can wake it: no waker of it exists".into(),
            "no_answer" => {
                "could not be asked in time: its runtime is held up, or is not being run".into()
            }
            other => other.replace('_', " "),
        })
    }

    fn body(&self, sources: &Sources) -> Vec<String> {
        let stack = |frames| sources.lines(frames).into_iter().map(|line| format!("    {line}"));
        let mut lines = Vec::from_iter(self.concern().into_iter().chain(stack(&self.poll_stack)));
        for (at, wait) in self.waits.iter().enumerate() {
            let what = match (&wait.tasks[..], wait.due_in_us.map(Duration::from_micros)) {
                ([task], _) => format!("task {task}"),
                ([_, ..], _) => format!("tasks {}", some_of(wait.tasks.iter())),
                (_, Some(left)) if self.count == 1 => format!("a timer, due in {left:.1?}"),
                (_, Some(left)) => format!("a timer, the first due in {left:.1?}"),
                _ => wait.in_words.clone(),
            };
            lines.push(format!("{} for {what}", if at == 0 { "waits" } else { "and" }));
            lines.extend(stack(&wait.frames));
        }
        if lines.is_empty() {
            lines.push(match &*self.state {
                "awaiting admission" => {
                    "waits to start, until slow polls of its spawn site or class end".into()
                }
                _ => "took no waker when it was asked, so only one from before can wake it".into(),
            });
        }
        lines
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn text_from_the_program_cannot_steer_the_terminal() {
        let text = "a\x1b[2J\nb\u{9b}\u{202e}";
        let frames = json!([{"function": text, "file": text, "line": 1}]);
        let wait = json!({"for": text, "in_words": text, "tasks": [], "frames": frames});
        let group = json!({
            "count": 1, "ids": [1], "block_on": false, "names": [text], "spawned_at": [text], "class": text,
            "state": text, "concern": text, "poll_stack": frames, "waits": [wait],
        });
        let runtime = json!({"name": text, "workers": 1, "tasks": 1, "groups": [group]});
        let report =
            Report::deserialize(json!({"symbols": "stripped", "runtimes": [runtime]})).unwrap();
        let printed = report.render(1, &Sources::default());
        assert!(
            !printed.contains(['\x1b', '\u{9b}', '\u{202e}']) && !printed.contains("\nb"),
            "{printed}"
        );
        assert!(printed.contains("strip = false"));
    }
}
