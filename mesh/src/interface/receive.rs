//! Handing each received frame to the mechanism that it concerns.

use softmesh_mac::wire::{FrameControl, FrameKind, ManagementSubtype, Mpdu, ParseError};
use softmesh_mac::{MacAddress, Radio, ReceivedFrame};

use super::{Interface, MeshFrame, congestion};
use crate::env::Env;
use crate::wire::{self, Action, MdaAction, MeshData, MultihopAction, SecuredPeering};

/// A frame for the floor above, if it is one.
type Received = Result<Option<MeshFrame>, ParseError>;

impl Interface {
    pub(super) fn receive(&mut self, env: &mut Env, received: ReceivedFrame) -> Received {
        use ManagementSubtype::{Authentication, Beacon, ProbeRequest, ProbeResponse};
        let (header, from) = (received.frame.header, received.frame.header.transmitter);
        if from.is_group() || from == env.address() {
            return Err(ParseError::Invalid("transmitter address"));
        }
        // What a peer that signs its beacons leaves unprotected says nothing of its service periods.
        let is_doubtful = !received.is_authentic && self.mac().peer_signs_beacons(from);
        let mut above = None;
        match header.kind() {
            _ if header.control.has(FrameControl::PROTECTED) => {}
            FrameKind::Management(Beacon | ProbeResponse) => {
                self.receive_beacon(env, &received)?;
                return Ok(None);
            }
            _ if matches!(self.mac().radio(), Radio::Visiting(_)) => return Ok(None),
            FrameKind::Management(ProbeRequest) => {
                self.receive_probe_request(env, from, &received.frame.body)?
            }
            FrameKind::Management(Authentication) if !header.receiver.is_group() => self
                .peers
                .security_mut()
                .handle_authentication(env, &mut self.egress, from, &received.frame.body)?,
            FrameKind::Management(ManagementSubtype::Action) => {
                above = self.receive_action(env, received.frame, received.is_authentic)?
            }
            FrameKind::Data(_) => above = self.receive_data(env, received.frame)?,
            _ => {}
        }
        if let Some(sleep) = self.sleep.as_mut().filter(|_| !is_doubtful) {
            sleep.handle_frame(env, self.egress.mac_mut(), &header);
        }
        Ok(above)
    }

    /// Takes in a message for this station's key holders, whose last hop was this interface.
    pub(crate) fn handle_key_holder_message(
        &mut self,
        env: &mut Env,
        message: &MultihopAction<'_>,
    ) -> Result<(), ParseError> {
        let security = self.peers.security_mut();
        security.handle_multihop(
            env,
            &mut self.egress,
            message.source,
            message.transmitter,
            message.content,
        )
    }

    fn receive_data(&mut self, env: &mut Env, frame: Mpdu) -> Received {
        let (Mpdu { header, body }, from) = (&frame, frame.header.transmitter);
        if self.egress.is_handshake(&frame) {
            let data = MeshData::parse(header, body)?;
            if let Some((_, packet)) = data.and_then(|it| wire::decapsulate(it.msdu)) {
                self.peers
                    .security_mut()
                    .handle_eapol(env, &mut self.egress, from, packet)?;
            }
            return Ok(None);
        }
        // A sleeper may state its mode a moment before the peering is complete at our end.
        let concerns_sleep =
            self.egress.serves_sleepers() || header.control.has(FrameControl::POWER_MANAGEMENT);
        if concerns_sleep && !header.receiver.is_group() && self.peers.aid_of(from).is_some() {
            if header.service_bits().is_some_and(|bits| bits.asks) {
                let patience = env.timeouts().service_period;
                self.await_turn(env, from, patience);
            }
            self.egress.handle_frame(env.now(), header);
        }
        if header.receiver.is_group() && !header.control.has(FrameControl::MORE_DATA) {
            let window = env.config().effective_awake_window();
            self.await_turn(env, from, window.duration());
            self.egress.use_window(env.now(), from);
        }
        if !header.receiver.is_group() {
            self.peers.note_data_frame(from);
        }
        if !self.peers.security().takes_data_from(env, from) {
            env.counters.dropped_not_peer += 1;
            return Ok(None);
        }
        let is_taken = MeshData::parse(header, body)?.is_some() && self.admit(env, from);
        Ok(is_taken.then_some(MeshFrame::Data(frame)))
    }

    fn receive_action(&mut self, env: &mut Env, frame: Mpdu, is_authentic: bool) -> Received {
        let (Mpdu { header, body }, from) = (&frame, frame.header.transmitter);
        if wire::is_multihop(&frame) {
            let is_taken = MultihopAction::parse(header, body)?.is_some() && self.admit(env, from);
            return Ok(is_taken.then_some(MeshFrame::Multihop(frame)));
        }
        let is_individual = !header.receiver.is_group();
        match Action::parse(body)? {
            Some(Action::Peering(peering)) if is_individual => {
                let secured = SecuredPeering::parse(body)?;
                self.peers
                    .handle_frame(env, &mut self.egress, from, &peering, &secured);
                Ok(None)
            }
            Some(Action::Peering(_)) => Err(ParseError::Invalid("receiver of a peering frame")),
            Some(action) => {
                // A group key outlives the link, so only a frame for us shows that the link stands.
                if is_individual {
                    self.peers.handle_proof(from);
                }
                if self.admit(env, from) {
                    return Ok(self.handle_action(env, from, action));
                }
                if let Action::Mda(MdaAction::SetupRequest { .. }) = action {
                    self.probe_stranger(env, from);
                }
                Ok(None)
            }
            None => {
                if is_individual {
                    self.peers
                        .security_mut()
                        .handle_action(env, &mut self.egress, from, body)?;
                }
                let is_from_peer =
                    self.peers.contains(from) && (is_authentic || !self.mac().is_secured());
                Ok(is_from_peer.then_some(MeshFrame::UnknownAction(frame.body)))
            }
        }
    }

    /// Whether a frame that only peers may send is taken from `from`. A refusal is counted.
    fn admit(&self, env: &mut Env, from: MacAddress) -> bool {
        let is_peer = self.peers.contains(from);
        if !is_peer {
            tracing::debug!(%from, "dropping a frame from a station that is no peer");
        }
        env.counters.dropped_not_peer += u64::from(!is_peer);
        is_peer
    }

    fn handle_action(
        &mut self,
        env: &mut Env,
        from: MacAddress,
        action: Action,
    ) -> Option<MeshFrame> {
        match action {
            Action::PathSelection(elements) => return Some(MeshFrame::PathSelection(elements)),
            Action::GateAnnouncement(gann) => return Some(MeshFrame::GateAnnouncement(gann)),
            Action::LinkMetric(report) => {
                (self.link_reports).handle_report(env, &mut self.egress, from, report.metric);
                if report.request {
                    self.link_reports.report(env, &mut self.egress, from, false);
                }
            }
            Action::ChannelSwitch(switch) => {
                self.switcher
                    .handle_announcement(env, &mut self.egress, &self.peers, from, &switch)
            }
            Action::Mda(action) => {
                if let Some(mda) = &mut self.mda {
                    mda.handle_action(env, &mut self.egress, &self.clocks, from, action);
                }
            }
            Action::Congestion(notifications) if self.congestion.is_some() => {
                for notification in notifications {
                    congestion::obey(env, &mut self.egress, from, notification);
                }
            }
            Action::BeaconTimingRequest => {
                let report = self.avoidance.report(env, self.egress.mac(), &self.clocks);
                self.egress
                    .send_action(env, from, &Action::BeaconTimingResponse(report));
            }
            Action::BeaconTimingResponse(report) => self.avoidance.handle_report(
                env,
                self.egress.mac(),
                &mut self.clocks,
                from,
                &report,
            ),
            Action::TbttAdjustmentRequest(report) => self.avoidance.handle_request(
                env,
                &mut self.egress,
                &mut self.clocks,
                from,
                &report,
            ),
            Action::Peering(_) | Action::Congestion(_) | Action::TbttAdjustmentResponse { .. } => {}
        }
        None
    }
}
