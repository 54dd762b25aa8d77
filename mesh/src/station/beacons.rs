//! Beacons and probes, in which every mechanism has a say (11A.11.3).

use std::time::Duration;

use softmesh_mac::wire::{BeaconFields, FrameControl, Header, ManagementSubtype, Mpdu, ParseError};
use softmesh_mac::{Instant, MacAddress, PowerMode, Radio};
use softmesh_phy::Rate;

use super::Station;
use crate::sync::Stamp;
use crate::wire::{Beacon, ProbeRequest, Tim};

/// The most Probe Requests answered in a beacon interval.
pub(super) const PROBE_ANSWERS: u8 = 16;

impl Station {
    pub(super) fn send_beacon(&mut self) {
        if self.avoidance.postpone(&mut self.cx) {
            return;
        }
        self.probe_answers = PROBE_ANSWERS;
        self.repeats = Self::REPEATS >> (self.clocks.neighbours(self.cx.now) / 4).min(7);
        let mut beacon = self.description();
        let (cx, peers) = (&mut self.cx, &self.peers);
        let dtim_count = cx.mac.dtim_count();
        let waiting = cx
            .buffers
            .sleepers()
            .filter(|&peer| cx.buffers.holds_for(peer));
        let aids: Vec<_> = waiting.filter_map(|peer| peers.aid_of(peer)).collect();
        let has_group = cx.buffers.announce_group(dtim_count == 0);
        let tim = Tim::body(dtim_count, cx.config.mac.dtim_period, has_group, &aids);
        beacon.tim = Some(&tim);
        let window = self
            .sleep
            .as_mut()
            .and_then(|it| it.announce_window(cx, dtim_count == 0 || !aids.is_empty()));
        beacon.awake_window_tu = window.map(|window| window.0 as u16);
        beacon.timing =
            self.avoidance
                .handle_tbtt(cx, peers, &self.clocks, self.quiet.read(cx.now));
        beacon.reservations = self.mda.as_ref().map(|mda| mda.advertisement().clone());
        let mut elements = Vec::with_capacity(128);
        self.emit_beacon(beacon, &mut elements);
        self.cx.mac.send_beacon(self.cx.now, &elements);
    }

    /// What Beacons and Probe Responses have in common.
    fn description(&self) -> Beacon<'static> {
        let cx = &self.cx;
        let mut beacon = Beacon::new(self.peers.advertisement(cx), self.channel().number());
        beacon.time_offset = cx.config.is_synchronising().then(|| cx.mac.tsf().offset());
        beacon.precedence = self.switcher.precedence(cx);
        beacon.channel_switch = self.switcher.announcement(cx);
        beacon
    }

    fn emit_beacon<'a>(&'a self, mut beacon: Beacon<'a>, out: &mut Vec<u8>) {
        beacon.rsn = self.peers.guard.rsn();
        beacon.emit(out);
        self.peers.guard.advertise(out);
    }

    pub(super) fn probe_request(&self) -> ProbeRequest {
        let precedence = self.switcher.precedence(&self.cx);
        ProbeRequest {
            mesh_id: self.cx.config.mesh_id,
            home: precedence.map(|precedence| (self.peers.advertisement(&self.cx), precedence)),
        }
    }

    /// Asks a station that takes us for its peer to introduce itself. After a reboot, the traffic
    /// that it wants reserved time against drowns its beacons, but a Probe Response is repeated.
    pub(super) fn probe_stranger(&mut self, stranger: MacAddress) {
        if self.mda.is_some()
            && let Some(left) = self.probe_answers.checked_sub(1)
        {
            self.probe_answers = left;
            let own = self.cx.config.address;
            let mut header = Header::management(ManagementSubtype::ProbeRequest, stranger, own);
            header.address3 = MacAddress::BROADCAST;
            let body = self.probe_request().to_bytes();
            self.cx.send_now(Mpdu { header, body });
        }
    }

    pub(super) fn receive_probe_request(
        &mut self,
        from: MacAddress,
        body: &[u8],
    ) -> Result<(), ParseError> {
        let is_for_us = |it: &ProbeRequest| {
            it.mesh_id.as_bytes().is_empty() || it.mesh_id == self.cx.config.mesh_id
        };
        let Some(request) = ProbeRequest::parse(body)?.filter(is_for_us) else {
            return Ok(());
        };
        if let Some(left) = self.probe_answers.checked_sub(1) {
            self.probe_answers = left;
            let mut body = Vec::with_capacity(128);
            // The MAC fills in the timestamp as the frame leaves.
            let interval = self.cx.config.mac.effective_beacon_interval();
            BeaconFields {
                timestamp_us: 0,
                interval,
                capability: 0,
            }
            .emit(&mut body);
            self.emit_beacon(self.description(), &mut body);
            let header = Header::management(
                ManagementSubtype::ProbeResponse,
                from,
                self.cx.config.address,
            );
            self.cx.send_now(Mpdu { header, body });
        } else {
            self.cx.counters.dropped_management += 1;
        }
        if let Some((theirs, home)) = request.home {
            (self.switcher).handle_sighting(
                &mut self.cx,
                &self.peers,
                (from, &theirs),
                home.channel,
                Some(home),
            );
        }
        Ok(())
    }

    /// Takes in a Beacon or a Probe Response that began at `start`.
    pub(super) fn receive_beacon(
        &mut self,
        frame: &Mpdu,
        rate: Rate,
        start: Instant,
    ) -> Result<(), ParseError> {
        let (fields, elements) = BeaconFields::parse(&frame.body)?;
        let Some(beacon) = Beacon::parse(&elements)? else {
            return Ok(());
        };
        let (cx, from, theirs) = (
            &mut self.cx,
            frame.header.transmitter,
            &beacon.advertisement,
        );
        let precedence = beacon.precedence;
        if let Radio::Visiting(visited) = cx.mac.radio() {
            let channel = beacon.channel.unwrap_or(visited.number());
            self.switcher
                .handle_sighting(cx, &self.peers, (from, theirs), channel, precedence);
            return Ok(());
        }
        let awake_for = match beacon.awake_window_tu {
            _ if !frame.header.control.has(FrameControl::POWER_MANAGEMENT) => Duration::MAX,
            window => softmesh_mac::Tu(window.unwrap_or(0).into()).duration(),
        };
        if self.peers.guard.is_secured() && self.peers.could_peer(cx, theirs) {
            self.peers.guard.handle_beacon(cx, from, &elements);
        }
        self.peers
            .handle_beacon(cx, from, fields.interval, theirs, awake_for);
        if theirs.mesh_id != cx.config.mesh_id {
            return Ok(());
        }
        if let Some(channel) = beacon.precedence.map(|it| it.channel) {
            self.switcher
                .handle_sighting(cx, &self.peers, (from, theirs), channel, precedence);
        }
        if let Some(switch) = beacon.channel_switch.filter(|_| self.peers.contains(from)) {
            self.switcher
                .handle_announcement(cx, &self.peers, from, &switch);
        }
        let at = cx.mac.timestamp_time(start, rate);
        let stamp = Stamp {
            fields,
            at,
            offset: beacon.time_offset,
        };
        if !stamp.is_plausible() {
            return Err(ParseError::Invalid("timestamp or beacon interval"));
        }
        stamp.synchronise(cx);
        // A Probe Response says nothing of when beacons come.
        if frame.header.receiver.is_group() {
            let airtime = cx.config.mac.phy_timing().tx_time(rate, frame.psdu_len());
            let tim = beacon.tim.map(Tim::parse).transpose()?;
            self.clocks.handle_beacon(cx, from, &stamp, tim, airtime);
            self.follow_beacon(from, beacon, tim);
        }
        Ok(())
    }

    fn follow_beacon(&mut self, from: MacAddress, beacon: Beacon<'_>, tim: Option<Tim<'_>>) {
        let cx = &mut self.cx;
        if let Some(timing) = &beacon.timing {
            self.avoidance
                .handle_report(cx, &mut self.clocks, from, timing);
        }
        if let (Some(mda), Some(advertisement)) = (&mut self.mda, beacon.reservations) {
            mda.handle_advertisement(cx, &self.clocks, from, advertisement);
        }
        let has_window = beacon.awake_window_tu.is_some();
        let peerings = beacon.advertisement.configuration.peerings();
        cx.buffers.handle_beacon(from, has_window, peerings);
        if !tim.is_some_and(|tim| tim.has_group()) {
            cx.buffers.use_window(&mut cx.mac, cx.now, from);
        }
        if let Some(sleep) = &mut self.sleep {
            let is_awake = has_window || cx.buffers.mode_of(from) == PowerMode::Active;
            sleep.handle_beacon(cx, &self.peers, from, tim, is_awake);
            if let Some(clock) = self
                .clocks
                .get(from)
                .filter(|_| self.peers.is_candidate(cx.now, from))
            {
                sleep.await_candidate(cx, clock);
            }
        }
    }
}
