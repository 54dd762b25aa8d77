//! What is known of one neighbour, and what the user has been told of it.

use std::time::Duration;

use softmesh_mac::{Backoff, Instant, MacAddress, TimingMismatch};

use super::instance::Instance;
use super::liveness::Liveness;
use super::quality::Quality;
use super::verification::Verification;
use crate::env::Env;
use crate::interface::link_security::LinkInstance;
use crate::wire::{Advertisement, LinkId, MeshConfiguration, Offers};
use crate::{PeerLoss, Refusal, StationEvent};

/// The pause after a failed attempt to peer doubles this often.
const MAX_BACKOFF_DOUBLINGS: u32 = 4;
/// The first pause after a link was given up, in beacon intervals. It doubles as often.
const SHUNNED_BEACONS: u32 = 512;
/// The most causes of failure that are reported for a neighbour before it becomes a peer.
const MAX_REPORTED: usize = 8;

/// A mesh station that was heard, peer or not. What each beacon touches comes first.
#[derive(Debug)]
#[repr(C)]
pub(super) struct Neighbour {
    pub(super) address: MacAddress,
    /// What it last advertised.
    pub(super) configuration: MeshConfiguration,
    pub(super) offers: Offers,
    /// The user has closed the link, and it stays closed.
    pub(super) is_barred: bool,
    pub(super) last_advertised: Instant,
    pub(super) beacon_interval: Duration,
    pub(super) quality: Quality,
    pub(super) refusal: Option<Box<Refusal>>,
    mismatch: Option<Box<TimingMismatch>>,
    pub(super) instance: Option<Instance>,
    /// In a secured mesh, the instance that is to replace an authorised one.
    pub(super) successor: Option<Box<Instance>>,
    /// No Open is sent unasked before this.
    pub(super) open_after: Instant,
    pub(super) liveness: Liveness,
    pub(super) verification: Option<Verification>,
    /// When a full station last made sure that this peer has kept the link.
    pub(super) last_audit: Instant,
    /// When the handshake began that we have started with it.
    pub(super) handshake_start: Option<Instant>,
    pub(super) failed_attempts: u32,
    /// How often either side has given the link up, and until when it is therefore not worth another.
    pub(super) given_up: (u32, Instant),
    /// The data frames that it has sent us without a link, since it was last a peer.
    pub(super) stray_frames: u8,
    reported: Vec<PeerLoss>,
}

impl Neighbour {
    pub(super) fn new(env: &Env, address: MacAddress) -> Self {
        Self {
            address,
            instance: None,
            successor: None,
            liveness: Liveness::default(),
            quality: Quality::default(),
            verification: None,
            last_audit: env.now(),
            last_advertised: env.now(),
            beacon_interval: env.config().mac.effective_beacon_interval().duration(),
            configuration: MeshConfiguration::open(0, false, false),
            offers: Offers::default(),
            open_after: env.now(),
            handshake_start: None,
            failed_attempts: 0,
            given_up: (0, Instant::ZERO),
            stray_frames: 0,
            reported: Vec::new(),
            is_barred: false,
            refusal: None,
            mismatch: None,
        }
    }

    pub(super) fn instances(&self) -> impl Iterator<Item = &Instance> {
        self.instance.iter().chain(self.successor.as_deref())
    }

    pub(super) fn instance_mut(&mut self, id: LinkId) -> Option<&mut Instance> {
        let mut both = self
            .instance
            .iter_mut()
            .chain(self.successor.as_deref_mut());
        both.find(|it| it.local_id == id)
    }

    /// The name of the first instance.
    pub(super) fn link(&self) -> Option<LinkInstance> {
        let (peer, id) = (self.address, self.instance.as_ref()?.local_id);
        Some(LinkInstance { peer, id })
    }

    pub(super) fn is_peer(&self) -> bool {
        self.instance.as_ref().is_some_and(|it| it.is_authorised)
    }

    /// Takes in what the neighbour advertises and our verdict on it, and reports what is new.
    pub(super) fn note(&mut self, env: &mut Env, theirs: &Advertisement, refusal: Option<Refusal>) {
        let neighbour = self.address;
        self.last_advertised = env.now();
        self.configuration = theirs.configuration;
        if let Some(cause) = update(&mut self.refusal, refusal) {
            env.report(StationEvent::NeighbourRefused { neighbour, cause });
        }
        let ours = env.config().mac.timing_profile();
        let mismatch = ours.mismatch(theirs.timing.unwrap_or_default());
        let mismatch = mismatch.filter(|_| theirs.mesh_id == env.config().mesh_id);
        if let Some(mismatch) = update(&mut self.mismatch, mismatch) {
            env.report(StationEvent::TimingMismatch {
                neighbour,
                mismatch,
            });
        }
    }

    /// One side may rate a link as poor while the other rates it as good, and would open it again at once.
    pub(super) fn note_given_up(&mut self, now: Instant) {
        let backoff = Backoff::doubling(
            self.beacon_interval * SHUNNED_BEACONS,
            MAX_BACKOFF_DOUBLINGS,
        );
        let count = self.given_up.0;
        self.given_up = (count.saturating_add(1), now + backoff.delay(count));
    }

    /// Backs off, so that a neighbour that cannot hear us is not asked at each of its beacons.
    pub(super) fn note_failed_attempt(&mut self, env: &mut Env, cause: PeerLoss) {
        if self.failed_attempts == 0 {
            self.reported.clear();
        }
        if self.reported.len() < MAX_REPORTED && !self.reported.contains(&cause) {
            self.reported.push(cause);
            let neighbour = self.address;
            env.report(StationEvent::PeeringFailed { neighbour, cause });
        }
        let backoff = Backoff::doubling(env.timeouts().peering_retry, MAX_BACKOFF_DOUBLINGS);
        self.open_after = env.now() + backoff.delay(self.failed_attempts);
        self.failed_attempts = self.failed_attempts.saturating_add(1);
    }
}

/// Makes `held` equal to `value`, and gives that if it is news.
fn update<T: Copy + PartialEq>(held: &mut Option<Box<T>>, value: Option<T>) -> Option<T> {
    if held.as_deref() == value.as_ref() {
        return None;
    }
    *held = value.map(Box::new);
    value
}
