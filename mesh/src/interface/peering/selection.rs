//! Choosing peers by how well they are heard. The drafts leave that to each station (11A.1.4).
//!
//! A neighbour gets an Open if it is heard at 12 dB, or without fades, or in five of eight beacon
//! intervals, or if one of the two has fewer than three peers. A peer is given up if it is weaker
//! than 9 dB, fades take three quarters of its beacons, and both have more than three peers.

use softmesh_mac::{MacAddress, PowerMode, Timing};

use super::Peers;
use super::machine::Event;
use super::neighbour::Neighbour;
use crate::env::Env;
use crate::interface::egress::Egress;
use crate::{Extension, PeerLoss};

/// A station with fewer peers than this takes any that it can get.
const ENOUGH_PEERS: usize = 3;
/// Two stations that both have this many do without a faint link.
const AMPLE_PEERS: usize = 8;
/// A neighbour that sends this many data frames without a link has missed its end.
const STRAY_FRAMES: u8 = 3;
/// A new neighbour is taken to have sent up to this many beacons before the first that was heard.
const UNHEARD_BEACONS: u32 = 8;
/// A link counts as lossy for this many beacon intervals after it has lost a beacon.
const LOSSY_INTERVALS: u32 = 32;

impl Peers {
    /// Rates a neighbour by a beacon that has just come, and gives up a peer that has proved poor.
    pub(super) fn rate(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        from: MacAddress,
        snr_db: f32,
    ) {
        let is_enabled = env.config().extensions.has(Extension::LinkQuality);
        let Some(neighbour) = self.neighbours.get_mut(from).filter(|_| is_enabled) else {
            return;
        };
        let (now, interval) = (env.now(), neighbour.beacon_interval);
        let missed = match neighbour.quality.intervals_since_beacon(now, interval) {
            Some(intervals) => intervals.saturating_sub(1),
            None => ((now - self.started).div_duration_f32(interval) as u32).min(UNHEARD_BEACONS),
        };
        // A sleeper does not listen for every beacon, but learns how long a peer may stay unheard.
        if env.config().power != PowerMode::Active && neighbour.is_peer() {
            (neighbour.quality).note_gap((missed + 1) as f32 / env.config().beacon_stride() as f32);
        }
        let missed = Some(missed).filter(|_| env.config().power == PowerMode::Active);
        neighbour.quality.note(now, missed, snr_db);
        // A link that loses beacons loses floods too, and among few peers no other copy makes up for it.
        // Under stretched timing a copy costs more than it gains.
        if missed > Some(0)
            && neighbour.is_peer()
            && self.established <= ENOUGH_PEERS
            && !env.crowd().is_dense()
            && env.config().mac.timing != Timing::Stretched
        {
            egress.copy_floods_to(from, now + interval * LOSSY_INTERVALS);
        }
        if neighbour.is_peer()
            && neighbour.quality.is_poor()
            && fewest_peers(self.established, neighbour) > ENOUGH_PEERS
            && let Some(link) = neighbour.link()
        {
            self.run(env, egress, link, Event::CANCEL, Some(PeerLoss::Weak));
        }
    }

    /// Notes an individually addressed data frame, in case its sender has no link with us.
    pub(crate) fn note_data_frame(&mut self, from: MacAddress) {
        if let Some(neighbour) = (self.neighbours.get_mut(from)).filter(|it| it.instance.is_none())
        {
            neighbour.stray_frames = neighbour.stray_frames.saturating_add(1);
        }
    }

    /// Whether `address` is heard well enough for a link, or one of us is short of peers. One that
    /// still takes us for its peer needs an Open too, or its paths would end here for good.
    pub(super) fn is_worth_a_link(&self, env: &Env, address: MacAddress) -> bool {
        self.neighbours.get(address).is_some_and(|it| {
            let fewest = fewest_peers(self.established, it);
            let is_spare = fewest >= AMPLE_PEERS && it.quality.is_faint();
            !env.config().extensions.has(Extension::LinkQuality)
                || fewest < ENOUGH_PEERS
                || it.stray_frames >= STRAY_FRAMES
                || (it.quality.is_good() && !is_spare && env.now() >= it.given_up.1)
        })
    }

    /// The share of the time for which the link to `address` is not in a fade.
    pub(crate) fn availability_of(&self, address: MacAddress) -> f32 {
        (self.neighbours.get(address)).map_or(1.0, |it| it.quality.availability())
    }
}

fn fewest_peers(ours: usize, neighbour: &Neighbour) -> usize {
    ours.min(neighbour.configuration.peerings().into())
}
