//! Loops that never have to wait still let other tasks run, even without preemption.

use std::future::pending;

use unstall::io::{AsyncReadExt, AsyncWriteExt};
use unstall::task::{LocalSet, yield_now};
use unstall::time::timeout;

use crate::connection;
use crate::support::{Kind, ms, on_each, on_single, wait_until};

fn on_one_thread<F: Future<Output = ()> + Send + 'static>(test: fn() -> F) {
    on_each(&[Kind::OFF, Kind::CurrentThread, Kind::Local], move |kind| {
        kind.start_with(|builder| builder.worker_threads(1)).run(test());
    });
}

/// Checks that a timer and another socket are served beside `endless`, and that it can be aborted.
async fn shares_its_thread(endless: impl Future<Output = ()> + Send + 'static) {
    let (mut client, mut server) = connection().await;
    let endless = unstall::spawn(endless);
    assert!(timeout(ms(2), pending::<()>()).await.is_err());
    server.write_u8(1).await.unwrap();
    assert_eq!(client.read_u8().await.unwrap(), 1);
    endless.abort();
    assert!(endless.await.unwrap_err().is_cancelled());
}

#[test]
fn a_loop_over_the_end_of_a_stream() {
    on_one_thread(|| async {
        let (mut client, _) = connection().await;
        shares_its_thread(async move { while client.read(&mut [0]).await.unwrap() == 0 {} }).await;
    });
}

#[test]
fn a_loop_over_readiness() {
    on_one_thread(|| async {
        let (client, _server) = connection().await;
        shares_its_thread(async move { while client.writable().await.is_ok() {} }).await;
    });
}

#[test]
fn a_loop_over_a_failing_write() {
    on_one_thread(|| async {
        let (mut client, _server) = connection().await;
        client.shutdown().await.unwrap();
        shares_its_thread(async move { while client.write(b"x").await.is_err() {} }).await;
    });
}

#[test]
fn a_timeout_ends_a_loop_over_a_ready_socket() {
    on_one_thread(|| async {
        let (mut client, mut server) = connection().await;
        client.write_u8(0).await.unwrap();
        let endless = async { while server.split().0.peek(&mut [0]).await.is_ok() {} };
        assert!(timeout(ms(2), endless).await.is_err());
    });
}

// Windows has no such limit, and macOS drops the connection that it could not accept.
#[cfg(target_os = "linux")]
#[test]
fn accept_outlasts_a_lack_of_descriptors() {
    use unstall::net::TcpListener;

    crate::support::in_child(|| {
        crate::support::set_descriptor_limit(128);
        on_one_thread(|| async {
            let listener = TcpListener::bind(crate::ANY_PORT).await.unwrap();
            let addr = listener.local_addr().unwrap();
            let _clients = [(); 3].map(|()| std::net::TcpStream::connect(addr).unwrap());
            let hoard: Vec<_> =
                std::iter::from_fn(|| std::fs::File::open("/dev/null").ok()).collect();
            let (failed, mut failures) = unstall::sync::watch::channel(0);
            let server = unstall::spawn(async move {
                let mut accepted = Vec::new();
                while accepted.len() < 3 {
                    match listener.accept().await {
                        Ok(connection) => accepted.push(connection),
                        Err(error) => {
                            assert_eq!(error.raw_os_error(), Some(libc::EMFILE));
                            failed.send_modify(|count| *count += 1);
                        }
                    }
                }
            });
            failures.wait_for(|&count| count > 1000).await.unwrap();
            drop(hoard);
            server.await.unwrap();
        });
    });
}

/// Many rounds, because the look at the sockets that every so many polls bring would pass for one.
async fn read_after_each_yield() {
    let (mut client, server) = connection().await;
    let server = server.into_std().unwrap();
    let watcher = server.try_clone().unwrap();
    let server = unstall::net::TcpStream::from_std(server).unwrap();
    client.set_nodelay(true).unwrap();
    for _ in 0..100 {
        assert!(server.try_read(&mut [0]).is_err());
        client.write_u8(7).await.unwrap();
        wait_until("the byte has arrived", || watcher.peek(&mut [0]).is_ok());
        yield_now().await;
        assert_eq!(server.try_read(&mut [0]).unwrap(), 1);
    }
}

// Windows reports readiness through a request that completes some time after the data has come.
#[test]
#[cfg_attr(windows, ignore)]
fn one_yield_lets_io_be_seen_when_nothing_else_is_ready() {
    on_one_thread(read_after_each_yield);
    on_single(|kind| {
        let (runtime, set) = (kind.start(), LocalSet::new());
        runtime.block_on(read_after_each_yield());
        runtime.block_on(set.run_until(read_after_each_yield()));
        runtime.block_on(set.run_until(set.spawn_local(read_after_each_yield()))).unwrap();
    });
}
