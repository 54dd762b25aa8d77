//! What passes between a station and the simulation.

use std::io;
use std::time::Duration;

use softmesh_mac::Instant;
use softmesh_mesh::{Msdu, Output, StationEvent};
use softmesh_phy::TxRequest;
use softmesh_settings::logs::log_event;

use super::control::RadioChange;
use super::tags::first_fragment;
use super::{Engine, Task};
use crate::EventKind;
use crate::medium::AirFrame;
use crate::report::MAX_WARNINGS;
use crate::scenario::NodeId;
use crate::traffic::packet::{ETHER_TYPE, Tag};

impl Engine<'_> {
    pub(super) fn fire_timer(&mut self, node: NodeId) -> io::Result<()> {
        let running = &mut self.nodes[node];
        if running
            .timer
            .take_if(|&mut timer| timer == self.now)
            .is_none()
        {
            return Ok(());
        }
        running.call(self.now, |station, now| {
            if station.poll_timeout().is_some_and(|due| due <= now) {
                station.handle_timeout(now);
            }
        });
        self.serve(node)
    }

    /// Offers a flow's next packet to its source, and returns whether that took it.
    pub(super) fn offer(&mut self, flow: usize) -> bool {
        let traffic = &mut self.traffic[flow];
        if traffic.exit == Some(traffic.entry) {
            return self.offer_on_lan(flow);
        }
        let running = &mut self.nodes[traffic.entry];
        traffic.offer(self.now, |msdu| {
            running.call(self.now, |it, now| it.send(now, msdu).is_ok()) == Some(true)
        })
    }

    /// Does all that `node`'s station asks for, and keeps its saturating flows supplied.
    #[inline(always)]
    pub(super) fn serve(&mut self, node: NodeId) -> io::Result<()> {
        let running = &mut self.nodes[node];
        let Some(station) = &running.station else {
            return Ok(());
        };
        if station.has_output() || !running.saturating.is_empty() {
            self.take_outputs(node)?;
        }
        // A timer that has moved later is left in the queue, and set anew when it fires.
        let running = &mut self.nodes[node];
        if let Some(due) = running.station.as_ref().and_then(|it| it.poll_timeout()) {
            let due = running.clock.time_of(due).max(self.now);
            if running.timer.is_none_or(|timer| due < timer) {
                running.timer = Some(due);
                self.tasks.push(due, Task::Timer(node));
            }
        }
        Ok(())
    }

    #[inline(never)]
    fn take_outputs(&mut self, node: NodeId) -> io::Result<()> {
        loop {
            let station = self.nodes[node].station.as_mut();
            let (id, output) = station.and_then(|it| it.poll_with_interface()).unzip();
            let radio = id.unwrap_or_default().index();
            match output {
                Some(Output::TxRequest(request)) => self.queue_on_radio(node, radio, request),
                Some(Output::Deliver(msdu)) => self.deliver(node, &msdu),
                Some(Output::Event(event)) => self.announce(node, event)?,
                Some(Output::Tune(channel)) => {
                    self.ask_radio(node, radio, RadioChange::Tune(channel))
                }
                Some(Output::Doze) => self.ask_radio(node, radio, RadioChange::Doze),
                Some(Output::Wake) => self.ask_radio(node, radio, RadioChange::Wake),
                Some(Output::Key(key)) => {
                    self.nodes[node].tags.learn(&key);
                    self.outlet.observer.key(node, &key)?;
                }
                Some(Output::Eap(request)) => self.ask_server(node, &request),
                Some(_) => {}
                None if self.saturate(node) => {}
                None => return Ok(()),
            }
        }
    }

    /// Sends one packet for the saturating flows and TCP ends at `node`, in turn, and returns
    /// whether it did.
    fn saturate(&mut self, node: NodeId) -> bool {
        let running = &mut self.nodes[node];
        let (Some(station), false) = (&running.station, running.saturating.is_empty()) else {
            return false;
        };
        let ready = |(turn, &flow): (usize, &usize)| {
            let traffic = &self.traffic[flow];
            let (end, destination) = traffic.next_sender(self.now, node)?;
            (station.has_room(destination, traffic.flow.category.priority()))
                .then_some((turn, flow, end))
        };
        let Some((turn, flow, end)) = running.saturating.iter().enumerate().find_map(ready) else {
            return false;
        };
        running.saturating[turn..].rotate_left(1);
        if !self.traffic[flow].is_tcp() {
            return self.offer(flow);
        }
        self.traffic[flow].offer_segment(self.now, end, |msdu| {
            running.call(self.now, |it, now| it.send(now, msdu).is_ok()) == Some(true)
        });
        true
    }

    fn queue_on_radio(&mut self, node: NodeId, radio: usize, mut request: TxRequest<Instant>) {
        let running = &mut self.nodes[node];
        if let Some((header, body)) = first_fragment(&request.psdu)
            && let Some(tags) = running.tags.note(&header, body)
        {
            for tag in tags {
                if let Some(traffic) = self.traffic.get_mut(tag.flow).filter(|it| it.entry == node)
                {
                    traffic.source.departs(tag.number);
                }
            }
        }
        request.at = running.clock.time_of(request.at);
        let on_air = running.radios[radio].timing.schedule(self.now, &request);
        let frame = Box::new(AirFrame {
            node,
            radio,
            start: on_air.start - Instant::ZERO,
            end: on_air.end - Instant::ZERO,
            channel: running.radios[radio].channel,
            vector: request.vector,
            rate: request.vector.mcs.reference_rate(),
            psdu: request.psdu.into(),
        });
        let life = running.life;
        self.tasks
            .push(on_air.start, Task::Transmit { life, frame });
    }

    pub(super) fn deliver(&mut self, node: NodeId, msdu: &Msdu) {
        // A gate puts what is for an unknown address on its LAN, where nobody takes it.
        let (running, to) = (&self.nodes[node], msdu.destination);
        let is_gate = running.station.as_ref().is_some_and(|it| it.is_gate());
        let is_stray = is_gate
            && !to.is_group()
            && to != running.setup.station.address
            && !running.lan.contains(&to);
        if !is_stray && self.deliver_segment(node, msdu) {
            return;
        } else if self.has_lent_a_station && msdu.ether_type != ETHER_TYPE {
            return self.record(node, || EventKind::Packet(msdu.clone()));
        } else if is_stray {
            return;
        }
        let by_tag = Tag::of_payload(&msdu.payload).map(|tag| tag.flow);
        let flow = (by_tag.filter(|&flow| flow < self.traffic.len()))
            .or_else(|| self.traffic.iter().position(|flow| flow.resembles(msdu)));
        match flow {
            Some(flow) => {
                if let Some(latency) = self.traffic[flow].delivered(self.now, node, msdu) {
                    self.report_delivery(node, flow, msdu, latency);
                }
            }
            None => self.warn(node, "delivered a packet that no flow sent"),
        }
    }

    pub(super) fn report_delivery(
        &mut self,
        node: NodeId,
        flow: usize,
        msdu: &Msdu,
        latency: Duration,
    ) {
        let (at, bytes) = (self.now - Instant::ZERO, msdu.payload.len());
        self.outlet.observer.delivery(at, flow, bytes, latency);
        self.record(node, || EventKind::Delivered { flow, latency });
    }

    fn announce(&mut self, node: NodeId, event: StationEvent) -> io::Result<()> {
        let text = || self.names.substitute(&event.to_string());
        self.nodes[node].call(self.now, |_, _| log_event(text));
        if let StationEvent::PeerDown { .. } = event {
            self.nodes[node].lost_peers_at = self.now;
        }
        if event.is_warning() {
            self.warn(node, &event.to_string());
        }
        if self.outlet.observer.follows_events() {
            let text = self.names.substitute(&event.to_string());
            self.outlet
                .observer
                .station_event(self.now - Instant::ZERO, node, &text)?;
        }
        self.record(node, || EventKind::Station(event));
        Ok(())
    }

    pub(super) fn warn(&mut self, node: NodeId, text: &str) {
        self.nodes[node].was_warned_of = true;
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
