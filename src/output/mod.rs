//! Results as text, JSON and CSV. Does not know how they were computed.

pub mod advice;
pub mod csv;
pub mod json;
pub mod text;
