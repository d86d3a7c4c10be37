//! What the console shows of a program. This passes on tokio itself too.

use std::future::poll_fn;
use std::sync::{Arc, mpsc};
use std::task::Poll;
use std::time::Duration;

use console_api::resources::resource::kind::{Kind, Known};
use tokio::runtime::{self, Runtime};
use tokio::sync::Mutex;
use tokio::task::{Builder, LocalSet};
use tokio::time::sleep;
use unstall_console_tests::*;

/// The value of an expression, and the file and line that it is on.
macro_rules! placed {
    ($value:expr) => {
        ($value, (file!(), line!()))
    };
}

#[test]
fn the_client_sees_tasks_wakers_and_resources() {
    with_console(|console| {
        let flavors = [
            ("workers", runtime::Builder::new_multi_thread()),
            ("one thread", runtime::Builder::new_current_thread()),
        ];
        for (flavor, mut builder) in flavors {
            let runtime = builder.worker_threads(2).enable_all().build().unwrap();
            tasks_have_a_name_a_kind_and_a_place(console, &runtime, flavor);
            polls_and_wakers_are_counted(console, &runtime, flavor);
        }
        let runtime = Runtime::new().unwrap();
        a_sleep_is_a_timer_that_holds_a_waker(console, &runtime);
        a_mutex_shows_whether_it_is_locked(console, &runtime);
    });
}

fn named(name: &str) -> Builder<'_> {
    Builder::new().name(name)
}

fn tasks_have_a_name_a_kind_and_a_place(console: &mut Console, runtime: &Runtime, flavor: &str) {
    let name = |kind| format!("{kind} on {flavor}");
    let spawned = LocalSet::new().block_on(runtime, async {
        let tasks = [
            ("task", placed!(named(&name("task")).spawn(async {}))),
            ("local", placed!(named(&name("local")).spawn_local(async {}))),
            ("blocking", placed!(named(&name("blocking")).spawn_blocking(|| {}))),
        ];
        let mut spawned = Vec::new();
        for (kind, (task, at)) in tasks {
            let task = task.unwrap();
            spawned.push((kind, task.id(), at));
            task.await.unwrap();
        }
        spawned
    });

    for (kind, id, at) in spawned {
        let name = name(kind);
        let (task, stats) = console.sees(&name, |view| view.ended_task(&name));
        assert_eq!(field(&task.fields, "kind").unwrap(), kind);
        assert_eq!(field(&task.fields, "task.id"), Some(id.to_string()), "{name}");
        assert_eq!(place(&task.location), Some(at), "{name}");
        assert!(stats.poll_stats.unwrap().polls >= 1, "{name}");
    }

    let (unnamed, at) = placed!(runtime.spawn(async {}));
    runtime.block_on(unnamed).unwrap();
    console.sees("a task without a name", |view| {
        view.tasks.values().any(|task| place(&task.location) == Some(at)).then_some(())
    });
}

fn polls_and_wakers_are_counted(console: &mut Console, runtime: &Runtime, flavor: &str) {
    let name = format!("woken on {flavor}");
    let (sender, mut wakers) = tokio::sync::mpsc::unbounded_channel();
    let mut polls = 0;
    let future = poll_fn(move |context| {
        polls += 1;
        match polls {
            1 | 2 => context.waker().wake_by_ref(),
            3 => sender.send([(); 2].map(|()| context.waker().clone())).unwrap(),
            _ => return Poll::Ready(()),
        }
        Poll::Pending
    });
    runtime.block_on(async {
        let task = named(&name).spawn(future).unwrap();
        let [dropped, woken] = wakers.recv().await.unwrap();
        drop(dropped);
        woken.wake();
        task.await.unwrap();
    });

    let (_, stats) = console.sees(&name, |view| view.ended_task(&name));
    // tokio enters the span once more to drop the future, which the console takes for a fifth poll.
    assert!(matches!(stats.poll_stats.unwrap().polls, 4 | 5), "{name}: {stats:?}");
    assert_eq!((stats.wakes, stats.self_wakes), (3, 2), "{name}");
    assert_eq!((stats.waker_clones, stats.waker_drops), (2, 2), "{name}");
}

fn a_sleep_is_a_timer_that_holds_a_waker(console: &mut Console, runtime: &Runtime) {
    const HOUR_MS: u64 = 3_600_000;
    let _context = runtime.enter();
    let (hour, at) = placed!(sleep(Duration::from_millis(HOUR_MS)));
    let sleeper = named("sleeper").spawn(hour).unwrap();

    let timer = console.sees("the Sleep", |view| view.resource("Sleep", at).cloned());
    assert_eq!(timer.kind.clone().unwrap().kind, Some(Kind::Known(Known::Timer.into())));
    let duration = console.sees("its duration", |view| view.attribute(&timer, "duration"));
    assert!(duration.parse::<u64>().unwrap().abs_diff(HOUR_MS) <= DEADLINE.as_millis() as u64);
    console.sees("the sleeper wait for it", |view| {
        let (_, stats) = view.task("sleeper")?;
        // The console warns of a lost waker unless the timer is seen to hold one.
        (stats.waker_clones > stats.waker_drops).then_some(())
    });

    sleeper.abort();
    let (_, stats) = console.sees("the sleeper end", |view| view.ended_task("sleeper"));
    assert_eq!(stats.waker_clones, stats.waker_drops);
    console.sees("the Sleep end", |view| view.resource_stats.get(&timer.id?.id)?.dropped_at);
}

fn a_mutex_shows_whether_it_is_locked(console: &mut Console, runtime: &Runtime) {
    let (mutex, at) = placed!(Arc::new(Mutex::new(())));
    let resource = console.sees("the Mutex", |view| view.resource("Mutex", at).cloned());
    let is = |view: &View, locked: bool| {
        (view.attribute(&resource, "locked")? == locked.to_string()).then_some(())
    };

    let (sender, guards) = mpsc::channel();
    let locked = Arc::clone(&mutex);
    let lock = async move { sender.send(locked.lock_owned().await).unwrap() };
    named("locker").spawn_on(lock, runtime.handle()).unwrap();
    let guard = guards.recv().unwrap();
    console.sees("the Mutex locked", |view| is(view, true));
    console.sees("the locker poll it", |view| {
        let (task, _) = view.task("locker")?;
        view.poll_ops.iter().any(|op| op.task_id == task.id && op.is_ready).then_some(())
    });
    drop(guard);
    console.sees("the Mutex unlocked", |view| is(view, false));
}
