//! The compiled part of the Python package. Its interface is in `python/softmesh/_native.pyi`.
//!
//! All work is done on threads of our own, so that the GIL stays free and Ctrl-C is noticed.
#![cfg(feature = "extension")]

mod array;
mod decode;
mod encode;
mod plugins;
mod report;
mod simulation;
mod sweep;
mod work;

use pyo3::prelude::*;
use softmesh::embed::{self, Takes};

/// The flags of `decode` or `encode`, each with what it takes.
#[pyfunction]
fn flags(command: &str) -> Vec<(String, &'static str)> {
    let flags = match command {
        "decode" => embed::decode_flags(),
        _ => embed::encode_flags(),
    };
    let name = |takes| match takes {
        Takes::Nothing => "nothing",
        Takes::Value => "value",
        Takes::Values => "values",
    };
    flags.into_iter().map(|it| (it.0, name(it.1))).collect()
}

#[pyfunction]
fn example(name: &str) -> PyResult<&'static str> {
    embed::example(name).map_err(work::exception)
}

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add_function(wrap_pyfunction!(flags, module)?)?;
    module.add_function(wrap_pyfunction!(example, module)?)?;
    module.add_function(wrap_pyfunction!(decode::decode, module)?)?;
    module.add_function(wrap_pyfunction!(encode::encode, module)?)?;
    module.add_function(wrap_pyfunction!(encode::impair, module)?)?;
    module.add_function(wrap_pyfunction!(sweep::sweep, module)?)?;
    module.add_class::<decode::Frame>()?;
    module.add_class::<decode::Receiver>()?;
    module.add_class::<simulation::Simulation>()
}
