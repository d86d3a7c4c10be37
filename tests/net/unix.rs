use std::path::PathBuf;
use std::sync::atomic::{AtomicUsize, Ordering};

use unstall::io::{AsyncReadExt, AsyncWriteExt};
use unstall::net::{UnixDatagram, UnixListener, UnixSocket, UnixStream};

use crate::support::run_on_all;
use crate::{pattern, spawn_waiting};

/// An unused path, whose file is removed at the end.
pub struct Scratch(pub PathBuf);

impl Scratch {
    pub fn new() -> Self {
        static NEXT: AtomicUsize = AtomicUsize::new(0);
        let name =
            format!("unstall-{}-{}", std::process::id(), NEXT.fetch_add(1, Ordering::Relaxed));
        Self(std::env::temp_dir().join(name))
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        let _ = std::fs::remove_file(&self.0);
    }
}

#[test]
fn connects_by_path_and_tells_the_peer() {
    run_on_all(|| async {
        let path = Scratch::new();
        let listener = UnixListener::bind(&path.0).unwrap();
        let mut client = UnixStream::connect(&path.0).await.unwrap();
        let (mut server, peer) = listener.accept().await.unwrap();
        assert!(peer.is_unnamed());
        assert_eq!(client.peer_addr().unwrap().as_pathname(), Some(&*path.0));
        let credentials = server.peer_cred().unwrap();
        // SAFETY: the call takes no argument.
        assert_eq!(credentials.uid(), unsafe { libc::geteuid() });
        assert!(credentials.pid().is_none_or(|pid| pid as u32 == std::process::id()));
        client.write_u8(7).await.unwrap();
        assert_eq!(server.read_u8().await.unwrap(), 7);
    });
}

#[test]
fn a_pair_carries_more_than_its_buffers_hold() {
    run_on_all(|| async {
        let (one, mut other) = UnixStream::pair().unwrap();
        let (_reader, mut writer) = one.into_split();
        spawn_waiting(async move { writer.write_all(&pattern(1 << 20)).await.unwrap() }).await;
        let mut received = Vec::new();
        other.split().0.read_to_end(&mut received).await.unwrap();
        assert!(received == pattern(1 << 20));
    });
}

#[test]
fn a_socket_becomes_only_what_its_type_allows() {
    run_on_all(|| async {
        let path = Scratch::new();
        let socket = UnixSocket::new_stream().unwrap();
        socket.bind(&path.0).unwrap();
        let listener = socket.listen(1).unwrap();
        let _client = UnixSocket::new_stream().unwrap().connect(&path.0).await.unwrap();
        listener.accept().await.unwrap();
        assert!(UnixSocket::new_datagram().unwrap().connect(&path.0).await.is_err());
        assert!(UnixSocket::new_datagram().unwrap().listen(1).is_err());
        assert!(UnixSocket::new_stream().unwrap().datagram().is_err());
        assert!(UnixSocket::new_datagram().unwrap().datagram().is_ok());
    });
}

#[test]
fn datagrams_name_their_sender() {
    run_on_all(|| async {
        let (to, from) = (Scratch::new(), Scratch::new());
        let receiver = UnixDatagram::bind(&to.0).unwrap();
        let named = UnixDatagram::bind(&from.0).unwrap();
        named.send_to(b"named", &to.0).await.unwrap();
        UnixDatagram::unbound().unwrap().send_to(b"not", &to.0).await.unwrap();
        let mut buf = [0; 64];
        let (len, sender) = receiver.recv_from(&mut buf).await.unwrap();
        assert_eq!((&buf[..len], sender.as_pathname()), (&b"named"[..], Some(&*from.0)));
        let (len, sender) = receiver.recv_from(&mut buf).await.unwrap();
        assert_eq!((&buf[..len], sender.as_pathname()), (&b"not"[..], None));
    });
}

// macOS has no abstract names and no `SOCK_SEQPACKET`, and fails a send to a full datagram socket.
#[cfg(target_os = "linux")]
mod linux {
    use std::io::IoSlice;
    use std::os::fd::{AsRawFd, OwnedFd};
    use std::os::unix::fs::MetadataExt;

    use socket2::{Domain, MsgHdr, Socket, Type};
    use unstall::net::unix::Permissions;

    use super::*;

    // In a child, because the umask is the process's.
    #[test]
    fn the_file_gets_the_permissions_less_the_umask() {
        crate::support::in_child(|| {
            // SAFETY: the call takes an integer.
            unsafe { libc::umask(0o002) };
            for new in [UnixSocket::new_stream, UnixSocket::new_datagram] {
                for (mode, expected) in [(0o600, 0o600), (0o666, 0o664)] {
                    let (path, socket) = (Scratch::new(), new().unwrap());
                    socket.set_permissions(Permissions::from_mode(mode)).unwrap();
                    socket.bind(&path.0).unwrap();
                    assert_eq!(path.0.metadata().unwrap().mode() & 0o777, expected);
                }
            }
        });
    }

    #[test]
    fn a_bound_socket_refuses_permissions() {
        let path = Scratch::new();
        for name in [path.0.clone(), format!("\0{}", path.0.display()).into()] {
            let socket = UnixSocket::new_stream().unwrap();
            socket.bind(name).unwrap();
            let error = socket.set_permissions(Permissions::from_mode(0o600)).unwrap_err();
            assert!(error.to_string().contains("before `bind`"), "{error}");
        }
    }

    #[test]
    fn a_leading_zero_makes_an_abstract_name() {
        run_on_all(|| async {
            let name = format!("\0{}", Scratch::new().0.display());
            let listener = UnixListener::bind(&name).unwrap();
            let addr = listener.local_addr().unwrap();
            assert_eq!(addr.as_abstract_name(), Some(&name.as_bytes()[1..]));
            UnixStream::connect(&name).await.unwrap();
        });
    }

    #[test]
    fn a_datagram_arrives_though_its_senders_path_is_too_long_to_report() {
        run_on_all(|| async {
            // SAFETY: an address is integers.
            let mut address: libc::sockaddr_un = unsafe { std::mem::zeroed() };
            // Linux accepts a path that leaves no room for the closing zero.
            let path = format!("{:-<1$}", Scratch::new().0.display(), address.sun_path.len());
            address.sun_family = libc::AF_UNIX as _;
            address.sun_path = std::array::from_fn(|at| path.as_bytes()[at] as _);
            let (to, _from) = (Scratch::new(), Scratch(path.into()));
            let sender = std::os::unix::net::UnixDatagram::unbound().unwrap();
            let (start, len) = ((&raw const address).cast(), size_of_val(&address) as _);
            // SAFETY: the address is readable for its length.
            assert_eq!(unsafe { libc::bind(sender.as_raw_fd(), start, len) }, 0);

            let receiver = UnixDatagram::bind(&to.0).unwrap();
            sender.send_to(b"long", &to.0).unwrap();
            let (len, sender) = receiver.recv_from(&mut [0; 8]).await.unwrap();
            assert_eq!((len, sender.is_unnamed()), (4, true));
        });
    }

    #[test]
    fn a_full_datagram_socket_makes_the_sender_wait() {
        run_on_all(|| async {
            let (sender, receiver) = UnixDatagram::pair().unwrap();
            let queued = (0..).take_while(|_| sender.try_send(b"x").is_ok()).count();
            let sending = spawn_waiting(async move { sender.send(b"last").await.unwrap() }).await;
            for _ in 0..queued {
                assert_eq!(receiver.recv(&mut [0; 8]).await.unwrap(), 1);
            }
            assert_eq!(receiver.recv(&mut [0; 8]).await.unwrap(), sending.await.unwrap());
        });
    }

    #[test]
    fn a_short_packet_is_not_the_last() {
        run_on_all(|| async {
            let (sender, receiver) = Socket::pair(Domain::UNIX, Type::SEQPACKET, None).unwrap();
            (0..3).for_each(|_| assert_eq!(sender.send(b"packet").unwrap(), 6));
            let mut receiver = UnixStream::from_std(OwnedFd::from(receiver).into()).unwrap();
            for _ in 0..3 {
                assert_eq!(receiver.read(&mut [0; 64]).await.unwrap(), 6);
            }
        });
    }

    #[test]
    fn a_read_that_stops_at_urgent_data_is_not_the_last() {
        run_on_all(|| async {
            let (sender, receiver) = Socket::pair(Domain::UNIX, Type::STREAM, None).unwrap();
            sender.send(b"before").unwrap();
            // A kernel may be built without it.
            if let Err(error) = sender.send_out_of_band(b"!") {
                assert_eq!(error.raw_os_error(), Some(libc::EOPNOTSUPP));
            }
            sender.send(b"after").unwrap();
            let mut receiver = UnixStream::from_std(OwnedFd::from(receiver).into()).unwrap();
            let mut buf = [0; 11];
            receiver.read_exact(&mut buf).await.unwrap();
            assert_eq!(&buf, b"beforeafter");
        });
    }

    /// Returns a sender and a receiver, which has "with" and a descriptor to read, and then "without".
    fn pass_a_descriptor() -> (Socket, OwnedFd) {
        let (sender, receiver) = Socket::pair(Domain::UNIX, Type::STREAM, None).unwrap();
        let passed = std::fs::File::open("/dev/null").unwrap();
        // A `cmsghdr` and one descriptor.
        let mut control = (size_of::<libc::cmsghdr>() + 4).to_ne_bytes().to_vec();
        for word in [libc::SOL_SOCKET, libc::SCM_RIGHTS, passed.as_raw_fd(), 0] {
            control.extend(word.to_ne_bytes());
        }
        let data = [IoSlice::new(b"with")];
        sender.sendmsg(&MsgHdr::new().with_buffers(&data).with_control(&control), 0).unwrap();
        sender.send(b"without").unwrap();
        (sender, receiver.into())
    }

    #[test]
    fn a_read_that_stops_at_a_passed_descriptor_is_not_the_last() {
        run_on_all(|| async {
            let (_sender, receiver) = pass_a_descriptor();
            let mut receiver = UnixStream::from_std(receiver.into()).unwrap();
            assert_eq!(receiver.read(&mut [0; 64]).await.unwrap(), 4);
            assert_eq!(receiver.read(&mut [0; 64]).await.unwrap(), 7);
        });
    }

    #[test]
    fn a_short_read_is_not_the_last_in_a_tcp_stream_of_another_protocol() {
        run_on_all(|| async {
            let (_sender, receiver) = pass_a_descriptor();
            let mut receiver = unstall::net::TcpStream::from_std(receiver.into()).unwrap();
            assert_eq!(receiver.read(&mut [0; 64]).await.unwrap(), 4);
            assert_eq!(receiver.read(&mut [0; 64]).await.unwrap(), 7);
        });
    }
}
