//! Results as text, JSON and CSV. Does not know how they were computed.

pub mod advice;
pub mod bound;
pub mod csv;
pub mod export;
pub mod json;
pub mod provenance;
mod template;
pub mod text;
