//! Child processes and standard output, which tokio serves through the bridge.

use std::io::{ErrorKind, Read, Write};
use std::os::fd::{AsFd, AsRawFd};
use std::process::Stdio;

use unstall::io::{self, AsyncReadExt, AsyncWriteExt};
use unstall::process::Command;
use unstall::task::spawn_blocking;

use crate::support::*;

fn with_bridge(kind: Kind) -> AnyRuntime {
    kind.start_with(|builder| builder.enable_all().max_blocking_threads(1))
}

/// Whether this process has a child that runs, or that has ended and is not reaped.
fn has_children() -> bool {
    let options = libc::WEXITED | libc::WNOHANG | libc::WNOWAIT;
    // SAFETY: all zeros is a `siginfo_t`, which is valid for a write.
    unsafe { libc::waitid(libc::P_ALL, 0, &mut std::mem::zeroed(), options) == 0 }
}

#[test]
fn shutting_down_a_childs_input_closes_it() {
    on_all(|kind| {
        with_bridge(kind).run(async {
            let child = Command::new("cat").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
            let mut child = child.unwrap();
            let (mut input, mut echo) = (child.stdin.take().unwrap(), String::new());
            input.write_all(b"last").await.unwrap();
            input.shutdown().await.unwrap();
            child.stdout.take().unwrap().read_to_string(&mut echo).await.unwrap();
            assert_eq!(echo, "last");
            assert_eq!(input.write(b"more").await.unwrap_err().kind(), ErrorKind::BrokenPipe);
            assert!(child.wait().await.unwrap().success());
        });
    });
}

#[test]
fn a_child_whose_set_up_fails_is_reaped() {
    in_child(|| {
        let (reaping, ended) = (with_bridge(Kind::OFF), with_bridge(Kind::OFF).handle().clone());
        let _context = ended.enter();
        // The process starts, and then its pipe finds no driver.
        Command::new("cat").stdin(Stdio::piped()).spawn().unwrap_err();
        // tokio begins to watch an orphan when one of its drivers next wakes.
        reaping.run(async { tokio::time::sleep(ms(1)).await });
        wait_until("the child is reaped", || !has_children());
    });
}

#[test]
fn shutting_down_standard_output_waits_for_its_writes() {
    in_child(|| {
        let (mut reader, writer) = std::io::pipe().unwrap();
        let original = std::io::stdout().as_fd().try_clone_to_owned().unwrap();
        // SAFETY: both descriptors are open, and standard output stays so.
        let redirect = |to| assert_eq!(unsafe { libc::dup2(to, 1) }, 1);
        std::io::stdout().flush().unwrap();
        redirect(writer.as_raw_fd());
        with_bridge(Kind::OFF).block_on(async {
            let (mut stdout, release) = (io::stdout(), Flag::new());
            let releasing = release.set_on_drop();
            // The write waits behind this.
            spawn_blocking(move || release.wait());
            stdout.write_all(b"last").await.unwrap();
            let release = async { drop(releasing) };
            unstall::join!(biased; stdout.shutdown(), release).0.unwrap();
            redirect(original.as_raw_fd());
        });
        drop(writer);
        let mut written = String::new();
        reader.read_to_string(&mut written).unwrap();
        assert_eq!(written, "last");
    });
}

#[test]
fn children_whose_handles_are_dropped_are_reaped() {
    // tokio watches for all later orphans once it has seen one, so each case needs a process.
    let cases = Kind::ALL.into_iter().flat_map(|kind| [(kind, false), (kind, true)]);
    let Ok(case) = std::env::var("CASE") else {
        let start = |case: usize| Child::start(&[("CASE", &case.to_string())]);
        let is_possible = |kind| kind != Kind::FULL || cfg!(target_os = "linux");
        let cases = cases.enumerate().filter(|(_, (kind, _))| is_possible(*kind));
        return cases
            .map(|(case, _)| start(case))
            .collect::<Vec<_>>()
            .into_iter()
            .for_each(Child::succeeds);
    };
    let (kind, kills) = cases.clone().nth(case.parse().unwrap()).unwrap();
    watched(move || {
        with_bridge(kind).run(async move {
            let length = if kills { "100" } else { "0.1" };
            let child = Command::new("sleep").arg(length).kill_on_drop(kills).spawn().unwrap();
            // Whatever the spawn has woken is asleep again by then.
            unstall::time::sleep(ms(20)).await;
            drop(child);
            while has_children() {
                unstall::time::sleep(ms(10)).await;
            }
        });
    });
}
