use std::future::poll_fn;
use std::io::{ErrorKind, IoSlice, IoSliceMut, Read, Write};
use std::net::{Ipv4Addr, SocketAddr};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use unstall::io::{self, AsyncReadExt, AsyncWriteExt, Interest, ReadBuf};
use unstall::net::{TcpListener, TcpSocket, TcpStream, UdpSocket, lookup_host, tcp};
use unstall::time::{sleep, timeout};

use crate::support::{is_wine, run_on_all};
use crate::{ANY_PORT, connection, is_pending, pattern, spawn_waiting};

const _: () = {
    const fn has_tokios_auto_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    has_tokios_auto_traits::<(TcpStream, TcpListener, TcpSocket, UdpSocket)>();
    has_tokios_auto_traits::<(tcp::ReadHalf<'_>, tcp::WriteHalf<'_>, tcp::ReuniteError)>();
};

#[test]
fn echoes_more_than_the_buffers_hold() {
    run_on_all(|| async {
        let (client, mut server) = connection().await;
        let echo = unstall::spawn(async move {
            let (mut reader, mut writer) = server.split();
            io::copy(&mut reader, &mut writer).await.unwrap()
        });
        let (mut reader, mut writer) = client.into_split();
        let sent = pattern(251).repeat(32 << 10);
        let copy = sent.clone();
        // Dropping the half is what ends the stream.
        unstall::spawn(async move { writer.write_all(&copy).await.unwrap() });
        let mut received = Vec::new();
        reader.read_to_end(&mut received).await.unwrap();
        assert!(received == sent);
        assert_eq!(echo.await.unwrap(), sent.len() as u64);
    });
}

#[test]
fn many_connections_take_turns() {
    run_on_all(|| async {
        let mut clients = Vec::new();
        for _ in 0..16 {
            let (mut client, mut server) = connection().await;
            unstall::spawn(async move {
                let mut buf = [0; 64];
                while let Ok(len @ 1..) = server.read(&mut buf).await {
                    server.write_all(&buf[..len]).await.unwrap();
                }
            });
            clients.push(unstall::spawn(async move {
                // Under Wine, each call on a socket goes through its server process.
                for round in 0..if is_wine() { 5 } else { 50 } {
                    client.write_u8(round).await.unwrap();
                    assert_eq!(client.read_u8().await.unwrap(), round);
                }
            }));
        }
        for client in clients {
            client.await.unwrap();
        }
    });
}

#[test]
fn every_byte_arrives_once_under_random_timeouts() {
    const LEN: usize = 20_000;
    fn random(state: &mut u32) -> usize {
        *state = state.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        (*state >> 16) as usize
    }
    run_on_all(|| async {
        let (mut client, mut server) = connection().await;
        unstall::spawn(async move {
            let mut state = 1;
            for chunk in pattern(LEN).chunks(331) {
                client.write_all(chunk).await.unwrap();
                sleep(Duration::from_micros(random(&mut state) as u64 % 200)).await;
            }
        });
        let (mut state, mut received, mut buf) = (2, Vec::new(), [0; 512]);
        loop {
            let limit = Duration::from_micros(random(&mut state) as u64 % 150);
            let room = 1 + random(&mut state) % buf.len();
            match timeout(limit, server.read(&mut buf[..room])).await.map(Result::unwrap) {
                Ok(0) => break,
                Ok(len) => received.extend_from_slice(&buf[..len]),
                Err(_) => {}
            }
        }
        assert!(received == pattern(LEN));
    });
}

#[test]
fn a_half_close_leaves_the_other_direction_open() {
    run_on_all(|| async {
        let (mut client, mut server) = connection().await;
        client.write_all(b"question").await.unwrap();
        client.shutdown().await.unwrap();
        let mut text = String::new();
        server.read_to_string(&mut text).await.unwrap();
        assert_eq!(server.read(&mut [0]).await.unwrap(), 0);
        server.write_all(b", answer").await.unwrap();
        drop(server);
        client.read_to_string(&mut text).await.unwrap();
        assert_eq!(text, "question, answer");
    });
}

#[test]
fn a_reset_wakes_both_directions() {
    run_on_all(|| async {
        let (client, server) = connection().await;
        let (mut reader, mut writer) = client.into_split();
        let reading = spawn_waiting(async move { reader.read(&mut [0]).await }).await;
        let writing = spawn_waiting(async move {
            let block = vec![0; 1 << 20];
            while writer.write_all(&block).await.is_ok() {}
        })
        .await;
        server.set_zero_linger().unwrap();
        drop(server);
        // Whichever comes first is given the error.
        assert!(matches!(reading.await.unwrap(), Ok(0) | Err(_)));
        writing.await.unwrap();
    });
}

#[test]
fn a_short_read_does_not_hide_a_reset() {
    // Wine 8 reports this reset as the end of the stream, to a plain blocking `recv` too.
    if is_wine() {
        return;
    }
    run_on_all(|| async {
        let (mut client, mut server) = connection().await;
        server.write_all(b"last words").await.unwrap();
        server.set_zero_linger().unwrap();
        drop(server);
        let error = client.read_to_end(&mut Vec::new()).await.unwrap_err();
        assert!(matches!(error.kind(), ErrorKind::ConnectionReset | ErrorKind::ConnectionAborted));
    });
}

// Only Linux reports urgent data as a kind of readiness.
#[cfg(target_os = "linux")]
#[test]
fn a_read_that_stops_at_urgent_data_is_not_the_last() {
    run_on_all(|| async {
        let (mut client, mut server) = connection().await;
        client.write_all(b"before").await.unwrap();
        socket2::SockRef::from(&client).send_out_of_band(b"!").unwrap();
        client.write_all(b"after").await.unwrap();
        assert!(server.ready(Interest::PRIORITY).await.unwrap().is_priority());
        let (mut buf, mut len) = ([0; 64], 0);
        while len < 11 {
            len += server.read(&mut buf[len..]).await.unwrap();
        }
        assert_eq!(&buf[..len], b"beforeafter");
    });
}

// Elsewhere only a call that blocks clears readiness.
#[cfg(any(target_os = "linux", target_os = "macos"))]
#[test]
fn a_short_read_saves_the_call_that_would_block() {
    crate::support::on_single(|kind| {
        kind.start().block_on(async {
            let (mut client, mut server) = connection().await;
            server.write_all(b"abc").await.unwrap();
            assert_eq!(client.read(&mut [0; 2]).await.unwrap(), 2);
            assert!(!is_pending(pin!(client.readable())).await);
            assert_eq!(client.read(&mut [0; 2]).await.unwrap(), 1);
            assert!(is_pending(pin!(client.readable())).await);
        });
    });
}

#[test]
fn a_vectored_write_may_have_more_buffers_than_one_call_takes() {
    run_on_all(|| async {
        let (mut client, mut server) = connection().await;
        let sent = pattern(3000);
        let mut slices: Vec<_> = sent.chunks(1).map(IoSlice::new).collect();
        let mut rest = &mut slices[..];
        while !rest.is_empty() {
            let len = client.write_vectored(rest).await.unwrap();
            IoSlice::advance_slices(&mut rest, len);
        }
        assert_eq!(client.write_vectored(&[]).await.unwrap(), 0);
        let mut received = vec![0; sent.len()];
        server.read_exact(&mut received).await.unwrap();
        assert_eq!(received, sent);
    });
}

#[test]
fn peeking_and_trying() {
    run_on_all(|| async {
        let (client, server) = connection().await;
        assert_eq!(client.try_read(&mut [0]).unwrap_err().kind(), ErrorKind::WouldBlock);
        assert!(is_pending(pin!(client.readable())).await);
        server.writable().await.unwrap();
        let parts = [IoSlice::new(b"abc"), IoSlice::new(b"def")];
        assert_eq!(server.try_write_vectored(&parts).unwrap(), 6);

        let mut buf = [0; 8];
        assert_eq!(client.peek(&mut buf).await.unwrap(), 6);
        let mut peeked = ReadBuf::new(&mut buf);
        assert_eq!(poll_fn(|cx| client.poll_peek(cx, &mut peeked)).await.unwrap(), 6);
        assert_eq!(peeked.filled(), b"abcdef");

        let (mut a, mut b, mut rest) = ([0], [0], Vec::with_capacity(16));
        let parts = &mut [IoSliceMut::new(&mut a), IoSliceMut::new(&mut b)];
        assert_eq!(client.try_read_vectored(parts).unwrap(), 2);
        assert_eq!(client.try_read_buf(&mut rest).unwrap(), 4);
        assert_eq!((&a, &b, &rest[..]), (b"a", b"b", &b"cdef"[..]));
        assert_eq!(client.try_read(&mut [0]).unwrap_err().kind(), ErrorKind::WouldBlock);

        assert_eq!(server.try_write(b"g").unwrap(), 1);
        let read = || (&*socket2::SockRef::from(&client)).read(&mut buf);
        assert_eq!(client.async_io(Interest::READABLE, read).await.unwrap(), 1);
    });
}

#[test]
fn a_made_up_would_block_does_not_hide_the_end() {
    run_on_all(|| async {
        let (mut client, server) = connection().await;
        drop(server);
        assert!(client.ready(Interest::READABLE).await.unwrap().is_read_closed());
        let blocked =
            client.try_io(Interest::READABLE, || Err::<(), _>(ErrorKind::WouldBlock.into()));
        assert_eq!(blocked.unwrap_err().kind(), ErrorKind::WouldBlock);
        assert_eq!(client.read(&mut [0]).await.unwrap(), 0);
    });
}

#[test]
fn only_halves_of_one_stream_reunite() {
    run_on_all(|| async {
        let (client, server) = connection().await;
        let ((client_in, client_out), (server_in, server_out)) =
            (client.into_split(), server.into_split());
        let tcp::ReuniteError(client_in, server_out) = client_in.reunite(server_out).unwrap_err();
        assert_eq!(client_in.local_addr().unwrap(), server_out.peer_addr().unwrap());
        let mut client = client_out.reunite(client_in).unwrap();
        server_out.forget();
        client.write_u8(7).await.unwrap();
        assert_eq!(pin!(server_in).read_u8().await.unwrap(), 7);
        assert_eq!(client.read(&mut [0]).await.unwrap(), 0);
    });
}

#[test]
fn several_tasks_accept_at_once() {
    run_on_all(|| async {
        let listener = Arc::new(TcpListener::bind(ANY_PORT).await.unwrap());
        let mut acceptors = Vec::new();
        for _ in 0..4 {
            let listener = listener.clone();
            acceptors.push(spawn_waiting(async move { listener.accept().await.unwrap().1 }).await);
        }
        assert!(is_pending(pin!(listener.accept())).await);
        let mut clients = Vec::new();
        for _ in 0..4 {
            clients.push(TcpStream::connect(listener.local_addr().unwrap()).await.unwrap());
        }
        for acceptor in acceptors {
            let peer = acceptor.await.unwrap();
            clients.retain(|client| client.local_addr().unwrap() != peer);
        }
        assert!(clients.is_empty());
    });
}

#[test]
fn a_listener_has_no_pending_error() {
    run_on_all(|| async {
        let listener = TcpListener::bind(ANY_PORT).await.unwrap();
        assert!(listener.take_error().unwrap().is_none());
    });
}

#[test]
fn connect_tries_each_address() {
    run_on_all(|| async {
        // Bound, so that the port is ours, and not listening.
        let closed = TcpSocket::new_v4().unwrap();
        closed.bind(ANY_PORT.parse().unwrap()).unwrap();
        let listener = TcpListener::bind(ANY_PORT).await.unwrap();
        let addrs = [closed.local_addr().unwrap(), listener.local_addr().unwrap()];
        // macOS ignores a connection to such a port instead of refusing it.
        if !cfg!(target_vendor = "apple") {
            let refused = TcpStream::connect(addrs[0]).await.unwrap_err();
            assert_eq!(refused.kind(), ErrorKind::ConnectionRefused);
            assert_eq!(
                TcpStream::connect(&addrs[..]).await.unwrap().peer_addr().unwrap(),
                addrs[1]
            );
        }
        assert_eq!(
            TcpStream::connect(&addrs[..0]).await.unwrap_err().kind(),
            ErrorKind::InvalidInput
        );
        assert_eq!(TcpListener::bind(addrs[1]).await.unwrap_err().kind(), ErrorKind::AddrInUse);
    });
}

#[test]
fn names_resolve() {
    run_on_all(|| async {
        let mut found = lookup_host("localhost:80").await.unwrap();
        assert!(found.any(|addr| addr.ip().is_loopback() && addr.port() == 80));
        assert!(lookup_host((String::from("localhost"), 1)).await.unwrap().count() > 0);
        assert!(lookup_host("no port").await.is_err());
    });
}

#[test]
fn literal_addresses_need_no_runtime() {
    fn now(host: impl unstall::net::ToSocketAddrs) -> Vec<SocketAddr> {
        let cx = &mut std::task::Context::from_waker(std::task::Waker::noop());
        let std::task::Poll::Ready(found) = pin!(lookup_host(host)).poll(cx) else { panic!() };
        found.unwrap().collect()
    }
    let expected = [SocketAddr::from((Ipv4Addr::LOCALHOST, 80))];
    assert_eq!(now("127.0.0.1:80"), expected);
    assert_eq!(now(("127.0.0.1", 80)), expected);
    assert_eq!(now((Ipv4Addr::LOCALHOST, 80)), expected);
    assert_eq!(now(&expected[..]), expected);
    assert!(now(String::from("[::1]:80"))[0].is_ipv6());
}

#[test]
fn options_carry_over_from_a_socket() {
    run_on_all(|| async {
        let socket = TcpSocket::new_v4().unwrap();
        socket.set_reuseaddr(true).unwrap();
        assert!(socket.reuseaddr().unwrap());
        socket.bind(ANY_PORT.parse().unwrap()).unwrap();
        let listener = socket.listen(u32::MAX).unwrap();

        let socket = TcpSocket::new_v4().unwrap();
        socket.set_nodelay(true).unwrap();
        socket.set_keepalive(true).unwrap();
        socket.set_recv_buffer_size(32 << 10).unwrap();
        assert!(socket.keepalive().unwrap() && socket.recv_buffer_size().unwrap() >= 32 << 10);
        let client = socket.connect(listener.local_addr().unwrap()).await.unwrap();
        let (_server, peer) = poll_fn(|cx| listener.poll_accept(cx)).await.unwrap();
        assert_eq!(client.local_addr().unwrap(), peer);
        client.set_ttl(42).unwrap();
        assert_eq!((client.nodelay().unwrap(), client.ttl().unwrap()), (true, 42));
    });
}

#[test]
fn converts_from_and_to_std() {
    run_on_all(|| async {
        let listener =
            TcpListener::try_from(std::net::TcpListener::bind(ANY_PORT).unwrap()).unwrap();
        let client = std::net::TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        let mut client = TcpStream::from_std(client).unwrap();
        let mut server = listener.accept().await.unwrap().0.into_std().unwrap();
        server.write_all(b"1").unwrap();
        assert_eq!(client.read_u8().await.unwrap(), b'1');
        // This would hang if `from_std` had left the socket blocking.
        assert!(is_pending(pin!(client.read_u8())).await);
        TcpStream::from_std(server).unwrap().write_all(b"2").await.unwrap();
        assert_eq!(client.read_u8().await.unwrap(), b'2');
    });
}
