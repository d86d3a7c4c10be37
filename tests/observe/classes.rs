//! Classes in the diagnostics, and from the environment.

use std::sync::mpsc::channel;

use unstall::runtime::Runtime;
use unstall::task::{Builder, Class};

use crate::support::*;

#[test]
fn dumps_stalls_and_metrics_name_the_class_as_text() {
    on_preempting(|kind| {
        let (class, (reports, reported), release) =
            (Class::new("a\"b\n", 7), channel(), Flag::new());
        let runtime =
            kind.start_with(|it| it.on_stall(move |stall| drop(reports.send(stall.clone()))));
        let (handle, _release, wait) = (runtime.handle(), release.set_on_drop(), release.clone());
        Builder::new().class(&class).spawn_on(async move { wait.spin() }, handle).unwrap();
        let (stall, dump) = (reported.recv().unwrap(), handle.dump());
        assert_eq!((stall.class(), dump.tasks()[0].class()), (&class, &class));
        for line in [stall.to_string(), dump.tasks()[0].to_string()] {
            assert!(line.contains(r#" in class "a\"b\n""#), "{line}");
        }
        wait_until("its poll is charged while it runs", || {
            // The monitor may have found it blocked, and have gone to sleep.
            runtime.run(async {});
            handle.metrics().class(&class).cpu_time() > ms(30)
        });
        let classes: Vec<_> =
            handle.metrics().classes().iter().map(|it| it.class().clone()).collect();
        assert_eq!(classes, [Class::default(), class]);
        assert!(
            handle
                .prometheus_text()
                .contains(r#"unstall_class_waiting_tasks{class="a\"b\n",weight="7"} 0"#)
        );
    });
}

#[test]
fn a_variable_gives_spawn_sites_their_classes() {
    if !is_child() {
        let rules = "other:2=no-such-crate,nothing.rs; Back Office:5=observe/classes.rs";
        return Child::start(&[("UNSTALL_CLASSES", rules)]).succeeds();
    }
    let runtime = Runtime::new().unwrap();
    let named = Class::new("named", 1);
    let classes = runtime.block_on(async {
        let by_rule = unstall::spawn(async { Class::current() });
        let by_name =
            named.spawn(async { (Class::current(), unstall::spawn(async { Class::current() })) });
        let (by_name, child) = by_name.await.unwrap();
        [by_rule.await.unwrap(), by_name, child.await.unwrap()]
    });
    assert_eq!(classes, [Class::new("Back Office", 5), named, Class::new("Back Office", 5)]);
}
