//! What carries frames from one station to the others.

mod frame;
mod iq;

use std::io;
use std::rc::Rc;
use std::time::Duration;

use softmesh_mac::Instant;
use softmesh_phy::{Channel, Indication, Rate, TxVector};

use crate::Observer;
use crate::scenario::NodeId;
use crate::topology::Path;
pub(crate) use frame::FrameMedium;
pub(crate) use iq::IqMedium;

/// With more radios than this, it pays to load those in range of a frame into the cache side by side.
pub(crate) const CACHED_RADIOS: usize = 256;

/// A frame on the air.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct AirFrame {
    /// The sender, by its position in the scenario.
    pub node: usize,
    /// Which of its radios sends, by its position in `channels`.
    pub radio: usize,
    /// The start of the preamble, since the start of the run.
    pub start: Duration,
    /// The end of the last symbol.
    pub end: Duration,
    /// The channel that it is sent on.
    pub channel: Channel,
    /// How it is sent.
    pub vector: TxVector,
    /// The OFDM rate in `vector`.
    pub rate: Rate,
    /// The frame with its FCS.
    pub psdu: Rc<[u8]>,
}

/// The air and every node's receiver. Calls come in the order of their times.
pub(crate) trait Medium<'a> {
    /// Puts `frame`, which starts now, on the air. Its sender hears nothing until it ends. The
    /// `paths` come in the order of their delays.
    fn transmit(
        &mut self,
        frame: &AirFrame,
        paths: &[Path<'a>],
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

    /// Allows it this many threads, which changes no result.
    fn set_threads(&mut self, _threads: usize) {}

    /// Ends the run at `now`.
    fn finish(&mut self, _now: Instant, _out: &mut Outlet<'_>) -> io::Result<()> {
        Ok(())
    }
}

/// Where a medium's results go.
pub(crate) struct Outlet<'a> {
    pub(crate) sensed: Vec<(NodeId, Sensed)>,
    pub(crate) observer: &'a mut dyn Observer,
}

/// What a receiver has noticed, in true time.
pub(crate) type Sensed = Indication<Instant, Rc<[u8]>>;
