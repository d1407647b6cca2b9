//! Turns a program into steps over a bank of registers, for the wide interpreter.
//!
//! A step costs its loads and its store, so whole convolutions and polynomials become one step each,
//! and a register is used again as soon as its value is dead, to keep the bank in the cache.

use std::ops::Range;

use crate::ir::{Binary, Instruction, Primitive, Program, Unary};

/// Operands are registers.
#[derive(Clone, Debug)]
pub enum Step {
    Copy(u32),
    Splat(f64),
    Unary(Unary, u32),
    Binary(Binary, u32, u32),
    Primitive(Primitive, u32, u32),
    Shift(u32, i8),
    Select(u32, u32, u32),
    /// From this register on, or from zero, `a · b + sum` for each of these pairs.
    Sum(Option<u32>, Range<u32>),
    /// Likewise `factor · a + sum` for each of these terms.
    Linear(Option<u32>, Range<u32>),
    /// Likewise `sum · a + b`.
    Horner(u32, Range<u32>),
}

/// The first registers are the program's outputs, by place. Its inputs follow.
#[derive(Default)]
pub struct Tape {
    /// Each with the register that it writes.
    pub steps: Vec<(Step, u32)>,
    pub pairs: Vec<[u32; 2]>,
    pub terms: Vec<(f64, u32)>,
    pub registers: usize,
    pub inputs: Range<usize>,
    /// The places that are written.
    pub outputs: Vec<Range<usize>>,
}

/// Multiply-adds that each feed only the next, with instructions for operands. The cases are those of [`Step`].
enum Chain {
    Sum(Option<u32>, Vec<[u32; 2]>),
    Linear(Option<u32>, Vec<(f64, u32)>),
    Horner(u32, Vec<[u32; 2]>),
}

impl Tape {
    pub fn new(program: &Program) -> Tape {
        let mut tape = Tape::default();
        let steps = tape.fused(program);
        tape.allocate(program, steps);
        tape
    }

    /// The step of each instruction that needs one, with instructions for operands.
    fn fused(&mut self, program: &Program) -> Vec<Option<Step>> {
        let code = program.code();
        let mut uses = vec![0u32; code.len()];
        code.iter().flat_map(|it| it.operands()).for_each(|operand| uses[operand as usize] += 1);
        let constant = |operand: u32| match code[operand as usize] {
            Instruction::Constant(index) => Some(program.constants()[index as usize]),
            _ => None,
        };
        let factor =
            |a: u32, b: u32| constant(a).map(|it| (it, b)).or(constant(b).map(|it| (it, a)));
        let mut chains: Vec<Option<Chain>> = code.iter().map(|_| None).collect();
        let mut steps = Vec::with_capacity(code.len());
        for (position, &instruction) in code.iter().enumerate() {
            let mut take = |operand: u32, fits: fn(&mut Chain) -> bool| {
                chains[operand as usize].take_if(|chain| uses[operand as usize] == 1 && fits(chain))
            };
            let chain = match instruction {
                Instruction::Binary(Binary::Mul, a, b) => Some(match factor(a, b) {
                    Some(term) => Chain::Linear(None, vec![term]),
                    None => Chain::Sum(None, vec![[a, b]]),
                }),
                Instruction::MulAdd(a, b, c) if let Some(term) = factor(a, b) => {
                    Some(match take(c, |it| matches!(it, Chain::Linear(..))) {
                        Some(Chain::Linear(first, terms)) => {
                            Chain::Linear(first, with(terms, term))
                        }
                        _ => Chain::Linear(Some(c), vec![term]),
                    })
                }
                Instruction::MulAdd(a, b, c) => {
                    let is_horner = |it: &mut Chain| match it {
                        Chain::Sum(first, pairs) => first.is_some() && pairs.len() == 1,
                        _ => matches!(it, Chain::Horner(..)),
                    };
                    let sum = take(c, |it| matches!(it, Chain::Sum(..)));
                    let horner = if sum.is_none() { take(a, is_horner) } else { None };
                    Some(match (sum, horner) {
                        (Some(Chain::Sum(first, pairs)), _) => {
                            Chain::Sum(first, with(pairs, [a, b]))
                        }
                        (_, Some(Chain::Horner(first, pairs))) => {
                            Chain::Horner(first, with(pairs, [b, c]))
                        }
                        (_, Some(Chain::Sum(Some(term), pairs))) => {
                            Chain::Horner(pairs[0][0], vec![[pairs[0][1], term], [b, c]])
                        }
                        _ => Chain::Sum(Some(c), vec![[a, b]]),
                    })
                }
                _ => None,
            };
            steps.push(match instruction {
                Instruction::Input(_)
                | Instruction::MulAdd(..)
                | Instruction::Binary(Binary::Mul, ..) => None,
                Instruction::Constant(_) => constant(position as u32).map(Step::Splat),
                Instruction::Store { value, .. } => Some(Step::Copy(value)),
                Instruction::Unary(op, a) => Some(Step::Unary(op, a)),
                Instruction::Binary(op, a, b) => Some(Step::Binary(op, a, b)),
                Instruction::Primitive(op, a, b) => Some(Step::Primitive(op, a, b)),
                Instruction::Shift(a, places) => Some(Step::Shift(a, places)),
                Instruction::Select(c, a, b) => Some(Step::Select(c, a, b)),
            });
            chains[position] = chain;
        }
        for (step, chain) in steps.iter_mut().zip(chains) {
            *step = Some(match chain {
                Some(Chain::Sum(first, pairs)) => {
                    Step::Sum(first, appended(&mut self.pairs, pairs))
                }
                Some(Chain::Linear(first, terms)) => {
                    Step::Linear(first, appended(&mut self.terms, terms))
                }
                Some(Chain::Horner(first, pairs)) => {
                    Step::Horner(first, appended(&mut self.pairs, pairs))
                }
                None => continue,
            });
        }
        steps
    }

    fn for_operands(&mut self, step: &mut Step, mut visit: impl FnMut(&mut u32)) {
        let within = |range: &Range<u32>| range.start as usize..range.end as usize;
        match step {
            Step::Splat(_) => {}
            Step::Copy(a) | Step::Unary(_, a) | Step::Shift(a, _) => visit(a),
            Step::Binary(_, a, b) | Step::Primitive(_, a, b) => [a, b].into_iter().for_each(visit),
            Step::Select(c, a, b) => [c, a, b].into_iter().for_each(visit),
            Step::Sum(first, range) => {
                self.pairs[within(range)].iter_mut().flatten().chain(first).for_each(visit)
            }
            Step::Horner(first, range) => {
                self.pairs[within(range)].iter_mut().flatten().chain([first]).for_each(visit)
            }
            Step::Linear(first, range) => self.terms[within(range)]
                .iter_mut()
                .map(|it| &mut it.1)
                .chain(first)
                .for_each(visit),
        }
    }

    /// Gives each value a register, and drops the steps whose value nothing reads.
    fn allocate(&mut self, program: &Program, mut steps: Vec<Option<Step>>) {
        let (code, first_free) = (program.code(), program.outputs() + program.inputs());
        let (mut homes, mut last_reads) = (vec![None; code.len()], vec![None; code.len()]);
        let mut is_written = vec![false; program.outputs()];
        for (position, step) in steps.iter_mut().enumerate().rev() {
            match code[position] {
                Instruction::Input(index) => {
                    homes[position] = Some(program.outputs() as u32 + index);
                }
                // The last write to a place counts. Its value is computed right there, if it can be.
                Instruction::Store { place, .. }
                    if std::mem::replace(&mut is_written[place as usize], true) => {}
                Instruction::Store { value, place } => {
                    let is_free = homes[value as usize].is_none()
                        && !matches!(code[value as usize], Instruction::Input(_));
                    homes[if is_free { value as usize } else { position }] = Some(place);
                }
                _ => {}
            }
            step.take_if(|_| homes[position].is_none() && last_reads[position].is_none());
            let Some(step) = step else { continue };
            self.for_operands(step, |operand| {
                _ = last_reads[*operand as usize].get_or_insert(position)
            });
        }
        self.inputs = program.outputs()..first_free;
        for place in (0..is_written.len()).filter(|&place| is_written[place]) {
            match self.outputs.last_mut() {
                Some(run) if run.end == place => run.end += 1,
                _ => self.outputs.push(place..place + 1),
            }
        }

        let mut free = Vec::new();
        self.registers = first_free;
        for (position, step) in steps.into_iter().enumerate() {
            let Some(mut step) = step else { continue };
            self.for_operands(&mut step, |operand| {
                let is_dead =
                    last_reads[*operand as usize].take_if(|last| *last == position).is_some();
                *operand = homes[*operand as usize].expect("an operand precedes its user");
                free.extend((is_dead && *operand as usize >= first_free).then_some(*operand));
            });
            let home = homes[position].or_else(|| free.pop()).unwrap_or_else(|| {
                self.registers += 1;
                self.registers as u32 - 1
            });
            homes[position] = Some(home);
            self.steps.push((step, home));
        }
    }
}

fn with<T>(mut items: Vec<T>, item: T) -> Vec<T> {
    items.push(item);
    items
}

/// Returns where the `new` items went.
fn appended<T>(all: &mut Vec<T>, new: Vec<T>) -> Range<u32> {
    let start = all.len() as u32;
    all.extend(new);
    start..all.len() as u32
}
