//! Reads a rule only as far as it takes to tell its truth, and watches only what could make it hold.
//! A table of any length then costs a few comparisons at each instant, and one row in each step.

use super::signs::{AFTER, NOW};
use crate::ir::{Lookup, Rule};
use crate::sim::simulator::Simulator;

impl Simulator<'_> {
    #[inline]
    pub(super) fn judge_rule(&mut self, rule: &Rule, coincidence: f64) -> u8 {
        let mut any = 0;
        for conjunction in rule {
            let (mut all, first) = (NOW | AFTER, self.watched.len());
            for &lookup in conjunction {
                let held = self.watched.len();
                let truth = self.judge_rows(lookup, 0, lookup.rows, coincidence);
                all &= truth;
                if truth == 0 && held > first {
                    // The conjunction stays false while this part does, whatever the others do.
                    self.watched[first..].rotate_left(held - first);
                    self.unwatch(self.watched.len() - (held - first));
                }
                if truth == 0 {
                    break;
                }
            }
            any |= all;
        }
        any
    }

    /// By bisection, where the row in force is one of `from..to`.
    #[inline(always)]
    fn judge_rows(
        &mut self,
        lookup: Lookup,
        mut from: usize,
        mut to: usize,
        coincidence: f64,
    ) -> u8 {
        while to - from > 1 {
            let middle = from.midpoint(to);
            match self.judge_atom(lookup.first + lookup.rows + middle - 1, coincidence) {
                0 => to = middle,
                truth if truth == NOW | AFTER => from = middle,
                truth => {
                    return self.judge_both_sides(lookup, [from, middle, to], truth, coincidence);
                }
            }
        }
        self.judge_atom(lookup.first + from, coincidence)
    }

    /// On a breakpoint that is passed downwards, one row is in force now and another just after.
    #[cold]
    fn judge_both_sides(
        &mut self,
        lookup: Lookup,
        [from, middle, to]: [usize; 3],
        is_above: u8,
        coincidence: f64,
    ) -> u8 {
        self.judge_rows(lookup, from, middle, coincidence) & !is_above
            | self.judge_rows(lookup, middle, to, coincidence) & is_above
    }

    #[inline(always)]
    fn judge_atom(&mut self, index: usize, coincidence: f64) -> u8 {
        let atom = &self.events.atoms[index];
        let sign = loop {
            match self.sign(index, atom, coincidence) {
                Some(sign) => break sign,
                None => self.expand(),
            }
        };
        self.signs[index] = sign;
        self.watched.push(index);
        (u8::from(sign.now >= 0) * NOW) | (u8::from(sign.after >= 0) * AFTER)
    }
}
