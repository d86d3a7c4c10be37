//! Named pipes on Windows.

use std::ffi::{OsStr, c_void};
use std::io::{self, IoSlice, IoSliceMut, Read, Write};
use std::mem::MaybeUninit;
use std::os::windows::ffi::OsStrExt;
use std::os::windows::io::{
    AsRawHandle, BorrowedHandle, FromRawHandle, IntoRawHandle, OwnedHandle,
};
use std::ptr;

use mio::windows::NamedPipe;
use windows_sys::Win32::Foundation::{HANDLE, INVALID_HANDLE_VALUE};
use windows_sys::Win32::Storage::FileSystem::{CreateFileW, FILE_FLAG_OVERLAPPED, OPEN_EXISTING};
use windows_sys::Win32::System::Pipes::{
    CreateNamedPipeW, GetNamedPipeInfo, PIPE_READMODE_MESSAGE, SetNamedPipeHandleState,
};

use super::{ByteStream, Received};

/// The most bytes that mio holds for one read. More space than that is not worth zeroing.
const MAX_READ: usize = 64 * 1024;

/// A pipe's flags and limits.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Info {
    /// Of the `dwPipeMode` kind.
    pub(crate) flags: u32,
    pub(crate) max_instances: u32,
    pub(crate) out_buffer_size: u32,
    pub(crate) in_buffer_size: u32,
}

/// Creates an instance of the pipe `name`, and returns the server's end.
///
/// # Safety
///
/// `attributes` is null, or points to a valid `SECURITY_ATTRIBUTES`.
pub(crate) unsafe fn create(
    name: &OsStr,
    open_mode: u32,
    info: Info,
    attributes: *mut c_void,
) -> io::Result<OwnedHandle> {
    let name = terminated(name)?;
    // SAFETY: the name ends with a zero, the caller vouches for the attributes, and the handle is new.
    unsafe {
        own(CreateNamedPipeW(
            name.as_ptr(),
            open_mode | FILE_FLAG_OVERLAPPED,
            info.flags,
            info.max_instances,
            info.out_buffer_size,
            info.in_buffer_size,
            0,
            attributes.cast(),
        ))
    }
}

/// Opens the client's end of the pipe `name`.
///
/// # Safety
///
/// As for [`create`].
pub(crate) unsafe fn open(
    name: &OsStr,
    access: u32,
    flags: u32,
    attributes: *mut c_void,
) -> io::Result<OwnedHandle> {
    let (name, flags) = (terminated(name)?, flags | FILE_FLAG_OVERLAPPED);
    // SAFETY: the name ends with a zero, the caller vouches for the attributes, and the handle is new.
    unsafe {
        own(CreateFileW(
            name.as_ptr(),
            access,
            0,
            attributes.cast(),
            OPEN_EXISTING,
            flags,
            ptr::null_mut(),
        ))
    }
}

/// Makes reads stop at the end of each message.
pub(crate) fn read_as_messages(pipe: &OwnedHandle) -> io::Result<()> {
    // SAFETY: the handle is open, and null leaves the other two settings as they are.
    check(unsafe {
        SetNamedPipeHandleState(
            pipe.as_raw_handle(),
            &PIPE_READMODE_MESSAGE,
            ptr::null(),
            ptr::null(),
        )
    })
}

pub(crate) fn info(pipe: &NamedPipe) -> io::Result<Info> {
    let mut info = Info::default();
    // SAFETY: the handle is open, and the four results are valid for writes.
    check(unsafe {
        GetNamedPipeInfo(
            pipe.as_raw_handle(),
            &mut info.flags,
            &mut info.out_buffer_size,
            &mut info.in_buffer_size,
            &mut info.max_instances,
        )
    })?;
    Ok(info)
}

pub(crate) fn adopt(handle: OwnedHandle) -> NamedPipe {
    // SAFETY: the handle is open, and has just lost its only owner.
    unsafe { NamedPipe::from_raw_handle(handle.into_raw_handle()) }
}

pub(crate) fn borrow(pipe: &NamedPipe) -> BorrowedHandle<'_> {
    // SAFETY: the pipe keeps its handle open for as long as it lives.
    unsafe { BorrowedHandle::borrow_raw(pipe.as_raw_handle()) }
}

fn terminated(name: &OsStr) -> io::Result<Vec<u16>> {
    if name.encode_wide().any(|unit| unit == 0) {
        return Err(io::Error::new(io::ErrorKind::InvalidInput, "a pipe's name contains a NUL"));
    }
    Ok(name.encode_wide().chain([0]).collect())
}

/// # Safety
///
/// `handle` is `INVALID_HANDLE_VALUE`, or is open and has no owner.
unsafe fn own(handle: HANDLE) -> io::Result<OwnedHandle> {
    if handle == INVALID_HANDLE_VALUE {
        return Err(io::Error::last_os_error());
    }
    // SAFETY: the caller says so.
    Ok(unsafe { OwnedHandle::from_raw_handle(handle) })
}

fn check(succeeded: i32) -> io::Result<()> {
    if succeeded == 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

// SAFETY: `read` initializes all the space that it offers to mio, which reports no more than that.
unsafe impl ByteStream for NamedPipe {
    /// mio copies them into one write, and a limit would split a message.
    const MAX_BUFFERS: usize = usize::MAX;

    fn read(&self, buf: &mut [MaybeUninit<u8>]) -> io::Result<Received> {
        let offered = buf.len().min(MAX_READ);
        let space = &mut buf[..offered];
        space.fill(MaybeUninit::new(0));
        // SAFETY: every byte has just been written.
        let len = Read::read(&mut &*self, unsafe { space.assume_init_mut() })?;
        Ok(Received { len, at_boundary: true })
    }

    fn read_vectored(&self, bufs: &mut [IoSliceMut<'_>]) -> io::Result<usize> {
        Read::read_vectored(&mut &*self, bufs)
    }

    fn write(&self, buf: &[u8]) -> io::Result<usize> {
        Write::write(&mut &*self, buf)
    }

    /// Before 1.2.5, mio takes only the first buffer that has bytes.
    fn write_vectored(&self, bufs: &[IoSlice<'_>]) -> io::Result<usize> {
        Write::write_vectored(&mut &*self, bufs)
    }
}
