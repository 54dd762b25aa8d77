//! The neighbours' clocks and the common mesh time (11A.11.2).
//!
//! When a synchronising station hears a later mesh time, the whole TUs of the difference go into
//! its offset, so its beacon moves by less than a TU. A step that drift can explain also makes its
//! timer run faster, by 200 ppm at most. After some 15 beacons it has the leader's pace.

mod adoption;
mod avoidance;

use std::time::Duration;

use softmesh_mac::wire::BeaconFields;
use softmesh_mac::{AddressMap, Foresight, Instant, Mac, MacAddress, Tu, prefetch};

pub(crate) use avoidance::CollisionAvoidance;

use crate::crowd::Crowd;
use crate::env::Env;
use crate::wire::Tim;

/// The most clocks tracked. The one heard longest ago makes room for a new one.
const MAX_CLOCKS: usize = 512;
/// Over a century. A later timestamp is not believed.
const MAX_TIMESTAMP_US: u64 = 1 << 52;
/// The start of a frame is known to a few samples. Taking that error for time would ratchet the
/// mesh time forward.
const MEASUREMENT_ERROR: Duration = Duration::from_nanos(300);

/// What is known of a neighbour's TSF timer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ClockInfo {
    /// The neighbour.
    pub address: MacAddress,
    /// How far its timer was ahead of this station's at its latest beacon.
    pub offset_us: i64,
    /// Whether it keeps the mesh time.
    pub is_synchronising: bool,
    /// The TBTT of that beacon.
    pub tbtt: Instant,
    /// Its beacon interval.
    pub interval: Tu,
}

/// The times in a received Beacon or Probe Response.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stamp {
    pub(crate) fields: BeaconFields,
    /// When the timestamp was on the air.
    pub(crate) at: Instant,
    /// How far the sender's mesh time is ahead of its timer, if it keeps one.
    pub(crate) offset: Option<Tu>,
}

impl Stamp {
    pub(crate) const fn is_plausible(&self) -> bool {
        self.fields.interval.0 > 0 && self.fields.timestamp_us < MAX_TIMESTAMP_US
    }

    /// Adopts the sender's mesh time if it is later than ours (11A.11.2.1).
    pub(crate) fn synchronise(&self, env: &mut Env, mac: &mut Mac) {
        let Some(offset) = self.offset.filter(|_| env.config().is_synchronising()) else {
            return;
        };
        let theirs = Duration::from_micros(self.fields.timestamp_us) + offset.duration();
        if let Some(ahead) = theirs.checked_sub(mac.tsf().mesh_time(self.at) + MEASUREMENT_ERROR) {
            tracing::trace!(?ahead, "adopting a later mesh time");
            mac.advance_mesh_time(env.now(), ahead);
        }
    }
}

/// One neighbour's clock, as its latest beacon showed it.
#[derive(Debug)]
pub(crate) struct Clock {
    pub(crate) info: ClockInfo,
    /// A TBTT of its DTIM beacons.
    pub(crate) dtim_tbtt: Instant,
    pub(crate) dtim_interval: Tu,
    /// How long its beacon lasts.
    pub(crate) airtime: Duration,
    /// Its latest Awake Window, if other beacons must keep out of that.
    window: Duration,
    /// How many of its beacons were heard.
    beacons: u32,
    /// What its timer read at `info.tbtt`.
    tbtt_us: u64,
    /// The TBTTs and intervals of the stations that it last reported.
    reported: Vec<(Instant, Tu)>,
}

/// The clocks of the neighbours in our mesh, peers or not.
#[derive(Debug, Default)]
pub(crate) struct Clocks(AddressMap<Clock>);

impl Clocks {
    pub(crate) fn get(&self, address: MacAddress) -> Option<&Clock> {
        self.0.get(address)
    }

    #[inline(always)]
    pub(crate) fn foresee(&self, foresight: Foresight) {
        self.0.foresee(foresight, prefetch);
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Clock> + Clone {
        self.0.values()
    }

    /// The clocks whose beacons have been heard of late.
    pub(crate) fn fresh(&self, now: Instant) -> impl Iterator<Item = &Clock> + Clone {
        self.iter()
            .filter(move |it| now < it.info.tbtt + Tu(it.info.interval.0 * 16).duration())
    }

    /// Renews the estimate of how many stations share the medium.
    pub(crate) fn count_crowd(&self, env: &mut Env) {
        let (heard, confirmed) = self
            .fresh(env.now())
            .fold((0, 0), |(heard, confirmed), it| {
                (heard + 1, confirmed + u32::from(it.beacons > 1))
            });
        env.set_crowd(Crowd::new(heard, confirmed));
    }

    pub(crate) fn handle_beacon(
        &mut self,
        env: &mut Env,
        mac: &Mac,
        from: MacAddress,
        stamp: &Stamp,
        tim: Option<Tim<'_>>,
        airtime: Duration,
    ) {
        if self.0.len() >= MAX_CLOCKS
            && self.get(from).is_none()
            && let Some(stalest) = self.iter().map(|it| it.info).min_by_key(|it| it.tbtt)
        {
            self.0.remove(stalest.address);
            env.counters.dropped_table_full += 1;
        }
        let BeaconFields {
            timestamp_us,
            interval,
            ..
        } = stamp.fields;
        let late_us = timestamp_us % (u64::from(interval.0) * 1024);
        let tbtt = stamp.at - Duration::from_micros(late_us);
        let (dtim_count, dtim_period) = tim.map_or((0, 1), |tim| (tim.dtim_count, tim.dtim_period));
        let heard = || Clock {
            info: ClockInfo {
                address: from,
                offset_us: timestamp_us as i64 - mac.tsf().read(stamp.at).as_micros() as i64,
                is_synchronising: stamp.offset.is_some(),
                tbtt,
                interval,
            },
            dtim_tbtt: tbtt + Tu(interval.0 * u32::from(dtim_count)).duration(),
            dtim_interval: Tu(interval.0 * u32::from(dtim_period)),
            airtime,
            window: Duration::ZERO,
            beacons: 0,
            tbtt_us: timestamp_us - late_us,
            reported: Vec::new(),
        };
        let clock = self.0.get_or_insert_with(from, heard);
        *clock = Clock {
            reported: std::mem::take(&mut clock.reported),
            window: clock.window,
            beacons: clock.beacons.saturating_add(1),
            ..heard()
        };
        if clock.beacons <= 2 {
            self.count_crowd(env);
        }
    }
}
