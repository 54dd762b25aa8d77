//! What passes between a station and the simulation.

use std::io;
use std::time::Duration;

use softmesh_mac::wire::fcs;
use softmesh_mac::{Instant, Transmission};
use softmesh_mesh::{Msdu, Output, StationEvent};

use super::control::RadioChange;
use super::tap::first_fragment;
use super::{Engine, Event};
use crate::medium::{AirFrame, Sensed};
use crate::report::MAX_WARNINGS;
use crate::scenario::NodeId;
use crate::traffic::packet::Tag;

impl Engine<'_> {
    pub(super) fn sense(&mut self, node: NodeId, sensed: &Sensed) -> io::Result<()> {
        if let Sensed::Received { psdu, .. } = sensed {
            self.trace_hop(node, psdu);
        }
        let host = &mut self.hosts[node];
        if let Some(station) = &mut host.station {
            let event = sensed.to_event(|time| host.clock.read(time));
            station.handle_phy(host.clock.read(self.now), event);
        }
        self.serve(node)
    }

    pub(super) fn fire_timer(&mut self, node: NodeId) -> io::Result<()> {
        let host = &mut self.hosts[node];
        if host.timer.take_if(|&mut timer| timer == self.now).is_none() {
            return Ok(());
        }
        let now = host.clock.read(self.now);
        if let Some(station) = &mut host.station
            && station.poll_timeout().is_some_and(|due| due <= now)
        {
            station.handle_timeout(now);
        }
        self.serve(node)
    }

    /// Offers a flow's next packet to its source, and returns whether that took it.
    pub(super) fn offer(&mut self, flow: usize) -> bool {
        let traffic = &mut self.traffic[flow];
        if traffic.exit == Some(traffic.entry) {
            return self.offer_on_lan(flow);
        }
        let host = &mut self.hosts[traffic.entry];
        let now = host.clock.read(self.now);
        let station = host.station.as_mut();
        traffic.offer(self.now, |msdu| {
            station.is_some_and(|it| it.send(now, msdu).is_ok())
        })
    }

    /// Does all that `node`'s station asks for, and keeps its saturating flows supplied.
    pub(super) fn serve(&mut self, node: NodeId) -> io::Result<()> {
        loop {
            match self.hosts[node]
                .station
                .as_mut()
                .and_then(|it| it.poll_output())
            {
                Some(Output::Transmit(transmission)) => self.queue_on_radio(node, transmission),
                Some(Output::Deliver(msdu)) => self.deliver(node, &msdu),
                Some(Output::Event(event)) => self.announce(node, &event)?,
                Some(Output::Tune(channel)) => self.ask_radio(node, RadioChange::Tune(channel)),
                Some(Output::Doze) => self.ask_radio(node, RadioChange::Doze),
                Some(Output::Wake) => self.ask_radio(node, RadioChange::Wake),
                Some(Output::Key(key)) => {
                    self.hosts[node].tap.learn(&key);
                    self.outlet.observer.key(node, &key)?;
                }
                Some(Output::Eap(request)) => self.ask_server(node, &request),
                Some(_) => {}
                None if self.saturate(node) => {}
                None => break,
            }
        }
        // A timer that has moved later is left in the queue, and set anew when it fires.
        let host = &mut self.hosts[node];
        if let Some(due) = host
            .station
            .as_ref()
            .and_then(|station| station.poll_timeout())
        {
            let due = host.clock.time_of(due).max(self.now);
            if host.timer.is_none_or(|timer| due < timer) {
                host.timer = Some(due);
                self.events.push(due, Event::Timer(node));
            }
        }
        Ok(())
    }

    /// Sends one packet for the saturating flows of `node`, in turn, and returns whether it did.
    fn saturate(&mut self, node: NodeId) -> bool {
        let host = &mut self.hosts[node];
        let is_ready = |&flow: &usize| {
            let traffic = &self.traffic[flow];
            let priority = traffic.flow.category.priority();
            traffic.source.is_hungry(self.now)
                && (host.station.as_ref())
                    .is_some_and(|it| it.has_room(traffic.destination, priority))
        };
        let Some(turn) = host.saturating.iter().position(is_ready) else {
            return false;
        };
        let flow = host.saturating[turn];
        host.saturating[turn..].rotate_left(1);
        self.offer(flow)
    }

    fn queue_on_radio(&mut self, node: NodeId, Transmission { at, rate, psdu }: Transmission) {
        if let Some((header, body)) = first_fragment(&psdu)
            && let Some(tag) = self.hosts[node].tap.note(&header, body)
            && let Some(traffic) = self.traffic.get_mut(tag.flow).filter(|it| it.entry == node)
        {
            traffic.source.departs(tag.number);
        }
        let host = &mut self.hosts[node];
        let mac = &host.node.station.mac;
        let earliest = host
            .clock
            .time_of(at)
            .max(self.now + host.half_latency)
            .max(host.queued_until);
        let period_ns = mac.bandwidth.sample_period().as_nanos() as u64;
        let start = Duration::from_nanos(earliest.as_nanos().next_multiple_of(period_ns));
        let end = start + mac.phy_timing().ppdu_duration(rate, psdu.len());
        host.queued_until = Instant::ZERO + end;
        let frame = Box::new(AirFrame {
            node,
            start,
            end,
            channel: host.channel,
            rate,
            psdu: psdu.into(),
        });
        self.events.push(
            Instant::ZERO + start,
            Event::Transmit {
                life: host.life,
                frame,
            },
        );
    }

    /// Notes from whom `node` got a flow's packet, if `psdu` is an intact frame that brings it one.
    fn trace_hop(&mut self, node: NodeId, psdu: &[u8]) {
        let address = self.hosts[node].node.station.address;
        if let Some((header, body)) = first_fragment(psdu)
            && (header.receiver == address || header.receiver.is_group())
            && fcs::strip(psdu).is_some()
            && let Some(from) = self.names.node_of(header.transmitter)
            && let Some(tag) = self.hosts[from].tap.recall(&header, body)
            && let Some(traffic) = self.traffic.get_mut(tag.flow)
        {
            traffic.trail.record(tag.number, node, from);
        }
    }

    pub(super) fn deliver(&mut self, node: NodeId, msdu: &Msdu) {
        // A gate puts what is for an unknown address on its LAN, where nobody takes it.
        let (host, to) = (&self.hosts[node], msdu.destination);
        let is_gate = host.station.as_ref().is_some_and(|it| it.is_gate());
        if is_gate && !to.is_group() && to != host.node.station.address && !host.lan.contains(&to) {
            return;
        }
        let by_tag = Tag::of_payload(&msdu.payload).map(|tag| tag.flow);
        let flow = (by_tag.filter(|&flow| flow < self.traffic.len()))
            .or_else(|| self.traffic.iter().position(|flow| flow.resembles(msdu)));
        match flow {
            Some(flow) => {
                if let Some(latency) = self.traffic[flow].delivered(self.now, node, msdu) {
                    let (at, bytes) = (self.now - Instant::ZERO, msdu.payload.len());
                    self.outlet.observer.delivery(at, flow, bytes, latency);
                }
            }
            None => self.warn(node, "delivered a packet that no flow sent"),
        }
    }

    fn announce(&mut self, node: NodeId, event: &StationEvent) -> io::Result<()> {
        if event.is_warning() {
            self.warn(node, &event.to_string());
        }
        if self.outlet.observer.follows_events() {
            let text = self.names.substitute(&event.to_string());
            self.outlet
                .observer
                .station_event(self.now - Instant::ZERO, node, &text)?;
        }
        Ok(())
    }

    pub(super) fn warn(&mut self, node: NodeId, text: &str) {
        let warning = format!("{}: {}", self.names.name(node), self.names.substitute(text));
        if self.warnings.contains(&warning) {
            return;
        }
        if self.warnings.len() < MAX_WARNINGS {
            self.warnings.push(warning);
        } else {
            self.warnings_omitted += 1;
        }
    }
}
