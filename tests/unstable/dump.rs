//! tokio's task dumps.

use unstall::runtime::Handle;
use unstall::runtime::dump::{Dump, Task};

use crate::support::*;

/// The line at which `inner` waits. With line tables alone, an `async fn` has no name.
const LINE: u32 = line!() + 2;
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
            let find =
                |name, line| text.find(name).or(text.find(&format!("dump.rs:{line}\n"))).unwrap();
            assert!(find("dump::outer", LINE + 4) < find("dump::inner", LINE), "{text}");
            let [stack] = &task.trace().resolve_backtraces()[..] else { panic!("{text}") };
            assert!(stack.frames().flat_map(|frame| frame.symbols()).any(|call| {
                call.lineno() == Some(LINE)
                    || call.name_demangled().is_some_and(|it| it.contains("dump::inner"))
            }));
        });
    });
}
