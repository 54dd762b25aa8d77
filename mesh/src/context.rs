//! What all the mechanisms of a station share.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use softmesh_mac::wire::{Header, ManagementSubtype, Mpdu};
use softmesh_mac::{EnqueueError, Instant, Mac, MacAddress, Priority, Timing, Tu};
use softmesh_phy::Rate;

use crate::congestion::Throttle;
use crate::forwarding::Parcel;
use crate::interworking::{Gates, Proxies};
use crate::link_reports::LinkReports;
use crate::mda::Streams;
use crate::pacing::Allowances;
use crate::power::Buffers;
use crate::random::{Secrets, Seed};
use crate::timeouts::Timeouts;
use crate::wire::{Action, HwmpElement, MultihopKind};
use crate::{ConfigError, Counters, LinkState, Metric, Output, StationConfig, StationEvent};

/// Deliveries and events are dropped while this many outputs wait for the driver.
const MAX_OUTPUTS: usize = 4096;

/// A change of paths, gates or hosts that another mechanism has to follow.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Change {
    /// A search has ended, with a path or without.
    SearchEnded(MacAddress),
    /// A path in use no longer starts with this peer.
    PathLeft(MacAddress),
    GateFound(MacAddress),
    /// This host has a new proxy.
    HostFound(MacAddress),
    /// A host has come to this station, perhaps from a known one, or has left it.
    OwnHost {
        host: MacAddress,
        previous: Option<MacAddress>,
    },
    /// `station` should be told what we know of `host`.
    HostAskedFor {
        station: MacAddress,
        host: MacAddress,
    },
}

/// The settings, the MAC below, the driver above, and the time of the event in hand.
pub(crate) struct Context {
    pub(crate) now: Instant,
    pub(crate) config: StationConfig,
    pub(crate) timeouts: Timeouts,
    pub(crate) mac: Mac,
    pub(crate) buffers: Buffers,
    pub(crate) streams: Streams,
    pub(crate) throttle: Throttle,
    /// The peers that miss our broadcasts, each with the time until which that is assumed.
    pub(crate) jammed: BTreeMap<MacAddress, Instant>,
    pub(crate) proxies: Proxies,
    pub(crate) gates: Gates,
    pub(crate) link_reports: LinkReports,
    pub(crate) allowances: Allowances,
    /// Followed before the call in hand returns.
    pub(crate) changes: VecDeque<Change>,
    pub(crate) rng: Xoshiro256PlusPlus,
    pub(crate) secrets: Secrets,
    pub(crate) counters: Counters,
    pub(crate) outputs: VecDeque<Output>,
    /// Handed to forwarding before the call in hand returns.
    pub(crate) parcels: VecDeque<Parcel>,
}

impl Context {
    pub(crate) fn new(
        mut config: StationConfig,
        seed: &Seed,
        now: Instant,
    ) -> Result<Self, ConfigError> {
        config.validate()?;
        config.forwarding &= !config.paths.profile.is_null();
        let mut secrets = Secrets::new(seed, config.address, now);
        let seed = match *seed {
            Seed::Repeatable(seed) => seed,
            Seed::Secret(_) => u64::from_le_bytes(secrets.bytes()),
        };
        // Stations given one seed, and one station before and after a reboot, must still differ.
        let [a, b, c, d, e, f] = config.address.0;
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        for salt in [u64::from_be_bytes([0, 0, a, b, c, d, e, f]), now.as_nanos()] {
            rng = Xoshiro256PlusPlus::seed_from_u64(rng.random::<u64>() ^ salt);
        }
        Ok(Self {
            now,
            timeouts: Timeouts::new(&config),
            mac: Mac::new(config.address, config.mac.clone(), rng.random(), now)?,
            buffers: Buffers::default(),
            streams: Streams::default(),
            throttle: Throttle::default(),
            jammed: BTreeMap::new(),
            config,
            proxies: Proxies::default(),
            gates: Gates::default(),
            link_reports: LinkReports::new(),
            allowances: Allowances::default(),
            changes: VecDeque::new(),
            rng,
            secrets,
            counters: Counters::default(),
            outputs: VecDeque::new(),
            parcels: VecDeque::new(),
        })
    }

    pub(crate) fn output(&mut self, output: Output) {
        if self.outputs.len() < MAX_OUTPUTS {
            self.outputs.push_back(output);
        } else {
            self.counters.dropped_output += 1;
        }
    }

    pub(crate) fn report(&mut self, event: StationEvent) {
        self.output(Output::Event(event));
    }

    /// Hands a frame to the MAC, in its stream if it has one, or holds it for a peer that is
    /// congested or asleep.
    pub(crate) fn enqueue(&mut self, mut frame: Mpdu) -> Result<(), EnqueueError> {
        self.streams.mark(&self.mac, &mut frame);
        match self.throttle.admit(self.now, frame)? {
            Some(frame) => self.buffers.submit(&mut self.mac, self.now, frame),
            None => Ok(()),
        }
    }

    /// Whether a source that can wait should queue another frame.
    pub(crate) fn has_room(&self, receiver: MacAddress, priority: Priority) -> bool {
        self.mac.has_room(receiver, priority) && self.buffers.has_room(receiver)
    }

    /// Hands a frame to the MAC whether or not its receiver sleeps.
    pub(crate) fn send_now(&mut self, frame: Mpdu) {
        self.counters.dropped_management += u64::from(self.mac.enqueue(self.now, frame).is_err());
    }

    pub(crate) fn send_action(&mut self, receiver: MacAddress, action: &Action) {
        let frame = Mpdu {
            header: Header::management(ManagementSubtype::Action, receiver, self.config.address),
            body: action.to_bytes(),
        };
        match action {
            // A station stays awake while it peers.
            Action::Peering(_) => return self.send_now(frame),
            // Holding the broadcast for a DTIM would slow every path down, so sleepers get copies.
            // So do the jammed, for whom copies are repeated until they arrive.
            Action::PathSelection(elements) if receiver.is_group() => {
                self.jammed.retain(|_, until| *until > self.now);
                let seeks = |peer| {
                    elements.iter().any(|it| {
                        matches!(it, HwmpElement::Request(it) if it.targets.iter().any(|it| it.address == peer))
                    })
                };
                let mut deaf = self.buffers.draw_sleepers(&mut self.rng, seeks);
                deaf.extend(self.jammed.keys());
                for peer in deaf {
                    self.send_action(peer, action);
                }
            }
            _ => {}
        }
        self.counters.dropped_management += u64::from(self.enqueue(frame).is_err());
    }

    /// Sends a Multihop Action frame, which waits for a path if need be. It may get lost.
    pub(crate) fn send_multihop(
        &mut self,
        destination: MacAddress,
        kind: MultihopKind,
        content: Vec<u8>,
    ) {
        self.parcels.push_back(Parcel {
            destination,
            kind,
            content,
        });
    }

    /// How long a frame of `psdu_len` bytes lasts at the rate of management frames.
    pub(crate) fn airtime(&self, psdu_len: usize) -> Duration {
        let mac = &self.config.mac;
        let rate = mac.basic_rates.iter().next().unwrap_or(Rate::Mbps6);
        mac.phy_timing().tx_time(rate, psdu_len)
    }

    pub(crate) fn metric(&self) -> &dyn Metric {
        self.config.paths.profile.metric()
    }

    /// What a link with these figures costs.
    pub(crate) fn metric_of(&self, rate: Rate, error_rate: f32, snr_db: f32) -> u32 {
        let (timing, dialect) = (self.config.mac.phy_timing(), self.config.paths.dialect);
        self.metric().link(&LinkState {
            rate,
            error_rate,
            snr_db,
            timing,
            dialect,
        })
    }

    /// What it costs to send to `neighbour`, by the MAC's rate control.
    pub(crate) fn measured_metric(&self, neighbour: MacAddress) -> u32 {
        match self.mac.link(neighbour) {
            Some(link) => self.metric_of(link.rate, link.error_rate, link.snr_db),
            None => self.metric_of(Rate::Mbps6, 0.0, 0.0),
        }
    }

    /// What the link to `neighbour` costs: as measured, unless it reports that its side is worse.
    pub(crate) fn link_metric(&self, neighbour: MacAddress) -> u32 {
        let measured = self.measured_metric(neighbour);
        let reported = self.link_reports.of(neighbour);
        reported
            .filter(|&it| self.metric().is_better(measured, it))
            .unwrap_or(measured)
    }

    pub(crate) fn is_gate(&self) -> bool {
        self.config.gate || self.gates.is_bridged || self.now < self.proxies.has_own_until
    }

    /// Whether a flood that is new to us may be taken from `peer`.
    pub(crate) fn admit_flood(&mut self, peer: MacAddress) -> bool {
        let is_admitted = self.allowances.admit(self.now, peer, Tu(10).duration());
        self.counters.dropped_flood += u64::from(!is_admitted);
        is_admitted
    }

    /// A random time below `limit`.
    pub(crate) fn random_below(&mut self, limit: Duration) -> Duration {
        limit.mul_f64(self.rng.random())
    }

    /// A delay for a broadcast of `psdu_len` bytes that others may send at the same moment.
    ///
    /// Backoff cannot part stations that do not hear each other, so each picks one of `slots`
    /// spans that are as long as the frame.
    pub(crate) fn jitter(&mut self, psdu_len: usize, slots: u32) -> Duration {
        let mac = &self.config.mac;
        let slot = self.airtime(psdu_len) + mac.phy_timing().slot() * 8;
        // A stretched MAC would round all of those spans to one slot of its own.
        let stretch = match mac.timing {
            Timing::Stretched => mac.host_latency * 4,
            _ => Duration::ZERO,
        };
        slot * self.rng.random_range(0..slots) + self.random_below(stretch)
    }
}
