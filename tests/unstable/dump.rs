//! tokio's task dumps.

use unstall::runtime::Handle;
use unstall::runtime::dump::{Dump, Task};

use crate::support::*;

async fn inner() {
    unstall::time::sleep(FOREVER).await;
}

async fn outer() {
    inner().await;
}

#[test]
fn an_awaited_dump_has_each_tasks_trace() {
    on_single(|kind| {
        kind.start().block_on(async {
            let id = unstall::spawn(outer()).id();
            let dump: Dump = Handle::current().dump().await;
            let task: &Task = dump.tasks().iter().find(|task| task.id() == id).unwrap();
            let text = task.trace().to_string();
            assert!(
                text.find("dump::outer").unwrap() < text.find("dump::inner").unwrap(),
                "{text}"
            );
            let [stack] = &task.trace().resolve_backtraces()[..] else { panic!("{text}") };
            let mut names =
                stack.frames().flat_map(|it| it.symbols()).filter_map(|it| it.name_demangled());
            assert!(names.any(|name| name.contains("dump::inner")));
        });
    });
}
