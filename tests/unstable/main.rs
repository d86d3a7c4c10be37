//! tokio's unstable API.
#![cfg(tokio_unstable)]

#[cfg(target_os = "linux")]
mod dump;
mod hooks;
mod metrics;
#[path = "../support/mod.rs"]
mod support;
mod switches;

/// The message of the panic that `code` must end in.
fn message_of(code: impl FnOnce()) -> String {
    let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(code));
    support::panic_message(outcome.expect_err("there was no panic"))
}
