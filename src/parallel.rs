//! Shares out tasks that are long and uneven, such as whole runs or solves, and abandons them.

use std::cell::OnceCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuildError, ThreadPoolBuilder};

pub trait Tasks: IndexedParallelIterator {
    /// Lets an idle thread take any one task. By default a thread keeps a long stretch to itself,
    /// and the others wait for it at the end.
    fn one_by_one(self) -> impl IndexedParallelIterator<Item = Self::Item> {
        self.with_max_len(1)
    }
}

impl<T: IndexedParallelIterator> Tasks for T {}

thread_local! {
    static CANCEL: OnceCell<Arc<AtomicBool>> = const { OnceCell::new() };
}

/// What abandoned work unwinds with.
pub struct Cancelled;

/// Threads whose work unwinds soon after `cancel` is set. Zero of them means one for each core.
pub fn cancellable_pool(
    threads: usize,
    cancel: Arc<AtomicBool>,
) -> Result<ThreadPool, ThreadPoolBuildError> {
    let adopt = move |_| CANCEL.with(|own| _ = own.set(cancel.clone()));
    // As much stack as a main thread has.
    ThreadPoolBuilder::new().num_threads(threads).stack_size(8 << 20).start_handler(adopt).build()
}

/// Does nothing outside such a pool.
#[cold]
pub fn unwind_if_cancelled() {
    if CANCEL.with(|own| own.get().is_some_and(|it| it.load(Ordering::Relaxed))) {
        std::panic::resume_unwind(Box::new(Cancelled));
    }
}
