//! Results as text, JSON and CSV. Does not know how they were computed.

pub mod advice;
pub mod bound;
pub mod comparison;
pub mod csv;
pub mod data;
pub mod export;
pub mod json;
pub mod provenance;
pub mod report;
pub mod sweep;
mod template;
pub mod text;
pub mod tuning;
pub mod uncertainty;
pub mod verification;
