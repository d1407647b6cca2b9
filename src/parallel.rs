//! Shares out tasks that are long and uneven, such as whole runs or solves, and abandons them.

use std::cell::OnceCell;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuildError, ThreadPoolBuilder};

pub trait Tasks: Iterator<Item: Send> + Sized {
    /// Does `task` for each item, and gives the results in order. An idle thread may take any one item.
    fn in_parallel<R: Send>(self, task: impl Fn(Self::Item) -> R + Sync) -> std::vec::IntoIter<R> {
        let mut slots = Vec::new();
        self.for_each(|item| slots.push(Mutex::new((Some(item), None))));
        for_each_index(slots.len(), &|index| {
            let mut slot = slots[index].lock().unwrap_or_else(PoisonError::into_inner);
            slot.1 = slot.0.take().map(&task);
        });
        let mut results = Vec::with_capacity(slots.len());
        for slot in slots {
            results.extend(slot.into_inner().unwrap_or_else(PoisonError::into_inner).1);
        }
        results.into_iter()
    }
}

impl<T: Iterator<Item: Send>> Tasks for T {}

/// Not generic, so that rayon's many layers are compiled only once.
fn for_each_index(count: usize, task: &(dyn Fn(usize) + Sync)) {
    (0..count).into_par_iter().with_max_len(1).for_each(task);
}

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
