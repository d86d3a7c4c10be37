//! `#[unstall::main]` and `#[unstall::test]` on functions of many shapes.

use std::error::Error;
use std::fmt::Display;
use std::rc::Rc;
use std::time::Duration;

use unstall::runtime::{Handle, RuntimeFlavor};

fn flavor() -> RuntimeFlavor {
    Handle::current().runtime_flavor()
}

#[unstall::test]
async fn tests_default_to_the_current_thread() {
    assert_eq!(flavor(), RuntimeFlavor::CurrentThread);
}

#[test]
fn main_defaults_to_many_threads() {
    #[unstall::main]
    async fn run() -> RuntimeFlavor {
        flavor()
    }
    assert_eq!(run(), RuntimeFlavor::MultiThread);
}

#[unstall::test(flavor = "local")]
async fn the_local_flavor_spawns_futures_that_are_not_send() {
    let shared = Rc::new(5);
    assert_eq!(unstall::task::spawn_local(async move { *shared }).await.unwrap(), 5);
}

#[unstall::test(flavor = "multi_thread", worker_threads = 1, preemption = "hand_off")]
async fn one_worker_survives_a_blocked_task() {
    let (release, blocked) = std::sync::mpsc::channel();
    let waiter = unstall::spawn(async move {
        unstall::spawn(async move { release.send(()) });
        blocked.recv_timeout(Duration::from_secs(30))
    });
    waiter.await.unwrap().unwrap();
}

#[unstall::test]
async fn a_test_may_return_a_result() -> Result<(), Box<dyn Error>> {
    assert_eq!(unstall::spawn(async { "7".parse::<u8>() }).await??, 7);
    Ok(())
}

#[unstall::test]
#[should_panic = "from the body"]
async fn other_attributes_are_kept() {
    panic!("from the body");
}

#[test]
fn generics_arguments_and_where_clauses_are_kept() {
    #[unstall::main(flavor = "current_thread")]
    pub(crate) async fn apply<F: Fn(u8) -> Vec<T>, T>(f: F, body: u8, runtime: &u8) -> Vec<T>
    where
        T: Clone,
    {
        f(body + runtime)
    }
    assert_eq!(apply(|n| vec![n], 1, &2), [3]);
}

#[test]
fn return_types_behave_as_in_a_plain_function() {
    #[unstall::main(flavor = "current_thread")]
    async fn coerced(early: bool) -> Box<dyn Display> {
        if early {
            return Box::new(1);
        }
        Box::new("two")
    }
    #[unstall::main(flavor = "current_thread")]
    async fn opaque() -> Option<impl Display> {
        Some(3)
    }
    #[unstall::main(flavor = "current_thread")]
    async fn borrowed(text: &str) -> &str {
        text.trim()
    }
    #[unstall::main(flavor = "current_thread")]
    async fn never() -> ! {
        panic!("diverges")
    }
    assert_eq!(format!("{} {} {}", coerced(true), coerced(false), opaque().unwrap()), "1 two 3");
    assert_eq!(borrowed(" a "), "a");
    assert!(std::panic::catch_unwind(|| never()).is_err());
}

#[test]
#[deny(unused_variables)]
fn inner_attributes_cover_the_whole_function() {
    #[unstall::main(flavor = "current_thread")]
    async fn run(unused: u8) -> u8 {
        #![allow(unused_variables)]
        4
    }
    assert_eq!(run(0), 4);
}

macro_rules! generated {
    ($(#[$meta:meta])* $vis:vis $name:ident, $flavor:literal, $output:ty, $body:block) => {
        #[unstall::test(flavor = $flavor,)]
        $(#[$meta])*
        $vis async fn $name() -> $output $body
    };
}

generated!(
    /// Every part arrives as a fragment.
    pub works_inside_macro_rules,
    "multi_thread",
    Result<(), String>,
    { (flavor() == RuntimeFlavor::MultiThread).then_some(()).ok_or("wrong flavor".into()) }
);

/// Stands where the runtime would, to show which builder calls the options become.
mod recorder {
    pub mod runtime {
        use std::cell::RefCell;
        use std::task::{Context, Poll, Waker};

        pub use unstall::runtime::Preemption;

        thread_local!(pub static CALLS: RefCell<Vec<String>> = RefCell::default());

        pub struct Builder;

        macro_rules! record {
            ($($method:ident: $type:ty),*) => {$(
                pub fn $method(self, value: $type) -> Self {
                    CALLS.with_borrow_mut(|c| c.push(format!("{} {value:?}", stringify!($method))));
                    self
                }
            )*};
        }

        impl Builder {
            record!(worker_threads: usize, preemption: Preemption, start_paused: bool, name: &str);

            pub fn new_multi_thread() -> Self {
                Self
            }

            pub fn new_current_thread() -> Self {
                Self
            }

            pub fn enable_all(self) -> Self {
                self
            }

            pub fn build(self) -> std::io::Result<Self> {
                Ok(self)
            }

            pub fn block_on(&self, future: impl Future<Output = ()>) {
                let mut cx = Context::from_waker(Waker::noop());
                assert_eq!(std::pin::pin!(future).poll(&mut cx), Poll::Ready(()));
            }
        }
    }
}

#[unstall::test(
    crate = "recorder",
    flavor = "multi_thread",
    worker_threads = 3,
    preemption = "off"
)]
async fn scheduler_options_reach_the_builder() {
    assert_eq!(recorder::runtime::CALLS.take(), ["worker_threads 3", "preemption Off"]);
}

#[unstall::test(crate = "self::recorder", start_paused = true, name = "a \"b\"")]
async fn test_options_reach_the_builder() {
    let expected = ["start_paused true", r#"name "a \"b\"""#];
    assert_eq!(recorder::runtime::CALLS.take(), expected);
}

#[unstall::test]
async fn a_branch_of_select_may_be_conditional() {
    let winner = unstall::select! {
        biased;
        #[cfg(false)]
        () = no_such_function() => "absent",
        #[cfg(true)]
        () = async {} => "present",
        () = async {} => "last",
    };
    assert_eq!(winner, "present");
}
