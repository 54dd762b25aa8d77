//! Handing each received frame to the mechanism that it concerns.

use softmesh_mac::wire::{FrameControl, FrameKind, ManagementSubtype, Mpdu, ParseError};
use softmesh_mac::{Instant, MacAddress, Radio};
use softmesh_phy::Rate;

use super::Station;
use crate::congestion::Throttle;
use crate::interworking::Updates;
use crate::selection::Surroundings;
use crate::wire::{
    self, Action, MdaAction, MeshData, MultihopAction, MultihopKind, SecuredPeering,
};
use crate::{forwarding, link_reports, peering};

impl Station {
    pub(super) fn receive(
        &mut self,
        frame: &Mpdu,
        rate: Rate,
        start: Instant,
    ) -> Result<(), ParseError> {
        let Mpdu { header, body } = frame;
        let (cx, from) = (&mut self.cx, header.transmitter);
        if from.is_group() || from == cx.config.address {
            return Err(ParseError::Invalid("transmitter address"));
        }
        match header.kind() {
            _ if header.control.has(FrameControl::PROTECTED) => {}
            FrameKind::Management(ManagementSubtype::Beacon | ManagementSubtype::ProbeResponse) => {
                return self.receive_beacon(frame, rate, start);
            }
            _ if matches!(cx.mac.radio(), Radio::Visiting(_)) => return Ok(()),
            FrameKind::Management(ManagementSubtype::ProbeRequest) => {
                self.receive_probe_request(from, body)?
            }
            FrameKind::Management(ManagementSubtype::Action) if forwarding::is_multihop(frame) => {
                self.receive_multihop(frame)?
            }
            FrameKind::Management(ManagementSubtype::Action) => match Action::parse(body)? {
                Some(Action::Peering(frame)) if !header.receiver.is_group() => {
                    let secured = SecuredPeering::parse(body)?;
                    self.peers.handle_frame(cx, from, &frame, &secured);
                }
                Some(action) => {
                    // A group key outlives the link, so only a frame for us proves anything.
                    if !header.receiver.is_group() {
                        self.peers.handle_proof(from);
                    }
                    self.receive_action(from, action);
                }
                None => {
                    if self.peers.contains(from) {
                        let mesh = &mut Surroundings {
                            cx,
                            peers: &self.peers,
                        };
                        self.forwarder.router.handle_action(mesh, from, body)?;
                    }
                    if !header.receiver.is_group() {
                        self.peers.guard.handle_action(cx, from, body)?;
                    }
                }
            },
            FrameKind::Management(ManagementSubtype::Authentication)
                if !header.receiver.is_group() =>
            {
                self.peers.guard.handle_authentication(cx, from, body)?
            }
            FrameKind::Data(_) if cx.mac.is_secured() && frame.is_eapol() => {
                let data = MeshData::parse(header, body)?;
                if let Some((_, packet)) = data.and_then(|it| wire::decapsulate(it.msdu)) {
                    self.peers.guard.handle_eapol(cx, from, packet)?;
                }
            }
            FrameKind::Data(_) => {
                // A sleeper may state its mode a moment before the peering is complete at our end.
                let concerns_sleep =
                    !cx.buffers.is_empty() || header.control.has(FrameControl::POWER_MANAGEMENT);
                if concerns_sleep
                    && !header.receiver.is_group()
                    && self.peers.aid_of(from).is_some()
                {
                    cx.buffers.handle_frame(&mut cx.mac, cx.now, header);
                }
                if header.receiver.is_group() && !header.control.has(FrameControl::MORE_DATA) {
                    cx.buffers.use_window(&mut cx.mac, cx.now, from);
                }
                if let Some(data) = MeshData::parse(header, body)? {
                    self.receive_data(&data);
                }
            }
            _ => {}
        }
        if let Some(sleep) = &mut self.sleep {
            sleep.handle_frame(&mut self.cx, header);
        }
        Ok(())
    }

    fn receive_action(&mut self, from: MacAddress, action: Action) {
        let cx = &mut self.cx;
        match action {
            Action::Peering(_) => cx.counters.dropped_malformed += 1,
            Action::Mda(MdaAction::SetupRequest { .. }) if !self.peers.contains(from) => {
                cx.counters.dropped_not_peer += 1;
                self.probe_stranger(from);
            }
            _ if !self.peers.contains(from) => cx.counters.dropped_not_peer += 1,
            Action::PathSelection(elements) => {
                let mesh = &mut Surroundings {
                    cx,
                    peers: &self.peers,
                };
                self.forwarder.router.handle_elements(mesh, from, elements);
            }
            Action::GateAnnouncement(heard) => self.announcer.handle_announcement(cx, from, heard),
            Action::LinkMetric(report) => {
                link_reports::handle_report(cx, from, report.metric);
                if report.request {
                    peering::report_metric(cx, from, false);
                }
            }
            Action::ChannelSwitch(switch) => {
                self.switcher
                    .handle_announcement(cx, &self.peers, from, &switch)
            }
            Action::Mda(action) => {
                if let Some(mda) = &mut self.mda {
                    mda.handle_action(cx, &self.clocks, from, action);
                }
            }
            Action::Congestion(notifications) => {
                for notification in notifications
                    .into_iter()
                    .filter(|_| self.congestion.is_some())
                {
                    Throttle::handle_notification(cx, from, notification);
                }
            }
            Action::BeaconTimingRequest => {
                let report = self.avoidance.report(cx, &self.clocks);
                cx.send_action(from, &Action::BeaconTimingResponse(report));
            }
            Action::BeaconTimingResponse(report) => {
                self.avoidance
                    .handle_report(cx, &mut self.clocks, from, &report)
            }
            Action::TbttAdjustmentRequest(report) => {
                self.avoidance
                    .handle_request(cx, &mut self.clocks, from, &report)
            }
            Action::TbttAdjustmentResponse { .. } => {}
        }
    }

    fn receive_multihop(&mut self, frame: &Mpdu) -> Result<(), ParseError> {
        let Some(action) = MultihopAction::parse(&frame.header, &frame.body)? else {
            return Ok(());
        };
        let cx = &mut self.cx;
        if !self.peers.contains(action.transmitter) {
            cx.counters.dropped_not_peer += 1;
        } else if self.forwarder.handle_multihop(cx, &self.peers, &action) {
            let MultihopAction {
                source, content, ..
            } = action;
            match action.kind {
                MultihopKind::KeyHolders => {
                    self.peers
                        .guard
                        .handle_multihop(cx, source, action.transmitter, content)?
                }
                MultihopKind::PROXY_UPDATE => Updates::handle_update(cx, source, content)?,
                MultihopKind::PROXY_CONFIRMATION => {
                    self.updates.handle_confirmation(cx, content)?
                }
                MultihopKind::Standard(_) => {}
            }
        }
        Ok(())
    }

    fn receive_data(&mut self, data: &MeshData<'_>) {
        if !self.peers.contains(data.transmitter) {
            self.cx.counters.dropped_not_peer += 1;
        } else if data.mesh_destination.is_group() {
            self.flooder.handle_data(&mut self.cx, &self.peers, data);
        } else {
            self.forwarder.handle_data(&mut self.cx, &self.peers, data);
            if let Some(monitor) = &mut self.congestion {
                monitor.handle_relayed(&mut self.cx, data);
            }
        }
    }
}
