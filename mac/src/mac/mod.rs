//! The MAC of one station: its state and its interface.
//!
//! A frame's way out is `queueing`, `plan` (what to send, how fast), `transmit` (onto the air) and
//! `outcome` (the control response or its absence), which asks `retries` what follows a failure.
//! The way in is `receive`. `agreements`
//! negotiates Block Ack, `reserved` keeps to the times that are set aside, `radio` retunes and
//! dozes, and `protection` encrypts and decrypts. Under scheduled timing, `scheduled` takes the place
//! of contention, `plan`, `outcome` and `agreements`.

mod agreements;
mod beacons;
mod erp;
mod outcome;
mod plan;
mod protection;
mod queueing;
mod radio;
mod receive;
mod reserved;
mod retries;
mod scheduled;
mod transmit;
mod unacknowledged;

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use rand::{Rng, SeedableRng};
use softmesh_phy::Indication;

pub use self::radio::Radio;
use self::radio::Tuner;
use self::transmit::Exchange;
use crate::access::{Contention, Pacer, PerFunction};
use crate::beacon::Beaconing;
use crate::block_ack::Recipient;
use crate::flow::FlowId;
use crate::intervals::Intervals;
use crate::neighbour::Neighbours;
use crate::protection::Keys;
use crate::queues::Queues;
use crate::rate::TEST_FRAME_LEN;
use crate::reassembly::Reassembly;
use crate::schedule::Schedule;
use crate::tdma::Tdma;
use crate::wire::schedule::Lane;
use crate::wire::{PowerMode, SequenceNumber};
use crate::{
    ConfigError, Foresight, Instant, LinkEstimate, MacAddress, MacConfig, MacCounters,
    MacExtensions, MacOutput, Random, prefetch,
};

type Reception<'a> = softmesh_phy::RxPpdu<Instant, &'a [u8]>;

/// An IEEE 802.11 MAC.
///
/// After each call that takes `now`, drain [`poll`](Self::poll) and ask
/// [`poll_timeout`](Self::poll_timeout) when to call [`handle_timeout`](Self::handle_timeout).
///
/// ```
/// use softmesh_mac::wire::{Header, Mpdu};
/// use softmesh_mac::{Instant, Mac, MacAddress, MacConfig, MacOutput, Priority};
///
/// let (us, them) = (MacAddress::local(1), MacAddress::local(2));
/// let mut mac = Mac::new(us, MacConfig::default(), 7, Instant::ZERO)?;
/// let header = Header::mesh_data(them, us, them, us, Priority::default());
/// mac.enqueue(Instant::ZERO, Mpdu { header, body: vec![0; 100] })?;
///
/// let slot = mac.poll_timeout().expect("a backoff is running");
/// mac.handle_timeout(slot);
/// assert!(matches!(mac.poll(), Some(MacOutput::TxRequest(frame)) if frame.at == slot));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct Mac {
    address: MacAddress,
    config: MacConfig,
    extensions: MacExtensions,
    intervals: Intervals,
    lifetime: Duration,
    data_lifetime: Duration,
    now: Instant,
    contention: Contention,
    /// Idle unless the timing is scheduled.
    tdma: Box<Tdma>,
    pacer: Pacer,
    beaconing: Beaconing,
    tuner: Tuner,
    power_mode: PowerMode,
    schedule: Schedule,
    /// When the first of what waits for the schedule may contend again.
    release_at: Instant,
    /// No data frame is sent before this.
    data_held_until: Instant,
    neighbours: Neighbours,
    queues: Queues,
    /// For management and group addressed frames.
    next_sequence: SequenceNumber,
    /// The exchange that awaits a response.
    exchange: Option<Exchange>,
    /// The flow whose last exchange failed and is to be tried again.
    retrying: PerFunction<Option<FlowId>>,
    /// The end of the last transmission that was handed out, with its signal extension.
    committed_until: Instant,
    /// How that transmission was sent.
    committed_with: softmesh_phy::TxVector,
    /// Until then, a beacon has asked that OFDM be protected from the stations of 802.11b.
    protects_until: Instant,
    /// Transmissions whose end has not been reported.
    unfinished: usize,
    /// Whether the PHY is in a frame whose header it has read.
    receiving: bool,
    /// Until then, what was heard of other stations' traffic makes collisions likely.
    contended_until: Instant,
    /// The station that was last sent a CTS, and the end of the time that it was given.
    cleared: (MacAddress, Instant),
    reassembly: Reassembly,
    /// Block Ack agreements by originator and TID.
    recipients: BTreeMap<(MacAddress, u8), Recipient>,
    dialog_token: u8,
    /// No agreement needs attention before this.
    agreements_due: Instant,
    is_secured: bool,
    signs_beacons: bool,
    exports_keys: bool,
    keys: Keys,
    outputs: VecDeque<MacOutput>,
    counters: MacCounters,
}

impl Mac {
    /// A MAC that starts at `now`. All its random choices follow from `seed`.
    pub fn new(
        address: MacAddress,
        config: MacConfig,
        seed: u64,
        now: Instant,
    ) -> Result<Self, ConfigError> {
        config.validate()?;
        if address.is_group() {
            return Err(ConfigError {
                setting: "address",
                allowed: "an individual address, whose first octet is even",
            });
        }
        let mut random = Random::seed_from_u64(seed);
        let data_lifetime = config.data_lifetime();
        let mut mac = Self {
            address,
            tdma: Box::new(Tdma::new(address, &config, seed, now)),
            intervals: config.intervals(),
            committed_with: config.base_vector(),
            protects_until: Instant::ZERO,
            extensions: MacExtensions::default(),
            pacer: Pacer::new(seed),
            lifetime: config.effective_lifetime(),
            data_lifetime,
            now,
            beaconing: Beaconing::new(&config, now, &mut random),
            tuner: Tuner::new(config.channel),
            power_mode: PowerMode::Active,
            schedule: Schedule::default(),
            release_at: Instant::MAX,
            data_held_until: Instant::ZERO,
            neighbours: Neighbours::new(&config, seed, SequenceNumber::new(random.random())),
            queues: Queues::new(address, &config),
            next_sequence: SequenceNumber::new(random.random()),
            contention: Contention::new(&config, now, random),
            exchange: None,
            retrying: PerFunction::default(),
            committed_until: Instant::ZERO,
            unfinished: 0,
            receiving: false,
            contended_until: Instant::ZERO,
            cleared: (address, Instant::ZERO),
            reassembly: Reassembly::new(data_lifetime.saturating_mul(2)),
            recipients: BTreeMap::new(),
            dialog_token: 0,
            agreements_due: Instant::MAX,
            is_secured: false,
            signs_beacons: false,
            exports_keys: false,
            keys: Keys::default(),
            outputs: VecDeque::new(),
            counters: MacCounters::default(),
            config,
        };
        if mac.is_scheduled() {
            mac.aim_at_next_run();
        }
        Ok(mac)
    }

    /// Chooses the departures from the standard. Call it before any frame is queued.
    pub fn set_extensions(&mut self, extensions: MacExtensions) {
        self.extensions = extensions;
        (self.queues).set_fair(extensions.fair_queueing, &self.config.queue_discipline);
    }

    /// The station's address.
    pub fn address(&self) -> MacAddress {
        self.address
    }

    /// The settings.
    pub fn config(&self) -> &MacConfig {
        &self.config
    }

    /// What has been counted.
    pub fn counters(&self) -> &MacCounters {
        &self.counters
    }

    /// Takes an event from the PHY. A PPDU ends with its waveform: the MAC adds the signal extension.
    #[inline(always)]
    pub fn handle_indication(&mut self, now: Instant, event: Indication<Instant, &[u8]>) {
        self.advance(now);
        match event {
            Indication::TxEnd { end } => self.transmission_ended(end),
            _ if self.tuner.is_stale(self.now) => {}
            Indication::Busy { since } => self.contention.carrier_on(since),
            Indication::Idle { since } => self.contention.carrier_off(since),
            Indication::RxStart { start, end } => self.frame_began(start, end),
            Indication::Received(reception) => self.receive(&reception),
            Indication::RxError { end, .. } => self.receive_error(end),
            _ => {}
        }
        self.follow_radio();
    }

    /// Loads what an indication is about to need into the cache.
    #[doc(hidden)]
    #[inline(always)]
    pub fn foresee(&self, foresight: Foresight) {
        if foresight == Foresight::Carrier {
            self.contention.foresee();
            prefetch(&self.now);
            prefetch(&self.tuner);
            prefetch(&self.receiving);
            prefetch(&self.outputs);
            prefetch(&self.counters.receptions);
            prefetch(&self.intervals.contention_memory);
            std::hint::black_box(self.poll_timeout());
        }
        self.neighbours.foresee(foresight);
    }

    /// Does what is due by `now`.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.advance(now);
        if self
            .beaconing
            .next_tbtt()
            .is_some_and(|tbtt| tbtt <= self.now)
        {
            self.beaconing.schedule(self.now);
            self.outputs.push_back(MacOutput::BeaconDue);
        }
        if let Some(exchange) = self.exchange.take_if(|it| it.timeout <= self.now) {
            self.response_timed_out(exchange);
        }
        if self.agreements_due <= self.now {
            self.review_agreements();
        }
        if self.release_at <= self.now {
            self.release(self.now + self.intervals.lead);
        }
        if self.queues.resume_at() <= self.now {
            self.queues.resume(self.now);
            self.update_backlog();
        }
        if self.schedule_due() <= self.now {
            self.serve_runs();
        }
        self.contend();
        self.follow_radio();
    }

    /// When to call [`handle_timeout`](Self::handle_timeout). It is never before the last `now`.
    #[inline(always)]
    pub fn poll_timeout(&self) -> Option<Instant> {
        let medium = match &self.exchange {
            Some(exchange) => Some(exchange.timeout),
            None => self.contention.next_decision(),
        };
        let first = (medium.unwrap_or(Instant::MAX))
            .min(self.beaconing.next_tbtt().unwrap_or(Instant::MAX))
            .min(self.release_at.min(self.queues.resume_at()))
            .min(self.agreements_due.min(self.schedule_due()));
        (first != Instant::MAX).then_some(first.max(self.now))
    }

    /// The next thing to do or to know.
    #[inline]
    pub fn poll(&mut self) -> Option<MacOutput> {
        self.outputs.pop_front()
    }

    /// Whether [`poll`](Self::poll) has anything.
    #[inline]
    pub fn has_output(&self) -> bool {
        !self.outputs.is_empty()
    }

    /// Makes `address` a peer: its state is kept however many stations are heard, and it may have
    /// Block Ack agreements.
    pub fn add_peer(&mut self, address: MacAddress) {
        self.neighbours.add_peer(address, &mut self.counters);
    }

    /// Ends all dealings with a station that has left or restarted. Data that is queued for it is
    /// dropped, so [`reclaim`](Self::reclaim) that first; management frames still go out. Its keys
    /// are removed.
    pub fn forget(&mut self, now: Instant, address: MacAddress) {
        tracing::debug!(neighbour = %address, "neighbour forgotten");
        self.counters.forgotten_drops += self.reclaim(now, address).len() as u64;
        for flow in (self.queues.iter_mut()).filter(|it| it.id().is_data_for(address)) {
            flow.change_pauses(Vec::clear);
        }
        self.end_agreements_with(address);
        let held = (self.tdma.lanes).close(|key| key.0 == address && key.1 < Lane::MANAGEMENT);
        self.deliver(held);
        self.reassembly.forget(address, &mut self.counters);
        self.remove_keys(address);
        self.neighbours.forget(address);
        self.update_backlog();
    }

    /// Says whether the neighbour `address` has peers that this station cannot hear.
    /// [Pacing](MacExtensions::pacing) leaves them time.
    pub fn set_hidden_peers(&mut self, address: MacAddress, has_any: bool) {
        (self.neighbours.entry(address, &mut self.counters)).has_hidden_peers = has_any;
    }

    /// Says that the neighbour `address` hears this station with no more than `limit_db` of SNR,
    /// however well it is heard here. Rate control is told the lower of the two.
    pub fn limit_snr(&mut self, address: MacAddress, limit_db: Option<f32>) {
        (self.neighbours.entry(address, &mut self.counters)).limit_snr(limit_db);
    }

    /// What is known of the link to `address`, if that station has been heard.
    pub fn link(&self, address: MacAddress) -> Option<LinkEstimate> {
        let neighbour = self.neighbours.get(address)?;
        let in_burst = self.config.uses_block_ack();
        let load = self.load(TEST_FRAME_LEN, in_burst, self.config.acknowledges());
        let usual = || self.intervals.fit(neighbour.rate_control().usual(&load));
        neighbour.estimate(self.config.fixed_vector().unwrap_or_else(usual))
    }

    /// When a frame last came from `address`. This is far cheaper than [`link`](Self::link).
    pub fn last_heard(&self, address: MacAddress) -> Option<Instant> {
        self.neighbours.get(address)?.last_heard()
    }

    /// When the schedule needs attention. Under other timings its state stays out of the cache.
    #[inline]
    fn schedule_due(&self) -> Instant {
        if self.is_scheduled() {
            self.tdma.due
        } else {
            Instant::MAX
        }
    }

    #[inline]
    fn advance(&mut self, now: Instant) {
        self.now = self.now.max(now);
    }

    /// Brings contention up to date after any change to the queues.
    fn update_backlog(&mut self) {
        self.queues.tidy();
        self.request_agreements();
        let mut backlog = PerFunction::<bool>::default();
        for flow in self.queues.iter() {
            backlog[self.contention.function(flow.id().category())] |= flow.is_ready();
        }
        // Contention is expensive under stretched timing, so a beacon waits for this station's
        // next TXOP if one is coming.
        let has_txop_coming = self.intervals.stretched && backlog.contains(&true);
        if self.beaconing.is_overdue() || self.beaconing.is_waiting() && !has_txop_coming {
            backlog[self.contention.function(FlowId::Management.category())] = true;
        }
        if self.is_scheduled() {
            backlog = PerFunction::default();
            self.aim_at_next_run();
        }
        if !self.tuner.is_home() {
            backlog = PerFunction::default();
            backlog[self.contention.function(FlowId::Management.category())] =
                self.tuner.may_probe();
        }
        self.contention.set_backlog(self.now, backlog);
    }
}
