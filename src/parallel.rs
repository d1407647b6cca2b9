//! Shares out tasks that are long and uneven, such as whole runs or solves.

use rayon::prelude::*;

pub trait Tasks: IndexedParallelIterator {
    /// Lets an idle thread take any one task. By default a thread keeps a long stretch to itself,
    /// and the others wait for it at the end.
    fn one_by_one(self) -> impl IndexedParallelIterator<Item = Self::Item> {
        self.with_max_len(1)
    }
}

impl<T: IndexedParallelIterator> Tasks for T {}
