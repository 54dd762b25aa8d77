//! What a node tells the program that runs it.

use std::time::Duration;

use softmesh_mac::Key;
use softmesh_mesh::StationEvent;
use softmesh_phy::TxVector;
use softmesh_radio::{RadioInfo, SampleTap};

/// Is told what a node does. Calls come on the station's thread, so they must not wait for a disk.
/// `()` ignores everything.
#[allow(unused_variables)]
pub trait Observer {
    /// Whether [`Self::key`] is to be called. It is asked once.
    fn wants_keys(&self) -> bool {
        false
    }

    /// Whether [`Self::started`] is to get the radio's samples. It is asked once.
    fn wants_samples(&self) -> bool {
        false
    }

    /// The radio is open, and has taken these settings.
    fn radio_opened(&mut self, radio: &RadioInfo) {}

    /// The medium runs. Its clock, which counts the channel's samples, is now at `origin`.
    fn started(&mut self, origin: u64, samples: Option<SampleTap>) {}

    /// A frame was sent or received. `psdu` has its FCS, which may be wrong.
    fn frame(&mut self, sighting: Sighting, psdu: &[u8]) {}

    /// The station has installed a key.
    fn key(&mut self, key: &Key) {}

    /// The station reports something, so long after its start.
    fn event(&mut self, uptime: Duration, event: &StationEvent) {}

    /// The node has something to say about its radio or its sockets.
    fn notice(&mut self, notice: &Notice) {}
}

impl Observer for () {}

/// When and how a frame was on the air.
#[derive(Clone, Copy, Debug)]
pub struct Sighting {
    /// The position of its preamble on the medium's clock.
    pub start: u64,
    /// How it was sent.
    pub vector: TxVector,
    /// The channel's centre.
    pub center_mhz: u32,
}

/// A sentence for the user about a run that goes on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Notice {
    /// Nothing is wrong.
    Note(String),
    /// Something needs mending.
    Warning(String),
}
