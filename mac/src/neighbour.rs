//! What is kept about each station in range.

use std::panic::AssertUnwindSafe;
use std::time::Duration;

use softmesh_phy::{RxVector, TxVector};

use crate::address_map::AddressMap;
use crate::hidden::HiddenLoss;
use crate::rate::{Forecast, RateControl, RateControlFactory, RateSetup, Snr};
use crate::wire::{FrameControl, Header, SequenceNumber};
use crate::{
    Foresight, Instant, LinkEstimate, MacAddress, MacConfig, MacCounters, Priority, prefetch,
};

/// The most neighbours that are kept beside the peers.
const MAX_STRANGERS: usize = 256;

/// Eight user priorities, and a traffic stream for each.
const PRIORITIES: usize = 16;

/// Rate control is told of a frame if the SNR has moved by this much, or after this long.
const NEWS_DB: f32 = 0.05;
const NEWS_INTERVAL: Duration = Duration::from_millis(500);

/// What every frame touches comes first, in one cache line.
#[derive(Debug)]
#[repr(C)]
pub(crate) struct Neighbour {
    last_heard: Option<Instant>,
    snr: Snr,
    /// What rate control was last told, and when it is next told in any case.
    told: (Snr, Instant),
    is_peer: bool,
    /// Whether it has peers that this station cannot hear.
    pub(crate) has_hidden_peers: bool,
    /// Without prompt ACKs, rate control is given this in place of the recent SNR.
    forecast: Option<Box<Forecast>>,
    /// Frames given up since it last acknowledged anything.
    consecutive_failures: u32,
    /// The data frames among them. One fade takes a data frame and the probes that it prompts.
    lost_data_frames: u32,
    /// When it was last heard sending data, to anyone.
    last_data: Option<Instant>,
    /// The wrapper keeps `Mac` unwind safe.
    rate_control: AssertUnwindSafe<Box<dyn RateControl>>,
    /// The most SNR that our frames are taken to have there.
    snr_limit_db: Option<f32>,
    pub(crate) hidden_loss: HiddenLoss,
    next_sequence: [SequenceNumber; PRIORITIES],
    /// The last sequence and fragment number for each priority, then for frames without one.
    last_received: [Option<(SequenceNumber, u8)>; PRIORITIES + 1],
}

impl Neighbour {
    pub(crate) fn rate_control(&self) -> &dyn RateControl {
        self.rate_control.0.as_ref()
    }

    pub(crate) fn rate_control_mut(&mut self) -> &mut dyn RateControl {
        self.rate_control.0.as_mut()
    }

    /// A frame came from it, for any station.
    pub(crate) fn hear(&mut self, now: Instant, vector: &RxVector) {
        let gap = self.last_heard.replace(now).map(|last| now - last);
        self.snr.update(vector.snr_db, gap);
        let (mut snr, (told, due)) = (self.snr, self.told);
        if let Some(forecast) = &mut self.forecast {
            snr.recent_db = forecast.update(now, snr.recent_db);
        }
        let change_db = (snr.recent_db - told.recent_db).abs() + (snr.mean_db - told.mean_db).abs();
        if change_db > NEWS_DB || now >= due {
            self.told = (snr, now + NEWS_INTERVAL);
            self.rate_control
                .hear(now, vector, snr.at_most(self.snr_limit_db));
        }
    }

    pub(crate) fn limit_snr(&mut self, limit_db: Option<f32>) {
        (self.snr_limit_db, self.told.1) = (limit_db, Instant::ZERO);
    }

    pub(crate) fn last_heard(&self) -> Option<Instant> {
        self.last_heard
    }

    pub(crate) fn sent_data(&mut self, now: Instant) {
        self.last_data = Some(now);
    }

    pub(crate) fn responded(&mut self) {
        (self.consecutive_failures, self.lost_data_frames) = (0, 0);
    }

    pub(crate) fn lost_data_frames(&self) -> u32 {
        self.lost_data_frames
    }

    /// A frame for it was given up at its retry limit.
    pub(crate) fn count_failure(&mut self, is_data: bool) {
        self.lost_data_frames = self.lost_data_frames.saturating_add(is_data.into());
        self.consecutive_failures = self.consecutive_failures.saturating_add(1);
    }

    /// The link when data is sent with `vector`, if the neighbour has been heard.
    pub(crate) fn estimate(&self, vector: TxVector) -> Option<LinkEstimate> {
        let error_rate = self.rate_control.error_rate(vector);
        Some(LinkEstimate {
            vector,
            rate: vector.mcs.reference_rate(),
            error_rate: if error_rate.is_nan() {
                1.0
            } else {
                error_rate.clamp(0.0, 1.0)
            },
            snr_db: self.snr.mean_db,
            last_heard: self.last_heard?,
            consecutive_failures: self.consecutive_failures,
        })
    }

    pub(crate) fn next_sequence(&self, priority: Priority) -> SequenceNumber {
        self.next_sequence[usize::from(priority.get())]
    }

    pub(crate) fn next_sequence_mut(&mut self, priority: Priority) -> &mut SequenceNumber {
        &mut self.next_sequence[usize::from(priority.get())]
    }

    /// Notes a frame for this station, and says whether it has come before (9.2.9).
    pub(crate) fn is_duplicate(&mut self, header: &Header) -> bool {
        let tid = header.qos.map(|qos| usize::from(qos.tid()) % PRIORITIES);
        let numbers = (header.sequence, header.fragment);
        let last = self.last_received[tid.unwrap_or(PRIORITIES)].replace(numbers);
        header.control.has(FrameControl::RETRY) && last == Some(numbers)
    }
}

#[derive(Debug)]
pub(crate) struct Neighbours {
    table: AddressMap<Neighbour>,
    peers: usize,
    /// Where the next neighbour's sequence numbers start. It moves on, so that a neighbour that
    /// still remembers this station does not take a new frame for an old one.
    first_sequence: SequenceNumber,
    factory: RateControlFactory,
    vectors: Vec<TxVector>,
    seed: u64,
    forecast: Option<Forecast>,
}

impl Neighbours {
    pub(crate) fn new(config: &MacConfig, seed: u64, first_sequence: SequenceNumber) -> Self {
        Self {
            table: AddressMap::default(),
            peers: 0,
            first_sequence,
            factory: config.rate_control.clone(),
            vectors: config.vectors(),
            seed,
            forecast: Forecast::for_timing(config.timing),
        }
    }

    pub(crate) fn get(&self, address: MacAddress) -> Option<&Neighbour> {
        self.table.get(address)
    }

    #[inline(always)]
    pub(crate) fn foresee(&self, foresight: Foresight) {
        (self.table).foresee(foresight, |it| prefetch(&it.rate_control));
        if let Foresight::Management(sender) = foresight
            && let Some(neighbour) = self.get(sender)
        {
            prefetch(neighbour.rate_control());
        }
    }

    pub(crate) fn is_peer(&self, address: MacAddress) -> bool {
        self.get(address).is_some_and(|neighbour| neighbour.is_peer)
    }

    pub(crate) fn has_peers(&self) -> bool {
        self.peers > 0
    }

    /// How many neighbours have sent data since `since`.
    pub(crate) fn senders_since(&self, since: Instant) -> usize {
        let has_sent = |last_data: &Option<Instant>| *last_data >= Some(since);
        self.table
            .values()
            .map(|it| it.last_data)
            .filter(has_sent)
            .count()
    }

    /// The neighbour at `address`. A new one may displace the stranger that was heard longest ago.
    #[inline]
    pub(crate) fn entry(
        &mut self,
        address: MacAddress,
        counters: &mut MacCounters,
    ) -> &mut Neighbour {
        match self.table.position(address) {
            Some(position) => self.table.at_mut(position),
            None => self.insert(address, counters),
        }
    }

    #[cold]
    fn insert(&mut self, address: MacAddress, counters: &mut MacCounters) -> &mut Neighbour {
        if self.table.len() >= self.peers + MAX_STRANGERS {
            let strangers = self
                .table
                .iter()
                .filter(|(_, neighbour)| !neighbour.is_peer);
            let stalest = strangers.min_by_key(|(_, neighbour)| neighbour.last_heard);
            if let Some((stalest, _)) = stalest {
                tracing::debug!(newcomer = %address, "neighbour table full: stalest evicted");
                self.table.remove(stalest);
                counters.neighbor_evictions += 1;
            }
        }
        self.table.get_or_insert_with(address, || {
            self.first_sequence = self.first_sequence + 1021;
            let setup = RateSetup {
                neighbour: address,
                vectors: self.vectors.clone(),
                seed: self.seed ^ address.to_u64().rotate_left(16),
            };
            Neighbour {
                is_peer: false,
                rate_control: AssertUnwindSafe(self.factory.make(&setup)),
                hidden_loss: HiddenLoss::default(),
                has_hidden_peers: false,
                snr: Snr::default(),
                forecast: self.forecast.map(Box::new),
                told: Default::default(),
                snr_limit_db: None,
                last_heard: None,
                consecutive_failures: 0,
                lost_data_frames: 0,
                last_data: None,
                next_sequence: [self.first_sequence; PRIORITIES],
                last_received: [None; PRIORITIES + 1],
            }
        })
    }

    pub(crate) fn add_peer(&mut self, address: MacAddress, counters: &mut MacCounters) {
        let was_peer = std::mem::replace(&mut self.entry(address, counters).is_peer, true);
        self.peers += usize::from(!was_peer);
    }

    /// Forgets all but the station's SNR and the number of its last management frame. That frame
    /// is often the one that ended the peering, and a retry of it must be seen as a duplicate.
    pub(crate) fn forget(&mut self, address: MacAddress) {
        let strangers = self.table.len() - self.peers;
        let Some(neighbour) = self.table.get_mut(address) else {
            return;
        };
        let was_peer = std::mem::take(&mut neighbour.is_peer);
        neighbour.responded();
        neighbour.hidden_loss = HiddenLoss::default();
        neighbour.last_received[..PRIORITIES].fill(None);
        neighbour.limit_snr(None);
        neighbour.rate_control.reset();
        self.peers -= usize::from(was_peer);
        if was_peer && strangers >= MAX_STRANGERS {
            self.table.remove(address);
        }
    }
}
