//! A loom model of `question.rs`. The real one is a static, so the file is compiled again here with
//! loom's atomics.

use crate::model::{check, share, spawn};
use crate::primitive::atomic::{AtomicI32, AtomicU32};
use crate::primitive::{UnsafeCell, thread};

#[path = "question.rs"]
mod question;

use question::{NOBODY, Question};

const THREAD: u32 = 1;

struct Pipes([UnsafeCell<Pipe>; 2]);

// SAFETY: loom checks that the protocol orders every access.
unsafe impl Sync for Pipes {}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Pipe {
    Closed,
    Empty,
    Written,
}

impl Pipes {
    fn replace(&self, index: i32, new: Pipe) -> Pipe {
        // SAFETY: as for `Sync`.
        self.0[index as usize].with_mut(|pipe| unsafe { pipe.replace(new) })
    }
}

#[test]
fn a_late_handler_never_writes_to_a_closed_pipe() {
    check(4, || {
        let question = share(Question { asked: AtomicU32::new(NOBODY), pipe: AtomicI32::new(-1) });
        let pipes = share(Pipes([Pipe::Closed; 2].map(UnsafeCell::new)));
        let write = move |pipe| assert_eq!(pipes.replace(pipe, Pipe::Written), Pipe::Empty);
        let handler = spawn(move || question.answer(THREAD, write, |_| ()));
        for pipe in 0..2 {
            pipes.replace(pipe, Pipe::Empty);
            let answered = question.ask(THREAD, pipe, || false, |_, _| thread::yield_now());
            assert_eq!(pipes.replace(pipe, Pipe::Closed) == Pipe::Written, answered);
        }
        handler.join();
    });
}
