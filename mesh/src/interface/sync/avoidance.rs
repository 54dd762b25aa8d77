//! Mesh beacon collision avoidance (11A.11.4).
//!
//! Two stations that do not hear each other learn of their clash from a common neighbour. If that
//! hears both beacons, its Beacon Timing shows the later one that it should move. If it hears
//! neither, it asks one of them to. Under `no-ack` a beacon also moves out of a sleeper's Awake Window.
//!
//! Beacon Timing goes into every eighth beacon, and lists 16 neighbours at a time. A station that
//! moves draws 16 times and takes the one furthest from all known beacons, then stays put for 16
//! beacons. A synchronising station with six neighbours or fewer also asks each new peer for its
//! Beacon Timing, so that beacons settle before reservations are placed around them.

use std::time::Duration;

use rand::Rng;
use rand::seq::IndexedRandom;
use softmesh_mac::{Instant, Mac, MacAddress, PowerMode, Tu};

use super::Clocks;
use crate::StationEvent;
use crate::env::Env;
use crate::interface::egress::Egress;
use crate::interface::peering::Peers;
use crate::wire::{Action, BeaconTiming, NeighbourTiming};

/// One beacon in this many carries Beacon Timing, and a missing peer's beacons are looked for.
const REPORT_PERIOD: u32 = 8;
/// The neighbours in one report. Further ones take turns.
const REPORT_ENTRIES: usize = 16;
/// After a move, others' reports are out of date for this many beacons.
const SETTLING_BEACONS: u32 = 2 * REPORT_PERIOD;
/// A beacon with a full report. Two TBTTs that are closer than it lasts clash.
const BEACON_LEN: usize = 220;
/// How many new TBTTs are drawn to choose from.
const CANDIDATES: usize = 16;
/// On a medium that is quiet for less than this share of the time, traffic explains lost beacons.
const QUIET_SHARE: f64 = 0.7;
const TBTT_UNIT_US: u64 = 32;
const TBTT_MASK: u64 = 0xff_ffff;
const NO_ALTERNATIVE_TBTT: u16 = 78;

#[derive(Debug, Default)]
pub(crate) struct CollisionAvoidance {
    beacons: u32,
    /// Beacons until the next move is allowed.
    settling: u32,
    /// The delay that the next TBTT is to get.
    delay: Option<Tu>,
    /// The quiet clock's reading at the last look for missing beacons.
    quiet: Duration,
    /// The peers whose beacons were missing then.
    missing: Vec<MacAddress>,
}

impl CollisionAvoidance {
    /// Moves the TBTT that has just come if that was decided, and says whether it did.
    pub(crate) fn postpone(&mut self, env: &mut Env, mac: &mut Mac) -> bool {
        let Some(delay) = self.delay.take() else {
            return false;
        };
        mac.postpone_tbtt(env.now(), delay);
        env.counters.tbtt_adjustments += 1;
        env.report(StationEvent::BeaconMoved { delay });
        true
    }

    /// Counts a beacon, and gives the report that it is to carry.
    pub(crate) fn handle_tbtt(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        peers: &Peers,
        clocks: &Clocks,
        quiet: Duration,
    ) -> Option<BeaconTiming> {
        // A deep sleeper hears one beacon in eight, so among sleepers each report comes one earlier.
        let skips = !env.timeouts().sleep.is_zero() && self.beacons.is_multiple_of(REPORT_PERIOD);
        self.beacons = self.beacons.wrapping_add(1 + u32::from(skips));
        self.settling = self.settling.saturating_sub(1);
        if !self.beacons.is_multiple_of(REPORT_PERIOD) || !env.config().avoids_beacon_collisions() {
            return None;
        }
        let report = self.report(env, egress.mac(), clocks);
        self.ask_for_missing_beacons(env, egress, peers, clocks, quiet, &report);
        // A lone neighbour would learn nothing.
        (report.entries.len() > 1).then_some(report)
    }

    pub(crate) fn report(&self, env: &Env, mac: &Mac, clocks: &Clocks) -> BeaconTiming {
        let fresh = clocks.fresh(env.now());
        let count = fresh.clone().count();
        let turn = (self.beacons / REPORT_PERIOD) as usize % count.div_ceil(REPORT_ENTRIES).max(1);
        let listed = fresh
            .cycle()
            .skip(turn * REPORT_ENTRIES)
            .take(count.min(REPORT_ENTRIES));
        let entries = listed.map(|clock| NeighbourTiming {
            id: NeighbourTiming::id_of(clock.info.address),
            tbtt: ((mac.tsf().read(clock.info.tbtt).as_micros() as u64 / TBTT_UNIT_US) & TBTT_MASK)
                as u32,
            interval: clock.info.interval,
        });
        BeaconTiming {
            control: 0,
            entries: entries.collect(),
        }
    }

    pub(crate) fn handle_report(
        &mut self,
        env: &mut Env,
        mac: &Mac,
        clocks: &mut Clocks,
        from: MacAddress,
        report: &BeaconTiming,
    ) {
        let (Some(clock), Some(ours)) = (clocks.0.get_mut(from), mac.next_tbtt()) else {
            return;
        };
        let their_now_us = clock.tbtt_us + (env.now() - clock.info.tbtt).as_micros() as u64;
        let place = |entry: &NeighbourTiming| {
            let age = (their_now_us / TBTT_UNIT_US).wrapping_sub(entry.tbtt.into()) & TBTT_MASK;
            let age_us = age * TBTT_UNIT_US + their_now_us % TBTT_UNIT_US;
            (env.now() - Duration::from_micros(age_us), entry.interval)
        };
        let own_id = NeighbourTiming::id_of(env.address());
        let (span, interval) = (
            beacon_span(env),
            env.config().mac.effective_beacon_interval(),
        );
        // A sleeper is served after its own beacon, and after those of its peers.
        let (window, mut clashing) = (clock.window, Vec::new());
        let span = span.max(window);
        clock.reported.clear();
        for entry in report.entries.iter().filter(|entry| entry.id != own_id) {
            let theirs = place(entry);
            clock.reported.push(theirs);
            if distances((ours, interval), theirs).is_some_and(|[after, _]| after < span) {
                clashing.push(entry.id);
            }
        }
        // Carrier sense already separates our beacons from those of a station that we hear.
        let is_heard = |id| {
            clocks
                .fresh(env.now())
                .any(|it| NeighbourTiming::id_of(it.info.address) == id)
        };
        if clashing
            .into_iter()
            .any(|id| !window.is_zero() || !is_heard(id))
        {
            self.plan_move(env, mac, clocks);
        }
    }

    /// Takes in the Awake Window that a beacon of `from` has opened, and moves our beacon out of it.
    pub(crate) fn handle_window(
        &mut self,
        env: &mut Env,
        mac: &Mac,
        clocks: &mut Clocks,
        from: MacAddress,
        window: Duration,
    ) {
        let (Some(clock), Some(ours)) = (clocks.0.get_mut(from), mac.next_tbtt()) else {
            return;
        };
        clock.window = window;
        let ours = (ours, env.config().mac.effective_beacon_interval());
        let theirs = (clock.info.tbtt, clock.info.interval);
        if distances(ours, theirs).is_some_and(|[after, _]| after < window) {
            self.plan_move(env, mac, clocks);
        }
    }

    /// Answers a TBTT Adjustment Request.
    pub(crate) fn handle_request(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        clocks: &mut Clocks,
        from: MacAddress,
        report: &BeaconTiming,
    ) {
        self.handle_report(env, egress.mac(), clocks, from, report);
        self.plan_move(env, egress.mac(), clocks);
        let status = if self.settling > 0 {
            0
        } else {
            NO_ALTERNATIVE_TBTT
        };
        egress.send_action(env, from, &Action::TbttAdjustmentResponse { status });
    }

    /// Picks the TBTT that is furthest from all that are known within two hops.
    fn plan_move(&mut self, env: &mut Env, mac: &Mac, clocks: &Clocks) {
        let interval = env.config().mac.effective_beacon_interval();
        let Some(ours) = mac.next_tbtt().filter(|_| {
            self.settling == 0 && interval.0 > 1 && env.config().avoids_beacon_collisions()
        }) else {
            return;
        };
        let delays: [Tu; CANDIDATES] =
            std::array::from_fn(|_| Tu(env.rng.random_range(1..interval.0)));
        let has_window =
            env.config().power != PowerMode::Active && !env.config().mac.acknowledges();
        let own_window = env.config().effective_awake_window().duration() * u32::from(has_window);
        let clearance = |delay: Tu| {
            let to = |other| distances((ours + delay.duration(), interval), other);
            let heard = clocks.fresh(env.now()).filter_map(|it| {
                let [after, before] = to((it.info.tbtt, it.info.interval))?;
                Some([
                    after.saturating_sub(it.window),
                    before.saturating_sub(own_window),
                ])
            });
            let reported = clocks.fresh(env.now()).flat_map(|it| {
                let gaps = it.reported.iter().copied().filter_map(to);
                gaps.map(|[after, before]| [after.saturating_sub(it.window), before])
            });
            let gaps = heard.chain(reported);
            gaps.flatten().min().unwrap_or(Duration::MAX)
        };
        let best = delays
            .into_iter()
            .map(|delay| (clearance(delay), delay))
            .max();
        if let Some((_, delay)) = best.filter(|(clearance, _)| *clearance >= beacon_span(env)) {
            (self.delay, self.settling) = (Some(delay), SETTLING_BEACONS);
        }
    }

    /// Asks one peer to move that is heard, on a quiet medium, while its beacons are not.
    fn ask_for_missing_beacons(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        peers: &Peers,
        clocks: &Clocks,
        quiet: Duration,
        report: &BeaconTiming,
    ) {
        let period = env.config().mac.effective_beacon_interval().duration() * REPORT_PERIOD;
        let was_quiet = quiet.saturating_sub(std::mem::replace(&mut self.quiet, quiet))
            >= period.mul_f64(QUIET_SHARE);
        let is_missing = |&peer: &MacAddress| {
            let patience = peers.beacon_interval_of(peer) * 4;
            let is_heard = egress
                .mac()
                .last_heard(peer)
                .is_some_and(|heard| env.now() < heard + patience);
            clocks
                .get(peer)
                .is_none_or(|it| env.now() > it.info.tbtt + patience)
                && is_heard
        };
        let listens = was_quiet && env.config().power == PowerMode::Active;
        let movable = peers
            .addresses()
            .filter(|&peer| listens && peers.avoids_collisions(peer));
        let mut before = std::mem::replace(&mut self.missing, movable.filter(is_missing).collect());
        before.retain(|peer| self.missing.contains(peer));
        if let Some(&peer) = before.choose(&mut env.rng) {
            self.missing.retain(|&other| other != peer);
            egress.send_action(env, peer, &Action::TbttAdjustmentRequest(report.clone()));
        }
    }
}

fn beacon_span(env: &Env) -> Duration {
    env.airtime(BEACON_LEN)
}

/// How soon after one of the other station's TBTTs one of ours comes, and how soon before. `None`
/// if the two intervals have so little in common that no phase is better than another.
fn distances(
    (ours, our_interval): (Instant, Tu),
    (theirs, their_interval): (Instant, Tu),
) -> Option<[Duration; 2]> {
    let (mut common, mut rest) = (our_interval.0, their_interval.0);
    while rest > 0 {
        (common, rest) = (rest, common % rest);
    }
    let common = Tu(common).duration();
    let difference = ours.as_nanos().wrapping_sub(theirs.as_nanos()) as i64;
    let after = Duration::from_nanos(difference.rem_euclid(common.as_nanos() as i64) as u64);
    (common > Tu(1).duration()).then_some([after, common - after])
}
