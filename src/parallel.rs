//! Shares out tasks that are long and uneven, such as whole runs or solves.

use rayon::prelude::*;

pub trait Tasks: IntoParallelIterator<Iter: IndexedParallelIterator> + Sized {
    /// Lets an idle thread take any one task. By default a thread keeps a long stretch to itself,
    /// and the others wait for it at the end.
    fn one_by_one(self) -> impl IndexedParallelIterator<Item = Self::Item> {
        self.into_par_iter().with_max_len(1)
    }
}

impl<T: IntoParallelIterator<Iter: IndexedParallelIterator>> Tasks for T {}
