//! Compiler, simulator and switching-logic synthesizer for systems that switch between modes.
//!
//! [`Model::parse`] checks the text of a `.hyb` file, and [`compile`] does so with imports and params.
//! Each further function takes that [`Model`] and its options, whose defaults are those of the command.
//!
//! | To | Call |
//! |---|---|
//! | Find the switching logic that costs least | [`synthesize`] |
//! | Read a logic of your own | [`Model::parse_logic`] |
//! | Follow one trajectory | [`simulate`] |
//! | Measure long-run cost and safety, and how much error a logic bears | [`evaluate`], [`tolerance`] |
//! | Prove a logic safe | [`verify()`], [`synthesize_verified`] |
//! | Prove that no logic is much cheaper | [`bound()`], [`certify()`] |
//!
//! Wrong input gives [`Diagnostics`], which print as the command's messages do. An unsafe logic is no
//! error but a result, so ask for `is_ok`. The crate reads and writes no files.
//!
//! ```
//! let model = hybc::Model::parse(
//!     "state x  penalty spend
//!      flow { spend' = x^2 }
//!      mode UP { x' = 1 }
//!      mode DOWN { x' = -1 }
//!      switch UP <-> DOWN { spend += 4 / 3 }
//!      init UP { x in -5..5 }
//!      minimize spend / time",
//! )?;
//! let synthesis = hybc::synthesize(&model, &hybc::SynthOptions::default())?;
//! assert!(synthesis.is_ok());
//! assert_eq!(synthesis.logic.text(), "switch UP -> DOWN when x >= 1\nswitch DOWN -> UP when x <= -1\n");
//!
//! let run = hybc::simulate(&model, Some(&synthesis.logic), 10.0, &hybc::Options::default())?;
//! assert_eq!(run.switches.len(), 5);
//! # Ok::<(), hybc::Diagnostics>(())
//! ```

#![deny(unsafe_code)]
#![warn(missing_docs)]
#![cfg_attr(not(test), warn(clippy::disallowed_methods))]

mod backend;
#[doc(hidden)]
pub mod bench;
mod bound;
mod certify;
mod check;
#[doc(hidden)]
pub mod cli;
mod data;
mod decode;
mod deploy;
mod diagnostic;
pub mod editor;
mod grid;
mod ir;
mod limits;
mod model;
mod number;
mod output;
mod parallel;
mod portable;
mod prove;
mod sim;
mod sorting;
mod source;
mod syntax;
mod synth;
mod values;
mod vectors;
mod verify;

pub use backend::Backend;
pub use bound::{Bound, BoundCase, BoundLimit, BoundOptions, BoundRange, bound};
pub use certify::{Certification, Gap, certify};
pub use check::{CompileOptions, Sketch, compile};
pub use diagnostic::{Diagnostic, Diagnostics, Severity};
pub use limits::MAX_FILE_BYTES;
pub use model::{Logic, Model};
pub use prove::synthesize_verified;
pub use sim::{
    Behaviour, BehaviourKind, ClosedLoop, Counterexample, Counts, Cycle, CycleSwitch, Margin,
    Moment, OnRow, Options, Outcome, Row, Simulation, SwitchEvent, Tolerance, WorstCase, evaluate,
    simulate, simulate_with, tolerance,
};
pub use source::{Files, Source};
pub use synth::{
    Alternative, Assumption, Guarantee, Learner, Method, Progress, Stage, SynthOptions, Synthesis,
    Tuned, Tuning, ValueEstimate, synthesize,
};
pub use values::Values;
pub use verify::{Verdict, Verification, VerifyOptions, verify};
