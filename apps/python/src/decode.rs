//! Samples to frames, at once or as a stream.

use std::ffi::OsString;
use std::io::{self, Cursor, Read};
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use crossbeam_channel::{self as channel, Sender, unbounded};
use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use softmesh::embed::{self, Listener, Samples};
use softmesh_captures::lines::{self, Line};
use softmesh_phy::Sample;

use crate::array::Held;
use crate::work::{self, Control, lock};

/// A frame as `decode --json` prints it. Python parses that only if a field is asked for.
#[pyclass(frozen)]
pub(crate) struct Frame {
    /// Without the bytes and the channel's gains.
    json: Vec<u8>,
    psdu: Vec<u8>,
    csi: Vec<Sample>,
    csi_matrix: Vec<Sample>,
}

#[pymethods]
impl Frame {
    fn json(&self) -> &[u8] {
        &self.json
    }

    fn psdu(&self) -> &[u8] {
        &self.psdu
    }

    fn csi<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<Sample>> {
        PyArray1::from_slice(py, &self.csi)
    }

    fn csi_matrix<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<Sample>> {
        PyArray1::from_slice(py, &self.csi_matrix)
    }
}

fn listener(frames: Sender<Frame>) -> Listener {
    Box::new(move |mut line: Line<'_>| {
        let psdu = std::mem::take(&mut line.psdu).to_vec();
        let csi = std::mem::take(&mut line.csi).to_vec();
        let csi_matrix = std::mem::take(&mut line.csi_matrix).to_vec();
        let mut json = Vec::with_capacity(320);
        lines::json(&line, &mut json);
        let _ = frames.send(Frame {
            json,
            psdu,
            csi,
            csi_matrix,
        });
    })
}

#[pyfunction]
pub(crate) fn decode(
    py: Python<'_>,
    flags: Vec<OsString>,
    files: Vec<PathBuf>,
    arrays: Vec<PyReadonlyArray1<'_, u8>>,
) -> PyResult<(Vec<Frame>, Vec<String>)> {
    let hold = |array| Ok(Samples::Memory(Arc::new(Held::new(array)?)));
    let samples = arrays.iter().map(hold).collect::<PyResult<_>>()?;
    work::run(py, move |_| {
        let (found, frames) = unbounded();
        embed::decode(flags, &files, samples, listener(found))?;
        Ok(frames.try_iter().collect())
    })
}

/// A `decode` whose input is a pipe that Python fills.
#[pyclass(frozen)]
pub(crate) struct Receiver {
    control: Arc<Control>,
    /// `None` once the stream has ended.
    chunks: Mutex<Option<Sender<Held<u8>>>>,
    /// One comes whenever the decoder wants more, and when it has ended.
    pauses: channel::Receiver<anyhow::Result<()>>,
    frames: channel::Receiver<Frame>,
}

struct Feed {
    chunk: Option<Cursor<Held<u8>>>,
    chunks: channel::Receiver<Held<u8>>,
    pauses: Sender<anyhow::Result<()>>,
}

impl Read for Feed {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        loop {
            if let Some(chunk) = &mut self.chunk
                && let count @ 1.. = chunk.read(bytes)?
            {
                return Ok(count);
            }
            // The array is the caller's again before the call returns.
            self.chunk = None;
            let _ = self.pauses.send(Ok(()));
            let Ok(chunk) = self.chunks.recv() else {
                return Ok(0);
            };
            self.chunk = Some(Cursor::new(chunk));
        }
    }
}

#[pymethods]
impl Receiver {
    #[new]
    fn new(py: Python<'_>, flags: Vec<OsString>) -> PyResult<Self> {
        let ((feed, chunks), (pause, pauses)) = (unbounded(), unbounded());
        let (control, (found, frames)) = (Arc::new(Control::default()), unbounded());
        control.spawn(move || {
            let stream = Samples::Stream(Box::new(Feed {
                chunk: None,
                chunks,
                pauses: pause.clone(),
            }));
            let name = ["the stream".into()];
            let _ = pause.send(embed::decode(flags, &name, vec![stream], listener(found)));
        })?;
        control.wait(py, &pauses)?.map_err(work::exception)?;
        Ok(Self {
            control,
            chunks: Mutex::new(Some(feed)),
            pauses,
            frames,
        })
    }

    /// Takes more samples, or with `None` their end.
    fn push(
        &self,
        py: Python<'_>,
        bytes: Option<PyReadonlyArray1<'_, u8>>,
    ) -> PyResult<(Vec<Frame>, Vec<String>)> {
        let _turn = self.control.take_turn()?;
        let bytes = bytes.as_ref().map(Held::new).transpose()?;
        // It is put back only if all goes well.
        let feed = lock(&self.chunks).take();
        let feed = feed.ok_or_else(|| PyValueError::new_err("this receiver's stream has ended"))?;
        let feed = bytes.and_then(move |it| feed.send(it).is_ok().then_some(feed));
        (self.control.wait(py, &self.pauses)?).map_err(work::exception)?;
        *lock(&self.chunks) = feed;
        let frames = self.frames.try_iter().collect();
        Ok((frames, self.control.take_warnings()))
    }
}

impl Drop for Receiver {
    fn drop(&mut self) {
        self.control.set_interrupted(true);
    }
}
