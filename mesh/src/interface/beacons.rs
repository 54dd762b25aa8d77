//! Beacons and probes, in which every mechanism has a say (11A.11.3).

use std::time::Duration;

use softmesh_mac::wire::{BeaconFields, FrameControl, Header, ManagementSubtype, Mpdu, ParseError};
use softmesh_mac::{Mac, MacAddress, PowerMode, Radio, ReceivedFrame, Tu};

use super::Interface;
use super::channel::Whereabouts;
use super::peering::Sighting;
use super::sync::Stamp;
use super::trust::Trust;
use crate::Extension;
use crate::env::Env;
use crate::wire::{Advertisement, Beacon, Offers, Precedence, ProbeRequest, Staples, Tim};

/// The most Probe Requests answered in a beacon interval.
pub(super) const PROBE_ANSWERS: u8 = 16;
/// The DTIM intervals for which a frame waits for a sleeper at least.
const HELD_DTIMS: u32 = 12;
/// A beacon that is put off at random waits for up to this many times its own length.
const BEACON_DITHER: u32 = 8;

impl Interface {
    pub(super) fn send_beacon(&mut self, env: &mut Env) {
        if self.avoidance.postpone(env, self.egress.mac_mut()) {
            return;
        }
        self.probe_answers = PROBE_ANSWERS;
        self.review_fallback(env);
        let turn_interval = self.mac().schedule().and_then(|it| it.turn_interval);
        env.set_turn_interval(turn_interval.unwrap_or_default());
        self.clocks.count_crowd(env);
        self.review_scanning(env);
        env.set_sleeping_peers(self.egress.sleepers().next().is_some());
        self.egress.handle_tbtt(env);
        let ours = env.config().mac.dtim_interval();
        let dtim_of = |peer| {
            self.clocks
                .get(peer)
                .map_or(ours, |it| it.dtim_interval.max(ours))
        };
        (self.egress).expire_held(env, |peer| dtim_of(peer).duration() * HELD_DTIMS);
        let mut beacon = self.description(env);
        let window = self.sleep.is_some().then(|| self.awake_window(env));
        let peers = &self.peers;
        let dtim_count = self.egress.mac().dtim_count();
        let waiting = self
            .egress
            .sleepers()
            .filter(|&peer| self.egress.holds_for(peer));
        let aids: Vec<_> = waiting.filter_map(|peer| peers.aid_of(peer)).collect();
        let has_group = self.egress.announce_group(dtim_count == 0);
        let tim = Tim::body(dtim_count, env.config().mac.dtim_period, has_group, &aids);
        beacon.tim = Some(&tim);
        let window = self
            .sleep
            .as_mut()
            .and_then(|it| it.announce_window(env, window?, dtim_count == 0 || !aids.is_empty()));
        beacon.awake_window_tu = window.map(|window| window.0 as u16);
        beacon.timing = self.avoidance.handle_tbtt(
            env,
            &mut self.egress,
            peers,
            &self.clocks,
            self.idle.read(env.now()),
        );
        beacon.reservations = self.mda.as_ref().map(|mda| mda.advertisement().clone());
        let mut elements = Vec::with_capacity(128);
        self.emit_beacon(env, beacon, &mut elements);
        if self.mac().is_secured() {
            Beacon::emit_blank_mic(&mut elements);
        }
        // Synchronising neighbours can have the very same TBTT, and would never hear each other's beacons.
        // A sleeper can be reached only after a beacon, so no clash may take many of its own in a row.
        let is_blind = env.config().is_synchronising() && !env.config().mac.acknowledges();
        if env.config().avoids_beacon_collisions() && (is_blind || self.sleep.is_some()) {
            let wait = env.random_below(env.airtime(elements.len()) * BEACON_DITHER);
            self.egress.mac_mut().delay_beacon(env.now(), wait);
        }
        self.egress.mac_mut().send_beacon(env.now(), &elements);
    }

    /// What Beacons and Probe Responses have in common.
    fn description(&self, env: &Env) -> Beacon<'static> {
        let mut beacon = Beacon::new(
            self.peers.advertisement(env),
            env.config().mac.channel.number(),
        );
        beacon.time_offset = env
            .config()
            .is_synchronising()
            .then(|| self.egress.mac().tsf().offset());
        beacon.precedence = self.switcher.precedence(env);
        beacon.channel_switch = self.switcher.announcement(env);
        beacon
    }

    fn emit_beacon<'a>(&'a self, env: &Env, mut beacon: Beacon<'a>, out: &mut Vec<u8>) {
        beacon.rsn = self.peers.security().rsn();
        beacon.emit(out);
        self.peers.security().advertise(out);
        let extensions = env.config().extensions;
        let offers = Offers {
            back_pressure: extensions.has(Extension::BackPressure),
            group_copies: extensions.has(Extension::GroupCopies),
            several_radios: !env.config().further_channels.is_empty(),
        };
        offers.emit(out);
        if let Some(fallback) = &self.fallback {
            fallback.emit(env, out);
        }
    }

    pub(super) fn probe_request(&self, env: &Env) -> ProbeRequest {
        let precedence = self.switcher.precedence(env);
        ProbeRequest {
            mesh_id: env.config().mesh_id,
            home: precedence.map(|precedence| (self.peers.advertisement(env), precedence)),
        }
    }

    /// Probes a station that still takes us for its peer, as after our reboot. The interference
    /// that made it ask for reserved time hides its beacons, but a Probe Response is retried.
    pub(super) fn probe_stranger(&mut self, env: &mut Env, stranger: MacAddress) {
        if self.mda.is_some()
            && let Some(left) = self.probe_answers.checked_sub(1)
        {
            self.probe_answers = left;
            let own = env.address();
            let mut header = Header::management(ManagementSubtype::ProbeRequest, stranger, own);
            header.address3 = MacAddress::BROADCAST;
            let body = self.probe_request(env).to_bytes();
            self.egress.send_now(env, Mpdu { header, body });
        }
    }

    pub(super) fn receive_probe_request(
        &mut self,
        env: &mut Env,
        from: MacAddress,
        body: &[u8],
    ) -> Result<(), ParseError> {
        let is_for_us = |it: &ProbeRequest| {
            it.mesh_id.as_bytes().is_empty() || it.mesh_id == env.config().mesh_id
        };
        let Some(request) = ProbeRequest::parse(body)?.filter(is_for_us) else {
            return Ok(());
        };
        if let Some(left) = self.probe_answers.checked_sub(1) {
            self.probe_answers = left;
            let mut body = Vec::with_capacity(128);
            // The MAC fills in the timestamp as the frame leaves.
            let interval = env.config().mac.effective_beacon_interval();
            BeaconFields {
                timestamp_us: 0,
                interval,
                capability: 0,
            }
            .emit(&mut body);
            self.emit_beacon(env, self.description(env), &mut body);
            let header = Header::management(ManagementSubtype::ProbeResponse, from, env.address());
            self.egress.send_now(env, Mpdu { header, body });
        } else {
            env.counters.dropped_management += 1;
        }
        if let Some((theirs, home)) = request.home {
            self.note_whereabouts(
                env,
                (from, &theirs),
                home.channel,
                Some(home),
                self.trust(from, false),
            );
        }
        Ok(())
    }

    fn note_whereabouts(
        &mut self,
        env: &mut Env,
        (from, theirs): (MacAddress, &Advertisement),
        channel: u8,
        claim: Option<Precedence>,
        trust: Trust,
    ) {
        let is_proven = trust == Trust::Full;
        let whereabouts = Whereabouts {
            from,
            theirs,
            channel,
            claim,
            is_proven,
        };
        (self.switcher).handle_sighting(env, &mut self.egress, &self.peers, &whereabouts);
    }

    /// Takes in a Beacon or a Probe Response.
    pub(super) fn receive_beacon(
        &mut self,
        env: &mut Env,
        received: &ReceivedFrame,
    ) -> Result<(), ParseError> {
        let (frame, vector, start) = (&received.frame, received.vector, received.start);
        let (fields, elements) = BeaconFields::parse(&frame.body)?;
        let staples = Staples::of(&elements);
        let Some(beacon) = Beacon::parse_with(&staples, &elements)? else {
            return Ok(());
        };
        let (from, theirs) = (frame.header.transmitter, &beacon.advertisement);
        let (precedence, trust) = (beacon.precedence, self.trust(from, received.is_authentic));
        if let Radio::Visiting(visited) = self.egress.mac().radio() {
            let channel = beacon.channel.unwrap_or(visited.number());
            self.note_whereabouts(env, (from, theirs), channel, precedence, trust);
            return Ok(());
        }
        if trust == Trust::Forged {
            // A peer that has rebooted signs with a key that we lack. Probe Responses are never signed.
            if frame.header.receiver.is_group() {
                env.counters.dropped_forged += 1;
                self.peers.verify(env, from);
            }
            return Ok(());
        }
        let awake_for = match beacon.awake_window_tu {
            _ if !frame.header.control.has(FrameControl::POWER_MANAGEMENT) => Duration::MAX,
            window => Tu(window.unwrap_or(0).into()).duration(),
        };
        if self.peers.security().is_secured() && self.peers.could_peer(env, theirs) {
            self.peers
                .security_mut()
                .handle_beacon(env, from, &elements);
        }
        if received.is_authentic && !awake_for.is_zero() {
            self.peers.security_mut().renew_if_due(env, from);
        }
        let sighting = Sighting {
            from,
            interval: fields.interval,
            theirs,
            awake_for,
            snr_db: frame.header.receiver.is_group().then_some(vector.snr_db),
        };
        self.peers.handle_beacon(env, &mut self.egress, &sighting);
        if theirs.mesh_id != env.config().mesh_id {
            return Ok(());
        }
        if trust == Trust::Full {
            self.peers.note_offers(from, Offers::of(&staples));
        }
        if let Some(channel) = beacon.precedence.map(|it| it.channel) {
            self.note_whereabouts(env, (from, theirs), channel, precedence, trust);
        }
        if let Some(switch) = beacon
            .channel_switch
            .filter(|_| trust == Trust::Full && self.peers.contains(from))
        {
            self.switcher
                .handle_announcement(env, &mut self.egress, &self.peers, from, &switch);
        }
        let at = Mac::timestamp_instant(start, vector.tx);
        let stamp = Stamp {
            fields,
            at,
            offset: beacon.time_offset,
        };
        if !stamp.is_plausible() {
            return Err(ParseError::Invalid("timestamp or beacon interval"));
        }
        if trust > Trust::Stranger {
            stamp.synchronise(env, self.egress.mac_mut());
            if self.fallback.is_some()
                && (self.peers.contains(from) || self.peers.could_peer(env, theirs))
            {
                self.follow_timing(env, from, theirs.timing, &elements);
            }
        }
        // A Probe Response says nothing of when beacons come.
        if frame.header.receiver.is_group() {
            let airtime = env
                .config()
                .mac
                .phy_timing()
                .airtime(vector.tx, frame.psdu_len());
            let tim = beacon.tim.map(Tim::parse).transpose()?;
            self.clocks
                .handle_beacon(env, self.egress.mac(), from, &stamp, tim, airtime);
            if trust > Trust::Stranger {
                self.keep_out_of_window(env, from, &beacon);
                self.adopt_dtim_interval(env, from, theirs);
                self.follow_reports(env, from, &beacon);
            }
            if trust == Trust::Full {
                self.correct_power_mode(env, &frame.header, theirs);
            }
            self.follow_beacon(env, from, &beacon, tim);
        }
        Ok(())
    }

    /// A softmesh station has one power mode for all its peers, so its beacon puts right a Null frame
    /// that was lost or forged.
    fn correct_power_mode(&mut self, env: &Env, header: &Header, theirs: &Advertisement) {
        let mode = match header.control.has(FrameControl::POWER_MANAGEMENT) {
            false => PowerMode::Active,
            true if theirs.configuration.sleeps_deeply() => PowerMode::Deep,
            true => PowerMode::Light,
        };
        let peer = header.transmitter;
        if self.egress.power_mode_of(peer) != mode && self.peers.answers_link_reports(peer) {
            self.egress.set_power_mode_of(env.now(), peer, mode);
        }
    }

    /// Reservations are laid out in the DTIM interval, so it stays while there is any.
    fn adopt_dtim_interval(&mut self, env: &mut Env, from: MacAddress, theirs: &Advertisement) {
        let peerings = [self.peers.len(), theirs.configuration.peerings().into()];
        if env.config().is_synchronising()
            && self.mda.as_ref().is_none_or(|it| it.is_idle())
            && self.peers.contains(from)
            && (self.clocks).adopt_dtim_interval(env, self.egress.mac_mut(), from, peerings)
            && let Some(mda) = &mut self.mda
        {
            mda.handle_dtim_interval(env);
        }
    }

    /// Under `no-ack` nobody repeats what a beacon destroys in a sleeper's Awake Window.
    fn keep_out_of_window(&mut self, env: &mut Env, from: MacAddress, beacon: &Beacon<'_>) {
        if let Some(window) = beacon
            .awake_window_tu
            .filter(|_| !env.config().mac.acknowledges())
        {
            let window = Tu(window.into()).duration();
            (self.avoidance).handle_window(env, self.egress.mac(), &mut self.clocks, from, window);
        }
    }

    /// Takes in what a beacon says of the beacons and the reservations around its sender.
    fn follow_reports(&mut self, env: &mut Env, from: MacAddress, beacon: &Beacon<'_>) {
        if let Some(timing) = &beacon.timing {
            self.avoidance
                .handle_report(env, self.egress.mac(), &mut self.clocks, from, timing);
        }
        if let (Some(mda), Some(advertisement)) = (&mut self.mda, beacon.reservations.clone()) {
            mda.handle_advertisement(env, &mut self.egress, &self.clocks, from, advertisement);
        }
    }

    fn follow_beacon(
        &mut self,
        env: &mut Env,
        from: MacAddress,
        beacon: &Beacon<'_>,
        tim: Option<Tim<'_>>,
    ) {
        let has_window = beacon.awake_window_tu.is_some();
        let peerings = beacon.advertisement.configuration.peerings();
        self.egress.handle_beacon(from, has_window, peerings);
        let has_more_peers = usize::from(peerings) > self.peers.len();
        (self.egress.mac_mut()).set_hidden_peers(from, has_more_peers);
        if !tim.is_some_and(|tim| tim.has_group()) {
            if let Some(window) = beacon.awake_window_tu {
                self.await_turn(env, from, Tu(window.into()).duration());
            }
            self.egress.use_window(env.now(), from);
        }
        if let Some(sleep) = &mut self.sleep {
            let is_awake = has_window || self.egress.power_mode_of(from) == PowerMode::Active;
            sleep.handle_beacon(env, self.egress.mac_mut(), &self.peers, from, tim, is_awake);
            if let Some(clock) = self
                .clocks
                .get(from)
                .filter(|_| self.peers.is_candidate(env, from))
            {
                sleep.await_candidate(env, clock);
            }
        }
    }
}
