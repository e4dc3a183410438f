//! Parses and formats blocks on all cores, and hands them back in order.

use std::collections::VecDeque;
use std::sync::OnceLock;
use std::sync::mpsc::{Receiver, sync_channel};
use std::thread::available_parallelism;

use rayon::{ThreadPool, ThreadPoolBuilder};

/// More than these outrun the one thread that reads and writes, and only cost memory.
const MAX_THREADS: usize = 8;

static LIMIT: OnceLock<usize> = OnceLock::new();

pub fn limit_threads(count: usize) {
    LIMIT.get_or_init(|| count);
}

fn pool() -> Option<&'static ThreadPool> {
    static POOL: OnceLock<Option<ThreadPool>> = OnceLock::new();
    let build = || {
        let cores = available_parallelism().map_or(1, usize::from);
        let threads = LIMIT.get().map_or(cores, |&limit| limit.min(cores)).min(MAX_THREADS);
        (threads > 1).then(|| ThreadPoolBuilder::new().num_threads(threads).build().ok())?
    };
    POOL.get_or_init(build).as_ref()
}

/// Jobs under way, oldest first.
pub struct Ordered<T> {
    pending: VecDeque<Receiver<T>>,
    has_started: bool,
}

impl<T> Default for Ordered<T> {
    fn default() -> Self {
        Self { pending: VecDeque::new(), has_started: false }
    }
}

impl<T: Send + 'static> Ordered<T> {
    pub fn push(&mut self, job: impl FnOnce() -> T + Send + 'static) {
        let (sender, receiver) = sync_channel(1);
        self.pending.push_back(receiver);
        // After an error, nobody waits for the result.
        let run = move || drop(sender.send(job()));
        // A small file is one job, and not worth starting threads for.
        match self.has_started.then(pool).flatten() {
            Some(pool) => pool.spawn_fifo(run),
            None => run(),
        }
        self.has_started = true;
    }

    /// Whether there is enough to keep every thread busy.
    pub fn is_full(&self) -> bool {
        self.pending.len() > 1 && self.pending.len() >= 2 * pool().map_or(1, ThreadPool::current_num_threads)
    }

    /// Waits for the oldest job.
    pub fn pop(&mut self) -> Option<T> {
        self.pending.pop_front().map(|receiver| receiver.recv().expect("a job sends its result"))
    }
}
