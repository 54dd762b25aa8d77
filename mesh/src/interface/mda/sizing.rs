//! How much time a stream needs, and where that is to lie (9.21.6 b and c).
//!
//! - Number of periods: one for each packet, plus 5 %, and more on a lossy link; at least 10 ms
//!   apart if the packets fit.
//! - Length: the AIFS, the frames with their answers, and 24 us at each end for the clocks. With
//!   `rate = "auto"`, at one rate below that in use.
//! - Room for a retry is added if it takes no more than 4 % of all time.
//! - Place: clear of all that either party knows to be reserved; also of the beacons that the owner
//!   hears, unless there is no such place or it would delay a relay.
//! - Change: when the link's rate makes it too short or twice too long, by a request with the same
//!   ID.
//!
//! One stretched exchange can outlast the 8.16 ms that the Duration field of a reservation can say.
//! There the unit of 32 us is multiplied by the beacon interval over 25 TU, periods lie at least 36
//! host latencies apart, and each carries a burst with one Block Ack. Under the other timings a
//! stream uses no Block Ack.

use std::time::Duration;

use rand::Rng;
use softmesh_mac::{Ccmp, Mac, MacAddress};

use super::{Held, Mda};
use crate::ReservationLoss;
use crate::env::Env;
use crate::interface::egress::FRAME_OVERHEAD;
use crate::interface::sync::Clocks;
use crate::wire::{ReplyCode, Reservation, Stream};

/// Capacity over the stream's rate, so that a backlog drains.
const SPARE: f64 = 1.05;
/// A period gets room for a retry if that takes no more than this share of all time.
const RETRY_SHARE: f64 = 0.04;
/// Periods come no closer than this, since others' frames have to fit between them.
const SHORTEST_SPACING: Duration = Duration::from_millis(10);
/// The length taken for our own beacon.
const BEACON_LEN: usize = 200;

impl Mda {
    /// The frames that `stream` needs room for in a DTIM interval, retries included.
    fn load(&self, mac: &Mac, partner: MacAddress, stream: &Stream) -> f64 {
        let errors = mac.link(partner).map_or(0.0, |it| f64::from(it.error_rate));
        // The spare capacity covers a few errors, and the estimate wavers by as much.
        let attempts = if errors < 0.05 {
            1.0
        } else {
            1.0 / (1.0 - errors.min(0.3))
        };
        self.grid.interval.as_micros() as f64 / f64::from(stream.interval_us.max(1))
            * SPARE
            * attempts
    }

    /// The least and the most useful length of a period, if there are `periodicity` of them.
    fn lengths(
        &self,
        mac: &Mac,
        partner: MacAddress,
        stream: &Stream,
        periodicity: u8,
    ) -> [Duration; 2] {
        let frames = (self.load(mac, partner, stream) / f64::from(periodicity))
            .ceil()
            .min(1e4) as u32;
        let psdu_len = usize::from(stream.bytes)
            + FRAME_OVERHEAD
            + Ccmp::OVERHEAD * usize::from(mac.is_secured());
        let [least, with_retry] = [frames, frames + 1]
            .map(|frames| mac.period_for(partner, stream.priority.category(), psdu_len, frames));
        let extra = (with_retry.saturating_sub(least) * periodicity.into())
            .div_duration_f64(self.grid.interval);
        [
            least,
            if extra <= RETRY_SHARE {
                with_retry
            } else {
                least
            },
        ]
    }

    /// Whether a reservation still suits its stream and the rate of its link.
    pub(super) fn still_fits(&self, env: &Env, mac: &Mac, held: &Held, stream: &Stream) -> bool {
        let [least, most] = self.lengths(mac, held.partner, stream, held.reservation.periodicity);
        let duration = self.grid.periods(held.reservation).duration;
        let is_young = env.now() < held.since + self.grid.interval * 2;
        held.stream == Some(*stream)
            && (is_young || (least..=most * 2 + self.grid.unit).contains(&duration))
    }

    /// Finds times for `stream`: a period for each packet if that fits, or else more or fewer.
    pub(super) fn choose(
        &self,
        env: &mut Env,
        mac: &Mac,
        clocks: &Clocks,
        partner: MacAddress,
        stream: &Stream,
        replaces: Option<Reservation>,
    ) -> Result<Reservation, ReservationLoss> {
        // A relay's period follows the one that brings it the packet.
        let upstream = self
            .held
            .iter()
            .find(|it| !it.is_owned && it.stream == Some(*stream));
        let after_upstream =
            upstream.map(|it| it.reservation.offset + u32::from(it.reservation.duration));
        let offset = after_upstream
            .unwrap_or_else(|| env.rng.random_range(0..self.grid.units(self.grid.interval)));
        let spacing = SHORTEST_SPACING.max(env.timeouts().hop * 3 / 2);
        let most = self
            .grid
            .interval
            .div_duration_f64(spacing)
            .clamp(1.0, 255.0);
        let natural = self.load(mac, partner, stream).ceil().min(most) as u8;
        let view = self.neighbourhood(env);
        let taken = view.taken(partner, replaces);
        let beacons = self.beacon_times(env, mac, clocks, partner);
        let budget = view.headroom().max(0);
        let mut cause = ReservationLoss::FractionLimit;
        for periodicity in (natural..=natural.saturating_mul(3).max(12)).chain((1..natural).rev()) {
            let lengths = self
                .lengths(mac, partner, stream, periodicity)
                .into_iter()
                .rev();
            let sized = lengths
                .filter_map(|length| self.grid.duration(length))
                .map(|duration| Reservation {
                    duration,
                    periodicity,
                    offset,
                });
            for wanted in sized.filter(|&it| self.grid.growth(it, replaces) <= budget) {
                cause = ReservationLoss::Conflict;
                let places = (beacons.iter())
                    .filter_map(|spared| view.place(wanted, &[&taken[..], spared].concat()));
                // For a relay it is better to delay some beacons than every packet.
                let is_prompt =
                    |it: &Reservation| upstream.is_none() || self.follows_closely(*it, offset);
                if let Some(placed) = places
                    .clone()
                    .find(is_prompt)
                    .or_else(|| places.clone().next())
                {
                    return match view.judge(partner, placed, replaces) {
                        ReplyCode::ACCEPT => Ok(placed),
                        code => Err(ReservationLoss::of_refusal(code)),
                    };
                }
            }
        }
        Err(cause)
    }

    /// Whether the periods of `placed` begin within an eighth of their spacing after `offset`.
    fn follows_closely(&self, placed: Reservation, offset: u32) -> bool {
        let spacing = self
            .grid
            .units(self.grid.interval / placed.periodicity.into())
            .max(1);
        (placed.offset + spacing - offset % spacing) % spacing <= spacing / 8
    }

    /// The beacons that a reservation should spare: all that are heard here; or at least the DTIM
    /// beacons of its two parties; or at worst none.
    fn beacon_times(
        &self,
        env: &Env,
        mac: &Mac,
        clocks: &Clocks,
        partner: MacAddress,
    ) -> [Vec<Reservation>; 3] {
        let (count, airtime) = (env.config().mac.dtim_period, env.airtime(BEACON_LEN));
        let own = mac
            .next_tbtt()
            .map(|tbtt| self.beacon_time(env, mac, tbtt, airtime, count));
        let heard = clocks
            .fresh(env.now())
            .map(|it| self.beacon_time(env, mac, it.dtim_tbtt, it.airtime, count));
        let own_dtim = mac
            .next_dtim_tbtt()
            .map(|tbtt| self.beacon_time(env, mac, tbtt, airtime, 1));
        let partners_dtim = clocks
            .get(partner)
            .map(|it| self.beacon_time(env, mac, it.dtim_tbtt, it.airtime, 1));
        [
            heard.chain(own).collect(),
            own_dtim.into_iter().chain(partners_dtim).collect(),
            Vec::new(),
        ]
    }
}
