//! What is known of one neighbour, and what the user has been told of it.

use std::time::Duration;

use softmesh_mac::{Instant, MacAddress, TimingMismatch};

use super::Refusal;
use super::doubt::Doubt;
use super::instance::Instance;
use super::liveness::Watch;
use crate::context::Context;
use crate::security::Link;
use crate::wire::{Advertisement, LinkId, MeshConfiguration};
use crate::{PeerLoss, StationEvent};

/// The pause after a failed attempt to peer doubles this often.
const MAX_BACKOFF_DOUBLINGS: u32 = 4;
/// The most causes of failure that are reported for a neighbour before it becomes a peer.
const MAX_REPORTED: usize = 8;

/// A mesh station that was heard, peer or not.
#[derive(Debug)]
pub(super) struct Neighbour {
    pub(super) address: MacAddress,
    pub(super) instance: Option<Instance>,
    /// In a secured mesh, the instance that is to replace an authorised one.
    pub(super) successor: Option<Instance>,
    pub(super) watch: Watch,
    pub(super) doubt: Option<Doubt>,
    /// When a full station last made sure that this peer has kept the link.
    pub(super) last_audit: Instant,
    pub(super) last_advertised: Instant,
    pub(super) beacon_interval: Duration,
    /// What it last advertised.
    pub(super) configuration: MeshConfiguration,
    /// No Open is sent unasked before this.
    pub(super) open_after: Instant,
    pub(super) failed_attempts: u32,
    reported: Vec<PeerLoss>,
    /// The user has closed the link, and it stays closed.
    pub(super) is_barred: bool,
    pub(super) refusal: Option<Refusal>,
    mismatch: Option<TimingMismatch>,
}

impl Neighbour {
    pub(super) fn new(cx: &Context, address: MacAddress) -> Self {
        Self {
            address,
            instance: None,
            successor: None,
            watch: Watch::default(),
            doubt: None,
            last_audit: cx.now,
            last_advertised: cx.now,
            beacon_interval: cx.config.mac.effective_beacon_interval().duration(),
            configuration: MeshConfiguration::open(0, false, false),
            open_after: cx.now,
            failed_attempts: 0,
            reported: Vec::new(),
            is_barred: false,
            refusal: None,
            mismatch: None,
        }
    }

    pub(super) fn instances(&self) -> impl Iterator<Item = &Instance> {
        self.instance.iter().chain(&self.successor)
    }

    pub(super) fn instance_mut(&mut self, id: LinkId) -> Option<&mut Instance> {
        let mut both = self.instance.iter_mut().chain(&mut self.successor);
        both.find(|it| it.local_id == id)
    }

    /// The name of the first instance.
    pub(super) fn link(&self) -> Option<Link> {
        let (peer, id) = (self.address, self.instance.as_ref()?.local_id);
        Some(Link { peer, id })
    }

    pub(super) fn is_peer(&self) -> bool {
        self.instance.as_ref().is_some_and(|it| it.is_authorised)
    }

    /// Takes in what the neighbour advertises and our verdict on it, and reports what is new.
    pub(super) fn note(
        &mut self,
        cx: &mut Context,
        theirs: &Advertisement,
        refusal: Option<Refusal>,
    ) {
        let neighbour = self.address;
        self.last_advertised = cx.now;
        self.configuration = theirs.configuration;
        if std::mem::replace(&mut self.refusal, refusal) != refusal
            && let Some(cause) = refusal
        {
            cx.report(StationEvent::NeighbourRefused { neighbour, cause });
        }
        let ours = cx.config.mac.timing_profile();
        let mismatch = ours.mismatch(theirs.timing.unwrap_or_default());
        let mismatch = mismatch.filter(|_| theirs.mesh_id == cx.config.mesh_id);
        if std::mem::replace(&mut self.mismatch, mismatch) != mismatch
            && let Some(mismatch) = mismatch
        {
            cx.report(StationEvent::TimingMismatch {
                neighbour,
                mismatch,
            });
        }
    }

    /// Backs off, so that a neighbour that cannot hear us is not asked at each of its beacons.
    pub(super) fn note_failed_attempt(&mut self, cx: &mut Context, cause: PeerLoss) {
        if self.failed_attempts == 0 {
            self.reported.clear();
        }
        if self.reported.len() < MAX_REPORTED && !self.reported.contains(&cause) {
            self.reported.push(cause);
            let neighbour = self.address;
            cx.report(StationEvent::PeeringFailed { neighbour, cause });
        }
        let doublings = self.failed_attempts.min(MAX_BACKOFF_DOUBLINGS);
        self.open_after = cx.now + cx.timeouts.peering_retry * (1 << doublings);
        self.failed_attempts = self.failed_attempts.saturating_add(1);
    }
}
