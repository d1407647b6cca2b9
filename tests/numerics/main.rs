//! Simulation and synthesis through the library, against answers known by other means.

mod disturbances;
mod events;
mod extremes;
mod feedback;
mod invariance;
mod limits;
mod paper;
mod parts;
mod rates;
mod sliding;
mod support;
mod synthesis;
mod uncertainty;
mod verdicts;
