//! Runs programs: interpreted, as native code, or as native code on two runs at once. All three give the same bits.

#[cfg(test)]
pub mod conformance;
mod emit;
mod interpreter;
mod jit;
mod operations;
mod plan;

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::ir::Program;

/// Compiling takes as long as interpreting this many runs, plus this many instructions to set up. Waiting
/// that long never loses more than half.
const RUNS_BEFORE_COMPILING: u64 = 1_500;
const INSTRUCTIONS_BEFORE_COMPILING: u64 = 20_000;
/// Code for two lanes saves less per run, so it takes longer to repay.
const PAIRS_BEFORE_COMPILING: u64 = 5_000;

/// How a model's equations are run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Backend {
    /// Native code from Cranelift. The interpreter stands in until a kernel has run often enough to
    /// repay compiling, and where Cranelift cannot run.
    #[default]
    Jit,
    /// Portable and several times slower.
    Interpreter,
}

/// A program that is ready to run.
pub(crate) struct Kernel {
    program: Program,
    single: Tier<1>,
    /// Cranelift's vectors hold two numbers.
    paired: Tier<2>,
}

impl Kernel {
    pub fn new(program: Program, backend: Backend) -> Kernel {
        let setup = INSTRUCTIONS_BEFORE_COMPILING / (program.code().len() as u64 + 1);
        Kernel {
            program,
            single: Tier::new(backend, RUNS_BEFORE_COMPILING + setup),
            paired: Tier::new(backend, PAIRS_BEFORE_COMPILING),
        }
    }

    /// Compiles now, for a kernel that is sure to run often.
    pub fn compile(&self) {
        self.single.compile(&self.program);
    }

    pub fn compile_lanes(&self) {
        self.paired.compile(&self.program);
    }

    /// `scratch` is working memory, grown as needed and worth reusing.
    #[inline]
    pub fn run(&self, inputs: &[f64], outputs: &mut [f64], scratch: &mut Vec<f64>) {
        match self.single.demand(&self.program) {
            Some(native) => native.run([inputs], [outputs], scratch),
            None => interpreter::run(&self.program, inputs, outputs, scratch),
        }
    }

    /// Two runs, in SIMD lanes.
    #[inline(always)]
    pub fn run_pair(&self, inputs: [&[f64]; 2], outputs: [&mut [f64]; 2], scratch: &mut Vec<f64>) {
        match self.paired.demand(&self.program) {
            Some(native) => native.run(inputs, outputs, scratch),
            None => self.run_in_turn(inputs, outputs, scratch),
        }
    }

    #[inline(never)]
    fn run_in_turn(&self, inputs: [&[f64]; 2], outputs: [&mut [f64]; 2], scratch: &mut Vec<f64>) {
        inputs.into_iter().zip(outputs).for_each(|(from, to)| self.run(from, to, scratch));
    }
}

/// Native code that is compiled once it has been missed often enough.
struct Tier<const LANES: usize> {
    /// Holds `None` if there will never be any.
    native: OnceLock<Option<jit::Linked<LANES>>>,
    misses: AtomicU64,
    patience: u64,
}

impl<const LANES: usize> Tier<LANES> {
    fn new(backend: Backend, patience: u64) -> Self {
        let native = match backend {
            Backend::Jit => OnceLock::new(),
            Backend::Interpreter => OnceLock::from(None),
        };
        Tier { native, misses: AtomicU64::new(0), patience }
    }

    #[cold]
    fn compile(&self, program: &Program) -> Option<&jit::Linked<LANES>> {
        self.native.get_or_init(|| jit::Linked::new(program)).as_ref()
    }

    /// One thread compiles, while the others go on without.
    #[inline]
    fn demand(&self, program: &Program) -> Option<&jit::Linked<LANES>> {
        match self.native.get() {
            Some(native) => native.as_ref(),
            None if self.misses.fetch_add(1, Ordering::Relaxed) == self.patience => {
                self.compile(program)
            }
            None => None,
        }
    }
}
