//! What carries frames from one station to the others.

mod frame;
mod iq;

use std::io;
use std::rc::Rc;
use std::time::Duration;

use softmesh_mac::{Instant, PhyEvent, Reception};
use softmesh_phy::{Channel, Rate};

use crate::Observer;
use crate::scenario::NodeId;
use crate::topology::Path;
pub(crate) use frame::FrameMedium;
pub(crate) use iq::{IqMedium, LEAD_IN, NOISE_POWER, receiver};

/// Power this far above the noise holds the medium whatever it is, on both media.
const ENERGY_THRESHOLD_DB: f32 = 10.0;

/// A frame on the air.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct AirFrame {
    /// The sender, by its position in the scenario.
    pub node: usize,
    /// The start of the preamble, since the start of the run.
    pub start: Duration,
    /// The end of the last symbol.
    pub end: Duration,
    /// The channel that it is sent on.
    pub channel: Channel,
    /// The rate that it is sent at.
    pub rate: Rate,
    /// The frame with its FCS.
    pub psdu: Rc<[u8]>,
}

/// The air and every node's receiver. Calls come in the order of their times.
pub(crate) trait Medium {
    /// Puts `frame`, which starts now, on the air. Its sender hears nothing until it ends.
    fn transmit(
        &mut self,
        frame: &AirFrame,
        paths: &[Path<'_>],
        out: &mut Outlet<'_>,
    ) -> io::Result<()>;

    /// When a receiver may next notice something.
    fn next_due(&self) -> Option<Instant>;

    /// Does one thing that is due at [`next_due`](Self::next_due).
    fn step(&mut self, out: &mut Outlet<'_>) -> io::Result<()>;

    /// Makes `node`'s receiver forget what it was hearing, and turns it on or off.
    fn reset(&mut self, node: NodeId, is_on: bool);

    /// Makes `node` hear nothing from `now` on, or hear again. Of a signal that began while it
    /// dozed, it then senses only the energy.
    fn set_dozing(
        &mut self,
        node: NodeId,
        now: Instant,
        dozes: bool,
        out: &mut Outlet<'_>,
    ) -> io::Result<()>;

    /// Ends the run.
    fn finish(&mut self, _out: &mut Outlet<'_>) -> io::Result<()> {
        Ok(())
    }
}

/// Where a medium's results go.
pub(crate) struct Outlet<'a> {
    pub(crate) sensed: Vec<(NodeId, Sensed)>,
    pub(crate) observer: &'a mut dyn Observer,
}

/// A [`PhyEvent`] in true time that owns its frame.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Sensed {
    Busy {
        since: Instant,
    },
    Idle {
        since: Instant,
    },
    RxStart {
        start: Instant,
        end: Instant,
    },
    Received {
        psdu: Rc<[u8]>,
        rate: Rate,
        start: Instant,
        end: Instant,
        snr_db: f32,
    },
    RxError {
        end: Instant,
    },
    TxEnd {
        end: Instant,
    },
}

impl Sensed {
    /// The event with its times read from a station's clock.
    pub(crate) fn to_event(&self, local: impl Fn(Instant) -> Instant) -> PhyEvent<'_> {
        match *self {
            Self::Busy { since } => PhyEvent::Busy {
                since: local(since),
            },
            Self::Idle { since } => PhyEvent::Idle {
                since: local(since),
            },
            Self::RxStart { start, end } => PhyEvent::RxStart {
                start: local(start),
                end: local(end),
            },
            Self::Received {
                ref psdu,
                rate,
                start,
                end,
                snr_db,
            } => {
                let (start, end) = (local(start), local(end));
                PhyEvent::Received(Reception {
                    psdu,
                    rate,
                    start,
                    end,
                    snr_db,
                })
            }
            Self::RxError { end } => PhyEvent::RxError { end: local(end) },
            Self::TxEnd { end } => PhyEvent::TxEnd { end: local(end) },
        }
    }
}
