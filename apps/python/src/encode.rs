//! Frames to samples, and the channel models.

use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use softmesh::embed::{self, SampleSink};
use softmesh_phy::Sample;

use crate::array::{self, Held};
use crate::work::{self, lock};

type Made<'py> = (Bound<'py, PyArray1<Sample>>, Vec<String>);

/// With `to_file`, the flags name the output and the array stays empty.
#[pyfunction]
pub(crate) fn encode(
    py: Python<'_>,
    flags: Vec<OsString>,
    file: PathBuf,
    psdus: Option<Vec<PyBackedBytes>>,
    to_file: bool,
) -> PyResult<Made<'_>> {
    let psdus = psdus.map(|all| all.iter().map(|it| it.to_vec()).collect());
    let (samples, warnings) = work::run(py, move |_| {
        let made = Arc::new(Mutex::new(Vec::new()));
        let shared = Arc::clone(&made);
        let sink: SampleSink =
            Box::new(move |samples| Ok(array::extend(&mut lock(&shared), samples)?));
        embed::encode(flags, &file, psdus, (!to_file).then_some(sink))?;
        let mut samples = std::mem::take(&mut *lock(&made));
        samples.shrink_to_fit();
        Ok(samples)
    })?;
    Ok((PyArray1::from_vec(py, samples), warnings))
}

#[pyfunction]
pub(crate) fn impair<'py>(
    py: Python<'py>,
    flags: Vec<OsString>,
    samples: PyReadonlyArray1<'py, Sample>,
    taps: PyReadonlyArray1<'py, Sample>,
) -> PyResult<Made<'py>> {
    let (samples, taps) = (Held::new(&samples)?, taps.as_slice()?.to_vec());
    let (impaired, warnings) =
        work::run(py, move |_| embed::impair(flags, samples.as_ref(), taps))?;
    Ok((PyArray1::from_vec(py, impaired), warnings))
}
