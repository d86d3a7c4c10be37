//! Walks a copy of a stack, with the tables that the loaded objects carry for panics.

use std::ffi::{c_int, c_void};
use std::slice;

use gimli::{
    BaseAddresses, CfaRule, EhFrame, EhFrameHdr, NativeEndian, Register, RegisterRule,
    UnwindContext, UnwindSection,
};

const WORD: usize = size_of::<usize>();
pub(super) const MOST_FRAMES: usize = 256;

/// The DWARF numbers of the stack pointer, the frame pointer and the return address.
const STACK: Register = Register(if cfg!(target_arch = "aarch64") { 31 } else { 7 });
const FRAME: Register = Register(if cfg!(target_arch = "aarch64") { 29 } else { 6 });
const RETURN: Register = Register(if cfg!(target_arch = "aarch64") { 30 } else { 16 });

/// On ARM the bits above an address may hold its signature.
const ADDRESS_MASK: usize =
    if cfg!(target_arch = "aarch64") { usize::MAX >> 16 } else { usize::MAX };

#[derive(Clone, Copy)]
pub(super) struct Registers {
    instruction: usize,
    pub(super) stack: usize,
    frame: usize,
    /// ARM's link register.
    link: usize,
}

impl Registers {
    /// `None` on architectures where we do not know their places.
    pub(super) fn of(_context: &libc::ucontext_t) -> Option<Self> {
        let _saved = &_context.uc_mcontext;
        cfg_select! {
            target_arch = "x86_64" => {
                let read = |register: c_int| _saved.gregs[register as usize] as usize;
                Some(Self::from([read(libc::REG_RIP), read(libc::REG_RSP), read(libc::REG_RBP), 0]))
            }
            target_arch = "aarch64" => {
                let words = [_saved.pc, _saved.sp, _saved.regs[29], _saved.regs[30]];
                Some(Self::from(words.map(|word| word as usize)))
            }
            _ => { None }
        }
    }

    fn from([instruction, stack, frame, link]: [usize; 4]) -> Self {
        Self { instruction, stack, frame, link }
    }

    pub(super) fn to_bytes(self) -> [u8; 4 * WORD] {
        let words = [self.instruction, self.stack, self.frame, self.link].map(usize::to_ne_bytes);
        std::array::from_fn(|at| words.as_flattened()[at])
    }

    pub(super) fn from_bytes(bytes: &[u8; 4 * WORD]) -> Self {
        Self::from(std::array::from_fn(|at| usize::from_ne_bytes(bytes.as_chunks().0[at])))
    }
}

/// `stack` is a copy of the memory from `innermost.stack` upwards.
pub(super) fn walk(innermost: Registers, stack: &[u8]) -> Vec<usize> {
    let read = |address: usize| {
        let bytes = stack.get(address.checked_sub(innermost.stack)?..)?;
        bytes.first_chunk().copied().map(usize::from_ne_bytes)
    };
    let mut context = UnwindContext::new();
    let caller = |callee: &Registers| {
        let mut caller = None;
        with_tables(callee.instruction, &mut |tables| {
            caller = step(tables, &mut context, *callee, read);
        });
        caller
    };
    let frames = std::iter::successors(Some(innermost), caller).take(MOST_FRAMES);
    frames.map(|registers| registers.instruction).collect()
}

/// An object's `.eh_frame_hdr`, and the mapped segment that holds it and the `.eh_frame`.
struct Tables<'a> {
    segment: &'a [u8],
    header_at: usize,
}

/// Returns the caller's registers, with an address within its call instruction.
fn step(
    Tables { segment, header_at }: Tables<'_>,
    context: &mut UnwindContext<usize>,
    callee: Registers,
    read: impl Fn(usize) -> Option<usize>,
) -> Option<Registers> {
    let from = |address: usize| segment.get(address.checked_sub(segment.as_ptr().addr())?..);
    let bases = BaseAddresses::default().set_eh_frame_hdr(header_at as u64);
    let header = EhFrameHdr::new(from(header_at)?, NativeEndian).parse(&bases, WORD as u8).ok()?;
    let frames_at = header.eh_frame_ptr().direct().ok()?;
    let frames = EhFrame::new(from(frames_at as usize)?, NativeEndian);
    let (bases, at) = (bases.set_eh_frame(frames_at), callee.instruction as u64);
    let table = header.table()?;
    let row = table.unwind_info_for_address(&frames, &bases, context, at, EhFrame::cie_from_offset);
    let row = row.ok()?;
    let stack = match *row.cfa() {
        CfaRule::RegisterAndOffset { register: STACK, offset } => (callee.stack, offset),
        CfaRule::RegisterAndOffset { register: FRAME, offset } => (callee.frame, offset),
        _ => return None,
    };
    let stack = stack.0.checked_add_signed(stack.1 as isize)?;
    let restore = |register, unchanged| match row.register(register) {
        // Below the stack pointer, an epilogue has restored it already.
        Some(RegisterRule::Offset(offset)) => match stack.checked_add_signed(offset as isize)? {
            saved if saved < callee.stack => Some(unchanged),
            saved => read(saved),
        },
        None | Some(RegisterRule::SameValue) => Some(unchanged),
        Some(_) => None,
    };
    let instruction = (restore(RETURN, callee.link)? & ADDRESS_MASK).checked_sub(1)?;
    Some(Registers { instruction, stack, frame: restore(FRAME, callee.frame)?, link: 0 })
}

/// Calls `read` with the tables of the object whose code is at `address`, while it cannot be
/// unloaded.
fn with_tables(address: usize, read: &mut dyn FnMut(Tables<'_>)) {
    type Query<'a> = (usize, &'a mut dyn FnMut(Tables<'_>));

    unsafe extern "C" fn visit(
        info: *mut libc::dl_phdr_info,
        _: usize,
        query: *mut c_void,
    ) -> c_int {
        // SAFETY: the loader passes a valid record, whose headers are `dlpi_phnum` long, and `query`
        // is the one in `with_tables`.
        let (base, headers, (address, read)) = unsafe {
            let headers = slice::from_raw_parts((*info).dlpi_phdr, (*info).dlpi_phnum.into());
            ((*info).dlpi_addr as usize, headers, &mut *query.cast::<Query<'_>>())
        };
        let mut segments = headers.iter().map(|header| {
            let start = base.wrapping_add(header.p_vaddr as usize);
            (header.p_type, header.p_flags, start..start.saturating_add(header.p_memsz as usize))
        });
        let mut loaded = segments.clone().filter(|(kind, ..)| *kind == libc::PT_LOAD);
        if !loaded.clone().any(|(.., range)| range.contains(address)) {
            return 0;
        }
        if let Some((.., header)) = segments.find(|(kind, ..)| *kind == libc::PT_GNU_EH_FRAME)
            && let Some((_, flags, range)) =
                loaded.find(|(.., range)| range.contains(&header.start))
            && flags & (libc::PF_R | libc::PF_W) == libc::PF_R
        {
            let start = std::ptr::with_exposed_provenance(range.start);
            // SAFETY: the segment is read-only, and stays mapped while the loader is calling us.
            let segment = unsafe { slice::from_raw_parts(start, range.len()) };
            read(Tables { segment, header_at: header.start });
        }
        1
    }
    let mut query: Query<'_> = (address, read);
    // SAFETY: `visit` treats its last argument as this query, which outlives the call.
    unsafe { libc::dl_iterate_phdr(Some(visit), (&raw mut query).cast()) };
}
