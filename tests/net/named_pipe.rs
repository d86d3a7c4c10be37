use std::fs::File;
use std::io::{ErrorKind, IoSlice, Read};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use unstall::io::{AsyncReadExt, AsyncWrite, AsyncWriteExt};
use unstall::net::windows::named_pipe::{ClientOptions, PipeEnd, PipeMode, ServerOptions};
use unstall::task::spawn_blocking;
use unstall::time::sleep;

use crate::support::{ms, run_on_all};
use crate::{pattern, spawn_waiting};

fn unused_name() -> String {
    static NEXT: AtomicU32 = AtomicU32::new(0);
    format!(r"\\.\pipe\unstall-test-{}-{}", std::process::id(), NEXT.fetch_add(1, Relaxed))
}

#[test]
fn a_waiting_server_gets_its_client_and_more_than_the_pipe_holds() {
    run_on_all(|| async {
        let name = unused_name();
        let mut server = ServerOptions::new().create(&name).unwrap();
        let serving = spawn_waiting(async move {
            server.connect().await.unwrap();
            let mut received = vec![0; 1 << 19];
            server.read_exact(&mut received).await.unwrap();
            server.write_u8(7).await.unwrap();
            // The end of the stream says that the client has read the reply.
            assert_eq!(server.read(&mut [0]).await.unwrap(), 0);
            received
        })
        .await;
        let mut client = ClientOptions::new().open(&name).unwrap();
        client.write_all(&pattern(1 << 19)).await.unwrap();
        assert_eq!(client.read_u8().await.unwrap(), 7);
        drop(client);
        assert!(serving.await.unwrap() == pattern(1 << 19));
    });
}

#[test]
fn the_only_pipe_is_written_out_and_closed_after_its_drop() {
    run_on_all(|| async {
        let name = unused_name();
        let mut server = ServerOptions::new().create(&name).unwrap();
        let mut client = File::open(&name).unwrap();
        server.connect().await.unwrap();
        server.write_all(&pattern(1 << 19)).await.unwrap();
        drop(server);
        // The worker is then asleep before the write can end.
        sleep(ms(20)).await;
        let reading = spawn_blocking(move || {
            let mut received = Vec::new();
            client.read_to_end(&mut received).map(|_| received)
        });
        assert!(reading.await.unwrap().unwrap() == pattern(1 << 19));
    });
}

#[test]
fn messages_stay_apart() {
    run_on_all(|| async {
        let name = unused_name();
        let mut server = ServerOptions::new().pipe_mode(PipeMode::Message).create(&name).unwrap();
        let mut client = ClientOptions::new().pipe_mode(PipeMode::Message).open(&name).unwrap();
        server.connect().await.unwrap();
        server.write_all(b"one").await.unwrap();
        server.write_all(b"three").await.unwrap();
        assert_eq!(client.read(&mut [0; 16]).await.unwrap(), 3);
        assert_eq!(client.read(&mut [0; 16]).await.unwrap(), 5);
        assert_eq!(client.try_read(&mut [0; 16]).unwrap_err().kind(), ErrorKind::WouldBlock);
    });
}

#[test]
fn a_vectored_write_is_one_message() {
    run_on_all(|| async {
        let name = unused_name();
        let mut server = ServerOptions::new().pipe_mode(PipeMode::Message).create(&name).unwrap();
        let mut client = ClientOptions::new().pipe_mode(PipeMode::Message).open(&name).unwrap();
        server.connect().await.unwrap();
        assert!(server.is_write_vectored() && client.is_write_vectored());
        // More buffers than a socket takes in one call.
        let (sent, mut received) = (pattern(2000), vec![0; 4096]);
        let slices: Vec<_> = sent.chunks(1).map(IoSlice::new).collect();
        assert_eq!(server.write_vectored(&slices).await.unwrap(), sent.len());
        let len = client.read(&mut received).await.unwrap();
        assert!(received[..len] == sent);
    });
}

#[test]
fn options_reach_the_system() {
    run_on_all(|| async {
        let name = unused_name();
        let mut options = ServerOptions::new();
        options.pipe_mode(PipeMode::Message).max_instances(3).in_buffer_size(8192);
        let server = options.first_pipe_instance(true).write_owner(false).create(&name).unwrap();
        let info = server.info().unwrap();
        assert_eq!((info.mode, info.end), (PipeMode::Message, PipeEnd::Server));
        assert_eq!((info.max_instances, info.in_buffer_size), (3, 8192));
        let client = ClientOptions::new().open(&name).unwrap();
        assert_eq!(client.info().unwrap().end, PipeEnd::Client);
    });
}

#[test]
fn bad_names_are_errors() {
    run_on_all(|| async {
        let missing = ClientOptions::new().open(unused_name()).unwrap_err();
        assert_eq!(missing.kind(), ErrorKind::NotFound);
        let cut_short = ServerOptions::new().create(unused_name() + "\0more").unwrap_err();
        assert_eq!(cut_short.kind(), ErrorKind::InvalidInput);
    });
}
