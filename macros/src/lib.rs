//! Attribute macros of the unstall runtime. Use them as `#[unstall::main]` and `#[unstall::test]`.
//!
//! They only move a function's body, so they work on plain tokens and need no parser crate.

mod expand;
mod function;
mod options;
mod tokens;

use proc_macro::TokenStream;

use options::Attribute;

/// Runs an `async fn` on a new runtime, with all drivers enabled.
///
/// The function becomes a synchronous one that builds the runtime, blocks on the body and shuts the
/// runtime down. It need not be `main`; any other function may take arguments. For settings beyond
/// those below, use `runtime::Builder`.
///
/// | Option | Values | Default |
/// |---|---|---|
/// | `flavor` | `"multi_thread"`, `"current_thread"`, or `"local"` for a `LocalRuntime` | `"multi_thread"` |
/// | `worker_threads` | A positive integer. Only with `"multi_thread"` | One per available CPU |
/// | `preemption` | `"off"`, `"hand_off"` or `"full"`. Only with `"multi_thread"` | The builder's |
/// | `start_paused` | `true` or `false`. Needs the `test-util` feature. Not with `"multi_thread"` | `false` |
/// | `unhandled_panic` | `"ignore"` or `"shutdown_runtime"`. Needs `--cfg tokio_unstable`. Not with `"multi_thread"` | `"ignore"` |
/// | `name` | The runtime's name, as a string | None |
/// | `crate` | The path of `unstall`, as a string, if it was renamed | `"unstall"` |
///
/// # Panics
///
/// The function panics if the runtime cannot be built.
///
/// # Examples
///
/// ```
/// #[unstall::main]
/// async fn main() {
///     assert_eq!(unstall::spawn(async { 6 * 7 }).await.unwrap(), 42);
/// }
/// ```
///
/// ```
/// #[unstall::main(worker_threads = 2, preemption = "hand_off")]
/// async fn main() -> Result<(), Box<dyn std::error::Error>> {
///     unstall::spawn(async {}).await?;
///     Ok(())
/// }
/// ```
///
/// The function must be `async`:
///
/// ```compile_fail
/// #[unstall::main]
/// fn main() {}
/// ```
#[proc_macro_attribute]
pub fn main(options: TokenStream, item: TokenStream) -> TokenStream {
    expand::expand(Attribute::Main, options, item)
}

/// Makes an `async fn` a test that runs on a runtime of its own.
///
/// It takes the options of [`macro@main`], but `flavor` defaults to `"current_thread"`. One more
/// option makes the test strict:
///
/// | Option | Values | Default |
/// |---|---|---|
/// | `max_poll` | The test fails if one poll takes longer. A whole number and `us`, `ms` or `s`, as in `"50ms"` | No limit |
///
/// The failure is a panic with the stall's report. A poll that keeps the test's own thread for five
/// seconds more cannot be unwound, so then the report is printed and the process exits.
///
/// # Examples
///
/// ```no_run
/// #[unstall::test]
/// async fn joins_a_task() {
///     assert!(unstall::spawn(async { true }).await.unwrap());
/// }
///
/// #[unstall::test(start_paused = true)]
/// async fn waits_an_hour_in_no_time() {
///     unstall::time::sleep(std::time::Duration::from_secs(3600)).await;
/// }
///
/// #[unstall::test(flavor = "multi_thread", max_poll = "50ms")]
/// async fn never_stalls() {
///     unstall::spawn(unstall::task::yield_now()).await.unwrap();
/// }
/// ```
#[proc_macro_attribute]
pub fn test(options: TokenStream, item: TokenStream) -> TokenStream {
    expand::expand(Attribute::Test, options, item)
}
