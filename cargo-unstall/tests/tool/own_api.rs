use crate::support::{Outcome, Project, TOKIO, repository};

fn by_path(features: &str) -> String {
    format!("{TOKIO}\nunstall = {{ path = '{}', features = [{features}] }}", repository().display())
}

#[test]
fn the_runtime_is_under_tokio() {
    let project = Project::new("re-export", TOKIO);
    let main = "#[tokio::main] async fn main() { tokio::unstall::spawn(async {}).await.unwrap() }";
    project.write("src/main.rs", main);
    project.tool("run").succeeds();
}

#[test]
fn a_dependency_on_unstall_by_path_is_forwarded() {
    let project = Project::new("by-path", &by_path(""));
    let before = project.snapshot();
    let tree = project.tool("tree").succeeds().lists_unstall().out;
    assert!(tree.contains("unstall-forward"), "{tree}");
    project.tool("init").refuses(&["two copies", "tokio::unstall"]);
    project.assert_unchanged(&before);
}

#[test]
fn a_dependency_on_unstall_by_git_is_forwarded() {
    let remote = Project::empty("remote");
    remote
        .write("Cargo.toml", "[package]\nname = 'unstall'\nversion = '0.1.7'\nedition = '2021'\n");
    remote.write("src/lib.rs", "");
    let url = remote.commit();
    let dependencies = format!("{TOKIO}\nunstall = {{ git = '{url}', branch = 'trunk' }}");
    let project = Project::new("by-git", &dependencies);
    let before = project.snapshot();

    assert!(project.tool("tree").succeeds().lists_unstall().out.contains("unstall-forward"));
    project.tool("init").succeeds();
    assert!(
        project.cargo("tree --locked").succeeds().lists_unstall().out.contains("unstall-forward")
    );
    project.tool("remove").succeeds();
    project.assert_unchanged(&before);
}

#[test]
#[ignore = "compiles the runtime again"]
fn both_names_reach_one_runtime_with_the_adapters_too() {
    let axum = "axum = { version = '0.8', default-features = false, features = ['http1'] }";
    let project = Project::new("ported", &format!("{}\n{axum}", by_path("'axum', 'full'")));
    let main = r#"
        use tokio::io::{AsyncReadExt, AsyncWriteExt};

        #[unstall::main]
        async fn main() {
            let _: unstall::runtime::Handle = tokio::runtime::Handle::current();
            let _ = (unstall::compat::hyper::Executor::default(), unstall::fs::metadata(".").await);
            unstall::sync::CancellationToken::new().cancel();

            let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
            let address = listener.local_addr().unwrap();
            let app = axum::Router::new().fallback(async || "served");
            tokio::spawn(async { unstall::compat::axum::serve(listener, app).await });
            let mut client = unstall::net::TcpStream::connect(address).await.unwrap();
            client.write_all(b"GET / HTTP/1.0\r\n\r\n").await.unwrap();
            let mut answer = String::new();
            client.read_to_string(&mut answer).await.unwrap();
            print!("{answer}");
        }"#;
    project.write("src/main.rs", main);
    assert!(project.tool("run").succeeds().out.ends_with("served"));
}
