//! When a sleeping station has to be awake (11A.12.2, 11A.12.4).
//!
//! A station states its mode to each peer in a QoS Null frame, and dozes only once all have
//! acknowledged it. To find new neighbours it listens through a whole beacon interval at the start
//! and after losing a peer, then after 10 and 50 intervals, and then in every 100.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use softmesh_mac::wire::{FrameControl, Header};
use softmesh_mac::{Instant, Mac, MacAddress, PowerMode, Tu, TxOutcome};

use super::egress::Egress;
use super::egress::service_period::{ASK, END, send_null};
use crate::env::Env;
use crate::interface::peering::Peers;
use crate::interface::sync::{Clock, Clocks};
use crate::wire::Tim;

/// A sleeper listens for a whole beacon interval to find new neighbours: when it starts, and then
/// after pauses that grow from the first of these numbers of intervals to the second.
const SURVEY_PAUSES: [u32; 2] = [10, 100];
/// How early the radio is on, beside the host's latency and the drift of the clocks.
const WAKE_MARGIN: Duration = Duration::from_micros(100);
/// Two clocks drift apart by at most one part in this many.
const DRIFT_DIVISOR: u32 = 5000;

/// What keeps this station awake for one peer.
#[derive(Debug, Default)]
struct PeerState {
    /// The peer has acknowledged a frame that states our power mode.
    knows_mode: bool,
    /// Its service period lasts until its EOSP, and at most until this.
    served_until: Instant,
    /// Its group frames last until one lacks More Data, and at most until this.
    group_until: Instant,
    /// It holds frames for us, which we ask for when those have passed.
    is_to_be_asked: bool,
}

impl PeerState {
    /// Triggers the peer's service period, if its TIM called for that.
    fn ask(&mut self, env: &mut Env, mac: &mut Mac, peer: MacAddress) {
        if std::mem::take(&mut self.is_to_be_asked) && send_null(mac, env.now(), peer, ASK) {
            self.served_until = env.now() + env.timeouts().service_period;
        }
    }
}

/// The state of a station that is in light or deep sleep.
#[derive(Debug)]
pub(crate) struct Sleep {
    links: BTreeMap<MacAddress, PeerState>,
    awake_until: Instant,
    next_survey: Instant,
    survey_pause: u32,
    /// The Awake Window in the beacon that waits for the medium.
    announced: Option<Tu>,
    /// When the answer of [`Self::may_doze`] may next change by itself.
    deadline: Instant,
}

impl Sleep {
    pub(crate) const fn new(now: Instant) -> Self {
        Self {
            links: BTreeMap::new(),
            awake_until: now,
            next_survey: now,
            survey_pause: SURVEY_PAUSES[0],
            announced: None,
            deadline: now,
        }
    }

    pub(crate) const fn deadline(&self) -> Instant {
        self.deadline
    }

    /// Tells `peer` our power mode, and keeps awake until it knows (11A.12.2).
    pub(crate) fn state_mode(
        &mut self,
        env: &mut Env,
        mac: &mut Mac,
        peer: MacAddress,
        clocks: &Clocks,
    ) {
        self.links.insert(peer, PeerState::default());
        send_null(mac, env.now(), peer, END);
        // The peer has its own mode to state, and perhaps a first beacon to show.
        let beacon = env.config().mac.effective_beacon_interval().duration()
            * u32::from(clocks.get(peer).is_none());
        self.stay_awake(env.now() + env.timeouts().beacon_wait + beacon);
    }

    /// Whether the station is active again, and all its peers know.
    pub(crate) fn is_over(&self, env: &Env) -> bool {
        env.config().power == PowerMode::Active && self.links.values().all(|link| link.knows_mode)
    }

    /// When the peers' service periods end at the latest.
    pub(crate) fn served_until(&self) -> Instant {
        let ends = self.links.values().map(|link| link.served_until);
        ends.max().unwrap_or_default()
    }

    pub(crate) fn handle_peer_down(&mut self, now: Instant, peer: MacAddress) {
        self.links.remove(&peer);
        (self.next_survey, self.survey_pause) = (now, SURVEY_PAUSES[0]);
    }

    /// Waits for the Awake Window of a sleeping neighbour that could be a peer.
    pub(crate) fn await_candidate(&mut self, env: &Env, clock: &Clock) {
        let longest = env.now() + env.config().mac.dtim_interval().duration() * 4;
        self.stay_awake(clock.dtim_tbtt.min(longest) + env.timeouts().beacon_wait);
    }

    /// The Awake Window for a beacon that is being made. It follows a DTIM, and any beacon that
    /// invites a trigger.
    pub(crate) fn announce_window(&mut self, env: &Env, window: Tu, is_needed: bool) -> Option<Tu> {
        self.announced = (is_needed && env.config().power != PowerMode::Active).then_some(window);
        self.announced
    }

    /// The window runs from the beacon, and anew from each group frame that follows it.
    pub(crate) fn open_window(&mut self, end: Instant) {
        if let Some(window) = self.announced {
            self.stay_awake(end + window.duration());
        }
    }

    /// Takes in a peer's beacon. `is_awake` tells whether the peer can be addressed now.
    pub(crate) fn handle_beacon(
        &mut self,
        env: &mut Env,
        mac: &mut Mac,
        peers: &Peers,
        from: MacAddress,
        tim: Option<Tim<'_>>,
        is_awake: bool,
    ) {
        let Some(link) = self.links.get_mut(&from) else {
            return;
        };
        if !link.knows_mode && is_awake {
            send_null(mac, env.now(), from, END);
        }
        let Some(tim) = tim.filter(|_| env.config().power == PowerMode::Light) else {
            return;
        };
        let timeout = env.now() + env.timeouts().service_period;
        if tim.has_group() {
            link.group_until = timeout;
        }
        link.is_to_be_asked = peers.aid_at(from).is_some_and(|aid| tim.has(aid));
        // A trigger could collide with the group frames, which nobody repeats.
        if !tim.has_group() {
            link.ask(env, mac, from);
        }
    }

    /// Takes in any other frame for this station or a group.
    pub(crate) fn handle_frame(&mut self, env: &mut Env, mac: &mut Mac, header: &Header) {
        let Some(link) = self.links.get_mut(&header.transmitter) else {
            return;
        };
        let timeout = env.now() + env.timeouts().service_period;
        let has_more = header.control.has(FrameControl::MORE_DATA);
        match header.service_bits() {
            _ if header.receiver.is_group() && has_more => link.group_until = timeout,
            Some(_) if header.receiver.is_group() => {
                link.group_until = env.now();
                link.ask(env, mac, header.transmitter);
            }
            Some(END) => link.served_until = env.now(),
            Some(bits) if !bits.ends && !header.priority().is_stream() => {
                link.served_until = timeout
            }
            None if has_more => link.served_until = timeout,
            _ => {}
        }
    }

    pub(crate) fn handle_status(&mut self, env: &Env, header: &Header, outcome: TxOutcome) {
        let Some(link) = self.links.get_mut(&header.receiver) else {
            return;
        };
        let is_null = header.qos.is_some() && !header.carries_data();
        link.knows_mode |= is_null && matches!(outcome, TxOutcome::Acknowledged | TxOutcome::Sent);
        if header.service_bits() == Some(ASK) && link.served_until > env.now() {
            link.served_until = env.now() + env.timeouts().service_period;
        }
        // A peer's answer may follow that no buffer holds, such as an ADDBA Response or a Close.
        if header.is_management() {
            self.stay_awake(env.now() + env.timeouts().hop);
        }
    }

    /// Whether nothing needs the radio now. `reserved` is the station's next reserved period.
    pub(crate) fn may_doze(
        &mut self,
        env: &Env,
        egress: &Egress,
        peers: &Peers,
        clocks: &Clocks,
        reserved: Option<Range<Instant>>,
    ) -> bool {
        let now = env.now();
        if now >= self.next_survey {
            let interval = env.config().mac.effective_beacon_interval().duration();
            self.next_survey = now + interval * self.survey_pause;
            let longest = if self.links.is_empty() {
                2 * SURVEY_PAUSES[0]
            } else {
                SURVEY_PAUSES[1]
            };
            self.survey_pause = (self.survey_pause * 5).min(longest);
            self.stay_awake(now + interval + env.timeouts().beacon_wait);
            // Without an ACK nothing shows that the mode was heard, so it is stated again.
            for link in self.links.values_mut() {
                link.knows_mode &= env.config().mac.acknowledges();
            }
        }
        let early = WAKE_MARGIN + env.config().mac.host_latency;
        let held = self
            .links
            .values()
            .map(|link| link.served_until.max(link.group_until));
        let held = now..held.fold(self.awake_until, Instant::max);
        let beacons = self
            .links
            .keys()
            .filter_map(|&peer| Some(listening(env, egress, clocks.get(peer)?)));
        let spans = beacons
            .chain(reserved)
            .map(|span| span.start - early..span.end)
            .chain([held]);
        let (mut is_needed, mut deadline) = (false, self.next_survey);
        for span in spans.filter(|span| span.end > now) {
            is_needed |= span.start <= now;
            deadline = deadline.min(if span.start <= now {
                span.end
            } else {
                span.start
            });
        }
        self.deadline = deadline;
        !is_needed
            && env.config().power != PowerMode::Active
            && !peers.is_settling()
            && self.links.values().all(|link| link.knows_mode)
            && egress.mac().is_idle()
    }

    fn stay_awake(&mut self, until: Instant) {
        self.awake_until = self.awake_until.max(until);
    }
}

/// The next span in which to listen for a peer's beacon.
fn listening(env: &Env, egress: &Egress, clock: &Clock) -> Range<Instant> {
    let (heard, interval) = (clock.info.tbtt, clock.info.interval.duration());
    let follows_all = env.config().is_synchronising() || egress.holds_for(clock.info.address);
    let first = if follows_all {
        1
    } else {
        env.config().beacon_stride()
    };
    let span = |number: u32| {
        // A beacon that stays away has moved, and is looked for over a whole interval.
        let missed = number - first;
        let is_lost = missed == 3 || missed % 16 == 15;
        let (since, extra) = (interval * number, interval * u32::from(is_lost));
        heard + since - since / DRIFT_DIVISOR..heard + since + env.timeouts().beacon_wait + extra
    };
    let passed =
        u32::try_from((env.now() - heard).as_nanos() / interval.as_nanos()).unwrap_or(u32::MAX - 1);
    let current = span(passed.max(first));
    if current.end > env.now() {
        current
    } else {
        span(passed + 1)
    }
}
