//! Shrinks a box to where a condition can hold, by going back down its tape: the HC4 revision of
//! Benhamou, Goualard, Granvilliers and Puget (ICLP 1999).

use super::{Enclosure, Step, Tape};
use crate::ir::{Binary, Interval, Unary};

/// The most steps that one narrowing visits. To stop early only leaves the box wider.
const FUEL: usize = 300;

struct Narrowing<'a> {
    steps: &'a [Step],
    values: &'a [Interval],
    fuel: usize,
}

impl Tape {
    /// Keeps all points of `inputs` at which a root has this truth, and returns false if there are
    /// none. `found` must enclose a box that holds `inputs`.
    pub fn narrow(
        &self,
        root: usize,
        truth: bool,
        found: &Enclosure,
        inputs: &mut [Interval],
    ) -> bool {
        let mut narrowing = Narrowing { steps: &self.steps, values: &found.values, fuel: FUEL };
        narrowing.condition(self.roots[root], truth, inputs)
    }

    /// After [`Tape::enclose`]: whether each root is a finite number throughout the box.
    pub fn is_defined(&self, found: &mut Enclosure) -> bool {
        let Enclosure { values, is_continuous: is_defined, .. } = found;
        is_defined.clear();
        for (&step, value) in self.steps.iter().zip(values.iter()) {
            let decides = |side: usize, truth| is_defined[side] && values[side] == truth;
            is_defined.push(match step {
                Step::Const(_) | Step::Input(_) => !value.is_empty(),
                Step::Select(test, a, b) => {
                    let is_fine =
                        |branch: usize, unless| is_defined[branch] || values[test] == unless;
                    is_defined[test] && is_fine(a, Interval::ZERO) && is_fine(b, Interval::ONE)
                }
                Step::Binary(Binary::And, a, b)
                    if [a, b].iter().any(|&it| decides(it, Interval::ZERO)) =>
                {
                    true
                }
                Step::Binary(Binary::Or, a, b)
                    if [a, b].iter().any(|&it| decides(it, Interval::ONE)) =>
                {
                    true
                }
                Step::Unary(Unary::Sqrt | Unary::Ln, a) if values[a].low < 0.0 => false,
                Step::Binary(Binary::Div, _, b) if values[b].contains(0.0) => false,
                Step::Unary(Unary::Asin | Unary::Acos, a) if values[a].magnitude() > 1.0 => false,
                Step::Binary(Binary::Pow, a, b)
                    if values[a].low < 0.0
                        && !(values[b].is_point() && values[b].low.fract() == 0.0) =>
                {
                    false
                }
                _ => value.is_finite() && step.operands().all(|operand| is_defined[operand]),
            });
        }
        self.roots.iter().all(|&root| is_defined[root])
    }
}

impl Narrowing<'_> {
    fn is_spent(&mut self) -> bool {
        self.fuel = self.fuel.saturating_sub(1);
        self.fuel == 0
    }

    fn condition(&mut self, step: usize, truth: bool, inputs: &mut [Interval]) -> bool {
        if self.values[step].is_point() {
            return (self.values[step].low != 0.0) == truth;
        } else if self.is_spent() {
            return true;
        }
        match self.steps[step] {
            Step::Unary(Unary::Not, a) => self.condition(a, !truth, inputs),
            Step::Binary(op @ (Binary::And | Binary::Or), a, b) if (op == Binary::And) == truth => {
                self.condition(a, truth, inputs) && self.condition(b, truth, inputs)
            }
            Step::Binary(Binary::And | Binary::Or, a, b) => self
                .either(inputs, |this, first, part| {
                    this.condition(if first { a } else { b }, truth, part)
                }),
            Step::Select(test, a, b) => self.either(inputs, |this, first, part| {
                this.condition(test, first, part)
                    && this.condition(if first { a } else { b }, truth, part)
            }),
            Step::Binary(Binary::Less | Binary::LessEq, a, b) => {
                let (less, more) = if truth { (a, b) } else { (b, a) };
                let below = Interval::new(f64::NEG_INFINITY, self.values[more].high);
                let above = Interval::new(self.values[less].low, f64::INFINITY);
                self.number(less, below, inputs) && self.number(more, above, inputs)
            }
            Step::Binary(Binary::Equal, a, b) if truth => {
                self.number(a, self.values[b], inputs) && self.number(b, self.values[a], inputs)
            }
            _ => true,
        }
    }

    /// The hull of two cases.
    fn either(
        &mut self,
        inputs: &mut [Interval],
        case: impl Fn(&mut Self, bool, &mut [Interval]) -> bool,
    ) -> bool {
        let mut other = inputs.to_vec();
        match (case(self, true, inputs), case(self, false, &mut other)) {
            (true, true) => {
                inputs.iter_mut().zip(other).for_each(|(own, other)| *own = own.hull(other))
            }
            (true, false) => {}
            (false, true) => inputs.copy_from_slice(&other),
            (false, false) => return false,
        }
        true
    }

    fn number(&mut self, step: usize, target: Interval, inputs: &mut [Interval]) -> bool {
        let (values, known) = (self.values, self.values[step]);
        if known.is_empty() || target.is_empty() || self.is_spent() {
            return true;
        }
        let target = target.meet(known);
        if target.is_empty() || target == known {
            return target == known;
        }
        let (up, down) = (
            Interval::new(target.low, f64::INFINITY),
            Interval::new(f64::NEG_INFINITY, target.high),
        );
        let steps = self.steps;
        let mut both =
            |(a, left), (b, right)| self.number(a, left, inputs) && self.number(b, right, inputs);
        match steps[step] {
            Step::Binary(Binary::Add, a, b) => {
                both((a, target - values[b]), (b, target - values[a]))
            }
            Step::Binary(Binary::Sub, a, b) => {
                both((a, target + values[b]), (b, values[a] - target))
            }
            Step::Binary(Binary::Mul, a, b) if a == b => {
                let size = target.unary(Unary::Sqrt).high;
                self.number(a, Interval::new(-size, size), inputs)
            }
            Step::Binary(Binary::Mul, a, b) => {
                let over =
                    |by: Interval| if by.contains(0.0) { Interval::ENTIRE } else { target / by };
                both((a, over(values[b])), (b, over(values[a])))
            }
            Step::Binary(Binary::Div, a, b) if !values[b].contains(0.0) => {
                self.number(a, target * values[b], inputs)
            }
            Step::Binary(Binary::Min, a, b) => both((a, up), (b, up)),
            Step::Binary(Binary::Max, a, b) => both((a, down), (b, down)),
            Step::Unary(Unary::Neg, a) => self.number(a, -target, inputs),
            Step::Unary(Unary::Abs, a) => self.either(inputs, |this, first, part| {
                this.number(a, if first { target } else { -target }, part)
            }),
            Step::Select(test, a, b) => self.either(inputs, |this, first, part| {
                this.condition(test, first, part)
                    && this.number(if first { a } else { b }, target, part)
            }),
            Step::Input(input) => {
                inputs[input] = inputs[input].meet(target);
                !inputs[input].is_empty()
            }
            _ => true,
        }
    }
}
