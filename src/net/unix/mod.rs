//! The types that go with Unix sockets, and pipes.

mod addr;
// Public only because tokio has this path too.
#[doc(hidden)]
pub mod datagram;
pub(super) mod listener;
mod permissions;
pub mod pipe;
#[allow(unsafe_code)]
pub(super) mod socket;
mod split;
mod split_owned;
pub(super) mod stream;

pub use addr::{SocketAddr, UCred, gid_t, pid_t, uid_t};
pub use permissions::{Permissions, mode_t};
pub use split::{ReadHalf, WriteHalf};
pub use split_owned::{OwnedReadHalf, OwnedWriteHalf, ReuniteError};
