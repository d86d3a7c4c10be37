//! Polling for a caller that looks at timers and sockets only between its calls.

use super::Executor;
use crate::raw_task::TaskList;

/// The tasks that have woken themselves. They become ready when this is dropped.
struct Yielded<'a> {
    executor: &'a Executor,
    tasks: TaskList,
}

impl Drop for Yielded<'_> {
    fn drop(&mut self) {
        while let Some(task) = self.tasks.pop_front() {
            self.executor.with_ready(&self.executor.remote, |ready| ready.push_back(task));
        }
    }
}

impl Executor {
    /// Makes up to `most` polls, and returns how many. Tasks that become ready meanwhile take part, but
    /// one that yields waits for the next call, since a yield must let I/O be seen. The caller has
    /// [entered](Self::enter) the executor.
    pub(in crate::local) fn poll_batch(&self, most: usize) -> usize {
        let remote = &*self.remote;
        let mut yielded = Yielded { executor: self, tasks: TaskList::new() };
        for polls in 0..most {
            self.gather();
            let Some(task) = self.with_ready(remote, TaskList::pop_front) else { return polls };
            if let Some(again) = self.run(remote, task) {
                yielded.tasks.push_back(again);
            }
        }
        most
    }
}
