//! Runs programs, by interpreting them or as native code. Both give the same bits.

#[cfg(test)]
mod conformance;
mod emit;
mod interpreter;
mod jit;

use std::sync::Arc;

use crate::ir::Program;

/// How a model's equations are run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Backend {
    /// Native code from Cranelift; the interpreter stands in where Cranelift cannot run.
    #[default]
    Jit,
    /// Portable and several times slower.
    Interpreter,
}

/// A program that is ready to run.
pub(crate) struct Kernel {
    program: Program,
    native: Option<Arc<jit::Native>>,
}

impl Kernel {
    pub fn new(program: Program, backend: Backend) -> Kernel {
        let native = match backend {
            Backend::Jit => jit::compile(program.code()),
            Backend::Interpreter => None,
        };
        Kernel { program, native }
    }

    /// `scratch` is working memory, grown as needed and worth reusing.
    #[inline]
    pub fn run(&self, inputs: &[f64], outputs: &mut [f64], scratch: &mut Vec<f64>) {
        match &self.native {
            Some(native) => native.run(&self.program, inputs, outputs, scratch),
            None => interpreter::run(&self.program, inputs, outputs, scratch),
        }
    }
}
