//! The long-run cost and safety of a logic.
//!
//! `limit` follows one run until it rests or repeats. Its `search` compares states on a Poincaré
//! section against an anchor that moves on at growing intervals, as in Brent's cycle detection.
//! Failing that, and always under disturbances, it gives a running average with an uncertainty from
//! batch means. `evaluate` does so for a sample of starts, and bounds the share that fails by Clopper
//! and Pearson's method. `behaviour` groups the runs that end alike. `clocks` says how long a run
//! must be, `creep` follows a drift that outlasts it, and `rare` notices chance that the runs hardly met.
//!
//! It must not know where a logic came from, or how a result is printed.

pub(super) mod behaviour;
pub(super) mod clocks;
mod creep;
pub(super) mod evaluate;
pub(super) mod horizon;
pub(super) mod limit;
mod pooled;
mod rare;
mod recurrence;
pub(super) mod search;
