//! Results for people to read: pages that need no other file, and tables for a terminal.
//!
//! [`simulation`], [`sweep`] and [`recording`] each collect what they need while a run goes, in
//! bounded memory, and then make a [`Page`](page::Page). All text that they are given stays text.

pub mod columns;
pub mod page;
mod purpose;
pub mod recording;
pub mod simulation;
pub mod sweep;
pub mod text;
