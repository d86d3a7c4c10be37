//! The parts of the API that are built on top of tasks and timers.

/// Makes each function two tests: a task of the multi-threaded runtime, and one of the local runtime.
macro_rules! on_both_runtimes {
    ($(async fn $name:ident() $body:block)*) => {$(
        mod $name {
            use super::*;

            async fn body() $body

            #[test]
            fn multi_thread() {
                crate::support::on_multi_thread(body);
            }

            #[test]
            fn local() {
                crate::support::on_local(body);
            }
        }
    )*};
}

mod allocation;
mod channel;
mod channel_model;
#[path = "../support/mod.rs"]
mod common;
mod interval;
mod join_set;
mod macros;
mod shutdown_handle;
mod support;
mod timeout;
mod world;
