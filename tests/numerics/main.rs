//! Simulation and synthesis through the library, against answers known by other means.

mod events;
mod limits;
mod rates;
mod support;
