//! The files of analysers, generators and receivers that put one header before their samples.

pub(super) mod blue;
pub(super) mod iq_tar;
pub(super) mod sdriq;
pub(super) mod wv;
