//! A set of the moments of a lesson, with a bit for each.

use std::ops::Range;

#[derive(Clone)]
pub struct Moments(Vec<u64>);

impl Moments {
    /// Those of the first `count` for which `holds` does.
    #[inline]
    pub fn such_that(count: usize, holds: impl Fn(usize) -> bool) -> Moments {
        let word = |first: usize| {
            let moments = first..count.min(first + 64);
            moments.fold(0, |word, moment| word | u64::from(holds(moment)) << (moment - first))
        };
        Moments((0..count).step_by(64).map(word).collect())
    }

    pub fn intersect(&mut self, other: &Moments) {
        self.0.iter_mut().zip(&other.0).for_each(|(own, other)| *own &= other);
    }

    /// In ascending order.
    #[inline]
    pub fn within(&self, Range { start, end }: Range<usize>) -> impl Iterator<Item = usize> {
        let mut index = start / 64;
        let mut word = self.0.get(index).map_or(0, |word| word >> (start % 64) << (start % 64));
        std::iter::from_fn(move || {
            while word == 0 {
                index += 1;
                word = *self.0.get(index).filter(|_| 64 * index < end)?;
            }
            let moment = 64 * index + word.trailing_zeros() as usize;
            word &= word - 1;
            (moment < end).then_some(moment)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_set_agrees_with_a_list_of_its_members() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..500 {
            let (count, share) = (rng.usize(..300), rng.f64().powi(3));
            let [a, b] = [share, 0.8].map(|it| Vec::from_iter((0..count).map(|_| rng.f64() < it)));
            let mut both = Moments::such_that(count, |moment| a[moment]);
            both.intersect(&Moments::such_that(count, |moment| b[moment]));
            let start = rng.usize(..=count);
            let range = start..rng.usize(start..=count);
            assert!(both.within(range.clone()).eq(range.filter(|&moment| a[moment] && b[moment])));
        }
    }
}
