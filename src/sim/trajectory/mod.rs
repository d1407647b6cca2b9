//! Single runs, recorded for a reader.
//!
//! `simulate` streams the rows of one run, read off each step's polynomials. `story` picks the
//! stretches that are worth a plot, and `trace` thins them by M4 aggregation (Jugel et al., 2014).
//! `windows` replays stays to measure how long each guard holds, and `spread` sums up many runs.
//!
//! It must not know any file format, or how a plot is drawn.

pub(super) mod simulate;
pub(super) mod spread;
pub(super) mod story;
pub(super) mod trace;
pub(super) mod windows;
