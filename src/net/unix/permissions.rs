//! Who may use a socket's file.

/// A file's mode bits.
#[expect(non_camel_case_types)]
pub type mode_t = libc::mode_t;

/// The mode of the file that a [`UnixSocket`](crate::net::UnixSocket) is bound to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Permissions {
    mode: mode_t,
}

impl Permissions {
    /// Takes the bits that `chmod` would. With `0o600`, only the owner may connect.
    pub fn from_mode(mode: mode_t) -> Permissions {
        Permissions { mode }
    }

    /// Returns the bits.
    pub fn mode(&self) -> mode_t {
        self.mode
    }
}
