//! Reports, sweeps, exports and `hybc new`, through the command line. The checks that need a C
//! compiler, Python, Graphviz or a browser are in `tools/`, and `.ci/deploy` runs them.

mod export;
mod exported_loop;
mod new;
mod report;
mod support;
mod sweep;
