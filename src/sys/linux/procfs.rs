//! Reading `/proc` without allocating.

use std::ffi::CStr;
use std::io::Write;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd};

use super::checked;
use crate::sys::Obstacle;

pub(super) const OPEN_FLAGS: libc::c_int = libc::O_RDONLY | libc::O_CLOEXEC | libc::O_LARGEFILE;

/// Makes the very call that `seccomp.rs` tries out. C libraries differ in theirs.
pub(super) fn open(path: &CStr) -> Result<OwnedFd, Obstacle> {
    // SAFETY: `path` is a C string.
    let fd = unsafe { libc::syscall(libc::SYS_openat, libc::AT_FDCWD, path.as_ptr(), OPEN_FLAGS) };
    checked("opening a file in /proc", fd)?;
    // SAFETY: the descriptor is new, so nothing else owns it.
    Ok(unsafe { OwnedFd::from_raw_fd(fd as _) })
}

pub(super) fn read_at<'a>(
    file: BorrowedFd<'_>,
    offset: usize,
    buffer: &'a mut [u8],
) -> Result<&'a [u8], Obstacle> {
    let (to, room) = (buffer.as_mut_ptr().cast(), buffer.len());
    // SAFETY: `buffer` is valid for a write of its length.
    let length = unsafe { libc::pread(file.as_raw_fd(), to, room, offset as _) };
    checked("reading a file in /proc", length as _)?;
    Ok(&buffer[..length as usize])
}

/// Whether this thread's children go to another PID namespace. The first one there becomes its init, with
/// which the namespace ends.
pub(super) fn children_leave_the_namespace() -> bool {
    let describe = |link: &CStr| {
        let (file, mut path, mut text) = (open(link)?, [0; 64], [0; 128]);
        // It fits, and so ends in a zero.
        let _ = write!(&mut path[..63], "/proc/thread-self/fdinfo/{}", file.as_raw_fd());
        let info = open(CStr::from_bytes_until_nul(&path).unwrap_or_default())?;
        read_at(info.as_fd(), 0, &mut text)?;
        Ok(text)
    };
    let links = [c"/proc/thread-self/ns/pid", c"/proc/thread-self/ns/pid_for_children"];
    match links.map(describe) {
        // The text holds the namespace's inode. Kernels that leave that out have no link without an init.
        [Ok(own), Ok(childrens)] => own != childrens,
        [Ok(_), Err(Obstacle::Failed(_, libc::ENOENT))] => true,
        _ => false,
    }
}

/// The number of seccomp filters that a thread's `status` file shows. Before Linux 5.9 it shows only
/// whether there are any.
pub(super) fn count_filters(status: BorrowedFd<'_>) -> Option<u32> {
    /// The lines on seccomp are shorter than this. A long list of groups may come before them.
    const OVERLAP: usize = 64;
    let (mut buffer, mut offset, mut mode) = ([0; 2048], 0, None);
    let room = buffer.len();
    loop {
        let text = read_at(status, offset, &mut buffer).ok()?;
        if let Some(count) = field(text, b"Seccomp_filters:\t") {
            return Some(count);
        }
        mode = mode.or_else(|| field(text, b"Seccomp:\t"));
        if text.len() < room {
            return Some(mode.unwrap_or(0).min(1));
        }
        offset += room - OVERLAP;
    }
}

/// The number after `name`, on a line that lies wholly within `text`.
fn field(text: &[u8], name: &[u8]) -> Option<u32> {
    let mut lines = text.split_inclusive(|&byte| byte == b'\n').skip(1);
    let value = lines.find_map(|line| line.strip_prefix(name)?.strip_suffix(b"\n"))?;
    str::from_utf8(value).ok()?.parse().ok()
}

/// The first two numbers of a version such as `6.12.4-arch`.
pub(super) fn version(text: &[u8]) -> Option<(u32, u32)> {
    let parts = text.split(|byte| !byte.is_ascii_digit());
    let mut numbers = parts.map(|digits| str::from_utf8(digits).ok()?.parse().ok());
    numbers.next()?.zip(numbers.next()?)
}

#[cfg(all(test, not(unstall_loom)))]
mod tests {
    use std::fs::File;

    use super::*;

    fn filters_in(text: &str) -> Option<u32> {
        // SAFETY: the name is a C string, and the descriptor is new.
        let mut file = unsafe { File::from_raw_fd(libc::memfd_create(c"status".as_ptr(), 0)) };
        file.write_all(text.as_bytes()).unwrap();
        count_filters(file.as_fd())
    }

    #[test]
    fn filters_are_counted_wherever_their_line_falls() {
        for groups in (0..10).chain(1950..2060).chain([9000]) {
            let start = format!("Name:\tSeccomp:\t2\nGroups:\t{}\n", "7".repeat(groups));
            let count = |rest: &str| filters_in(&format!("{start}{rest}Cpus_allowed:\t3\n"));
            assert_eq!(count("Seccomp:\t2\nSeccomp_filters:\t12\n"), Some(12));
            assert_eq!(count("Seccomp:\t2\n"), Some(1));
            assert_eq!(count("Seccomp:\t0\n"), Some(0));
            assert_eq!(count(""), Some(0));
        }
    }
}
