//! Results for people to read: pages that need no other file, and tables for a terminal.
//!
//! [`simulation`], [`sweep`] and [`recording`] each collect what they need while a run goes, in
//! bounded memory, and then make a [`Page`](page::Page). All text that they are given stays text.
//!
//! The SVG is written here, since timelines, sequence charts and maps are most of the figures. A
//! plotting library would draw only the rest, in a second style.
//!
//! # Bounds
//!
//! The page of a recording shows at most:
//!
//! - Spectrogram: 1,200 columns.
//! - Close-up: 10 frames, 5.6 ms.
//! - Constellations: 3,000 points from 100 random frames.
//! - Channel response: 4 transmitters.
//! - Signal quality: 1,500 random frames.
//! - Frames: 1,000 rows.
//!
//! That of a simulation:
//!
//! - Topology: 12,000 links, 7 flows.
//! - Airtime: 24 busiest nodes.
//! - Close-up: 24 frames of a node, 0.3 s.
//! - Throughput and latency: 7 flows, and all together.
//! - Handshakes: 6 nodes, 120 frames.
//! - Tables: 500 rows each.
//!
//! That of a sweep has 8 curves and 2,000 rows.

pub mod columns;
pub mod page;
mod purpose;
pub mod recording;
pub mod simulation;
pub mod sweep;
pub mod text;
