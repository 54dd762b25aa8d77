//! The frame link: Unix sockets in place of a radio.
//!
//! It stands where the PHY would, and counts the system's clock in samples as a radio does. Control
//! frames stay on this side: the link itself answers with ACK and CTS, and swallows the station's.

pub(crate) mod config;
mod connection;

use std::io::ErrorKind;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};
use std::{fs, thread};

use crossbeam_channel::{Receiver, Sender, bounded};
use softmesh_mac::wire::{AckPolicy, ControlFrame, ControlKind, Frame, fcs};
use softmesh_mac::{MacAddress, MacConfig};
use softmesh_phy::{Bandwidth, TxVector};

use self::config::FrameLinkConfig;
use self::connection::{Connections, Incoming};
use crate::radio::{duration_of, samples_in};
use crate::{Error, Notice, Result, control};

/// Between two attempts to connect.
const RETRY: Duration = Duration::from_millis(100);
/// The longest that a node waits for its last frames to be written.
const LINGER: Duration = Duration::from_secs(1);
/// The notices that may wait for the station's thread.
const MAX_NOTICES: usize = 64;

pub(super) struct FrameLink {
    connections: Arc<Connections>,
    incoming: Receiver<Incoming>,
    notices: Receiver<Notice>,
    listens_at: Option<PathBuf>,
    bandwidth: Bandwidth,
    /// From the end of a frame to its answer.
    gap: u64,
    epoch: Instant,
    /// The next frame from outside, with the position at which it came.
    waiting: Option<(u64, Vec<u8>)>,
    /// The ACK or CTS for the station's latest frame.
    answer: Option<Vec<u8>>,
    /// Where that frame's exchange ends.
    busy_until: u64,
}

impl FrameLink {
    /// Each frame that comes in unparks the calling thread. Positions count from `epoch`.
    pub(super) fn open(config: &FrameLinkConfig, mac: &MacConfig, epoch: Instant) -> Result<Self> {
        let (connections, incoming) = Connections::new();
        if let Some(path) = &config.listen {
            listen(path, Arc::downgrade(&connections))
                .map_err(|error| Error::FrameLink(path.clone(), error))?;
        }
        let (tell, notices) = bounded(MAX_NOTICES);
        for path in config.connect.clone() {
            let (connections, tell) = (Arc::downgrade(&connections), tell.clone());
            spawn(move || stay_connected(&path, &connections, &tell))?;
        }
        let timing = mac.phy_timing();
        Ok(Self {
            connections,
            incoming,
            notices,
            listens_at: config.listen.clone(),
            bandwidth: mac.bandwidth,
            gap: samples_in(timing.signal_extension() + timing.sifs(), mac.bandwidth),
            epoch,
            waiting: None,
            answer: None,
            busy_until: 0,
        })
    }

    pub(super) fn poll_notice(&self) -> Option<Notice> {
        self.notices.try_recv().ok()
    }

    pub(super) fn position(&self) -> u64 {
        self.position_at(Instant::now())
    }

    /// How long it is until `position`.
    pub(super) fn time_to(&self, position: u64) -> Duration {
        duration_of(position.saturating_sub(self.position()), self.bandwidth)
    }

    /// Where the next frame for the station is due. None comes in the middle of an exchange.
    pub(super) fn next_arrival(&mut self) -> Option<u64> {
        if self.answer.is_some() {
            return Some(self.busy_until);
        }
        if self.waiting.is_none() {
            let (at, mut frame) = self.incoming.try_recv().ok()?;
            fcs::append(&mut frame);
            self.waiting = Some((self.position_at(at), frame));
        }
        (self.waiting.as_ref()).map(|&(at, _)| at.max(self.busy_until))
    }

    /// The PSDU that [`Self::next_arrival`] spoke of.
    pub(super) fn take(&mut self) -> Option<Vec<u8>> {
        (self.answer.take()).or_else(|| self.waiting.take().map(|(_, psdu)| psdu))
    }

    pub(super) fn transmit(&mut self, at: u64, vector: TxVector, psdu: &[u8]) {
        self.busy_until = at + vector.samples(psdu.len()) as u64;
        self.answer = self.pass_on(psdu).map(|(receiver, kind)| {
            self.busy_until += self.gap;
            let answer = ControlFrame {
                duration_us: 0,
                receiver,
                kind,
            };
            answer.to_psdu()
        });
    }

    pub(super) fn counters(&self) -> [(&'static str, u64); 6] {
        let counters = &self.connections.counters;
        [
            ("connections", self.connections.len() as u64),
            ("connections_refused", counters.connections_refused.get()),
            ("frames_in", counters.frames_in.get()),
            ("dropped_in", counters.dropped_in.get()),
            ("frames_out", counters.frames_out.get()),
            ("dropped_out", counters.dropped_out.get()),
        ]
    }

    /// Sends a frame, and gives the answer that its transmitter is to get.
    fn pass_on(&self, psdu: &[u8]) -> Option<(MacAddress, ControlKind)> {
        let bytes = fcs::strip(psdu)?;
        match Frame::parse(bytes).ok()? {
            Frame::Control(control) => match control.kind {
                ControlKind::Rts { transmitter } => Some((transmitter, ControlKind::Cts)),
                _ => None,
            },
            Frame::Management { header, .. } | Frame::Data { header, .. } => {
                let wants_ack = !header.receiver.is_group()
                    && (header.qos).is_none_or(|qos| qos.ack_policy() == AckPolicy::Normal);
                let is_on_its_way = self.connections.send(header.receiver, bytes);
                (wants_ack && is_on_its_way).then_some((header.transmitter, ControlKind::Ack))
            }
        }
    }

    fn position_at(&self, time: Instant) -> u64 {
        samples_in(time - self.epoch, self.bandwidth)
    }
}

impl Drop for FrameLink {
    fn drop(&mut self) {
        if let Some(path) = &self.listens_at {
            let _ = fs::remove_file(path);
        }
        let start = Instant::now();
        while !self.connections.is_drained() && start.elapsed() < LINGER {
            thread::sleep(LINGER / 100);
        }
    }
}

fn spawn(job: impl FnOnce() + Send + 'static) -> std::io::Result<()> {
    let builder = thread::Builder::new().name("link".to_owned());
    builder.spawn(job).map(drop)
}

fn listen(path: &Path, connections: Weak<Connections>) -> std::io::Result<()> {
    let listener = control::bind(path)?;
    spawn(move || {
        for stream in listener.incoming().flatten() {
            let Some(connections) = connections.upgrade() else {
                return;
            };
            let served = connections.clone();
            if connections.is_full() || spawn(move || served.serve(&stream)).is_err() {
                connections.counters.connections_refused.add(1);
            }
        }
    })
}

/// The other end may start later, and may restart.
fn stay_connected(path: &Path, connections: &Weak<Connections>, tell: &Sender<Notice>) {
    let mut reported = None;
    while let Some(connections) = connections.upgrade() {
        match UnixStream::connect(path) {
            Ok(stream) => {
                reported = None;
                connections.serve(&stream);
            }
            Err(error) if reported.replace(error.kind()) == Some(error.kind()) => {}
            Err(error) => {
                let path = path.display();
                let _ = tell.try_send(match error.kind() {
                    ErrorKind::NotFound | ErrorKind::ConnectionRefused => {
                        Notice::Note(format!("waiting for a listener at {path}"))
                    }
                    _ => Notice::Warning(format!("cannot connect to {path}: {error}")),
                });
            }
        }
        thread::sleep(RETRY);
    }
}
