//! The numbers in a policy, as one list to tune or to round.

use super::{Comparison, Form, Frame, Policy};
use crate::portable::Portable;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum NumberKind {
    Slope,
    Breakpoint,
    /// Of a comparison with this side.
    Level(f64),
}

#[derive(Clone, Copy, Debug)]
pub struct Number {
    pub index: usize,
    pub kind: NumberKind,
    pub value: f64,
    /// A change of this size is a large one.
    pub scale: f64,
}

/// `value` to the last decimal place that is no coarser than `resolution`.
pub fn round_to(value: f64, resolution: f64, round: fn(f64) -> f64) -> f64 {
    // The nudge keeps a resolution that is a power of ten from falling on either side by chance.
    let exponent = (resolution.portable_log10() + 1e-6).floor();
    let steps = value / 10f64.portable_powf(exponent);
    // Parsing gives the double nearest to the decimal, which prints short.
    let rounded = format!("{}e{exponent}", round((steps * 1e6).round() / 1e6)).parse();
    rounded.ok().filter(|_| steps.abs() < 1e15).unwrap_or(value)
}

impl Policy {
    /// The policy with each number replaced. Forms or comparisons that are alike stay alike, so
    /// the two edges of a band remain parallel. A slope turns its form about the frame's centre.
    pub fn map_numbers(&self, frame: &Frame, mut replace: impl FnMut(Number) -> f64) -> Policy {
        let mut count = 0;
        let mut next = |kind, value, scale| {
            count += 1;
            replace(Number { index: count - 1, kind, value, scale })
        };
        let mut forms: Vec<(&Form, Form)> = Vec::new();
        let mut tests: Vec<(&Comparison, Comparison)> = Vec::new();
        let mut policy = self.clone();
        for (old, new) in self.tests().zip(policy.tests_mut()) {
            if let Some(known) = tests.iter().find(|known| known.0 == old) {
                new.clone_from(&known.1);
                continue;
            }
            let scale = old.form.scale(frame);
            let known = forms.iter().find(|known| *known.0 == old.form);
            let form = known.map(|known| known.1.clone()).unwrap_or_else(|| {
                let mut form = old.form.clone();
                for (feature, slope) in &mut form.terms {
                    *slope = next(NumberKind::Slope, *slope, scale / frame.scales[*feature]);
                }
                forms.push((&old.form, form.clone()));
                form
            });
            *new = old.reformed(form, &frame.centres);
            let axis = old.level.axis;
            for (row, (place, level)) in new.level.rows.iter_mut().enumerate() {
                if row > 0 {
                    *place = next(NumberKind::Breakpoint, *place, frame.scales[axis]);
                }
                *level = next(NumberKind::Level(old.side), *level, scale);
            }
            tests.push((old, new.clone()));
        }
        policy
    }

    /// With the number at `index` moved by `step` scales.
    pub fn nudged(&self, frame: &Frame, index: usize, step: f64) -> Policy {
        self.map_numbers(frame, |n| n.value + f64::from(n.index == index) * step * n.scale)
    }

    pub fn numbers(&self, frame: &Frame) -> Vec<Number> {
        let mut numbers = Vec::new();
        self.map_numbers(frame, |number| {
            numbers.push(number);
            number.value
        });
        numbers
    }
}
