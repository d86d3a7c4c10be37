//! Runs the benchmark command as a user does.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{fs, process};

/// The exit code, the output and the errors. `PATH` is empty, so that `wrk` and `go` are missing.
fn bench(arguments: &[&str]) -> (Option<i32>, String, String) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_unstall-bench"));
    let output = command.args(arguments).env("PATH", "").output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    (output.status.code(), text(output.stdout), text(output.stderr))
}

#[test]
fn bad_arguments_are_explained() {
    let cases: [(&[&str], &str); 17] = [
        (&["spwan"], "no table or row matches \"spwan\""),
        (&["--rounds", "0"], "--rounds"),
        (&["spawn", "--out", "out"], "name `workers` instead of its rows"),
        (&["--fast"], "--fast"),
        (&["one", "nothing", "tokio"], "there is no workload \"nothing\""),
        (&["one", "spawn", "monoio"], "spawn runs on unstall, tokio, smol, floor"),
        (&["one", "spawn", "tokio", "--seconds", "NaN"], "expected a number"),
        (&["one", "http", "tokio"], "`wrk` is not on PATH"),
        (&["harm", "--seeds", "5..5"], "expected a seed, or a range"),
        (&["harm", "--on", "tokio"], "give --seeds one seed"),
        (&["harm", "--seeds", "1", "--on", "smol"], "unstall, tokio"),
        (&["real", "nothing"], "store, files, backups"),
        (&["real", "--on", "tokio"], "name one program"),
        (&["spawn", "--workers", "0"], "--workers"),
        (&["workers", "--workers", "4", "--out", "out"], "cannot be used with"),
        (&["one", "spawn-8-workers", "tokio", "--workers", "3"], "a fixed number of workers"),
        (&["wide", "spawn"], "unexpected argument"),
    ];
    for (arguments, message) in cases {
        let (code, output, errors) = bench(arguments);
        assert_eq!((code, output.as_str()), (Some(2), ""), "{arguments:?}");
        assert!(errors.contains(message), "{arguments:?}: {errors}");
    }
}

fn new_directory(name: &str) -> PathBuf {
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("{name}-{}", process::id()));
    fs::create_dir_all(&path).unwrap();
    path
}

#[test]
fn a_run_interleaves_its_peers_and_writes_its_samples() {
    let out = new_directory("samples");
    let file = out.join("samples.csv");
    let (code, output, errors) =
        bench(&["spawn", "http", "--quick", "--rounds", "2", "--samples", file.to_str().unwrap()]);
    assert_eq!(code, Some(0), "{errors}");
    assert!(output.contains("Skipped `http unstall`: `wrk` is not on PATH"), "{output}");

    let csv = fs::read_to_string(file).unwrap();
    let runtimes: Vec<_> = csv.lines().skip(1).filter_map(|line| line.split(',').nth(2)).collect();
    assert_eq!(
        runtimes,
        ["unstall", "tokio", "smol", "floor", "tokio", "smol", "floor", "unstall"]
    );
    fs::remove_dir_all(out).unwrap();
}

#[test]
fn a_table_is_written_to_the_generated_page_and_to_no_other() {
    let out = new_directory("page");
    let page = out.join("benchmarks.md");
    let run = || bench(&["io-uring", "--quick", "--out", out.to_str().unwrap()]);

    fs::write(&page, "My notes").unwrap();
    let (code, _, errors) = run();
    assert_eq!(code, Some(1), "{errors}");
    assert_eq!(fs::read_to_string(&page).unwrap(), "My notes");

    fs::remove_file(&page).unwrap();
    let (code, output, errors) = run();
    assert_eq!(code, Some(0), "{errors}");
    assert!(output.contains("tokio 1.") && output.contains("a quick run"), "{output}");
    assert!(fs::read_to_string(&page).unwrap().contains(output.trim()));
    fs::remove_dir_all(out).unwrap();
}

#[test]
fn a_seed_of_the_search_for_harm_is_shown_and_written_to_the_page() {
    let out = new_directory("harm");
    let (code, output, errors) = bench(&["harm", "--seeds", "17", "--out", out.to_str().unwrap()]);
    // On a busy machine a ratio may break, but the program has to finish.
    let broken = output.contains("Result: BROKEN");
    assert!(broken || output.contains("Result: met"), "{output}{errors}");
    assert_eq!(code, Some(broken.into()), "{errors}");
    for part in ["Seed 17. Load ", "| (1)  | tokio 1 ", "| (1)  | unstall 1 "] {
        assert!(output.contains(part), "{output}");
    }
    let page = fs::read_to_string(out.join("benchmarks.md")).unwrap();
    assert!(page.contains("`harm --seeds 17..18`") && page.contains("Lowest throughput"), "{page}");
    fs::remove_dir_all(out).unwrap();
}

#[test]
fn the_workers_can_be_chosen() {
    let (code, output, errors) = bench(&["yield", "yield-8-workers", "--quick", "--workers", "3"]);
    assert_eq!(code, Some(0), "{errors}");
    assert!(output.starts_with("## 3 workers: no slow task"), "{output}");
}

#[test]
fn the_wide_report_finds_a_wrong_folder_before_it_measures() {
    let (code, output, errors) = bench(&["wide", "--out", env!("CARGO_BIN_EXE_unstall-bench")]);
    assert_eq!((code, output.as_str()), (Some(1), ""));
    assert!(errors.contains("cannot write to"), "{errors}");
}

#[cfg(target_os = "linux")]
#[test]
fn the_eager_peer_runs_only_with_the_unstable_api() {
    let (code, _, errors) = bench(&["one", "mix-even", "tokio-eager", "--seconds", "0.1"]);
    assert_eq!(code, Some(if cfg!(tokio_unstable) { 0 } else { 2 }), "{errors}");
    assert_eq!(errors.contains("--cfg tokio_unstable"), !cfg!(tokio_unstable), "{errors}");
}
