//! What the floor above sends through an interface, and what becomes of each frame.

use softmesh_mac::wire::Mpdu;
use softmesh_mac::{Mac, MacAddress, PowerMode, Priority, TxOutcome, TxStatus};

use super::egress::{Failure, action_frame};
use super::link_cost::{is_far_too_slow, measured_metric};
use super::{Interface, TxDone};
use crate::env::Env;
use crate::wire::{self, Action, MeshData};
use crate::{Extension, SendError};

impl Interface {
    pub(crate) fn is_peer(&self, neighbour: MacAddress) -> bool {
        self.peers.contains(neighbour)
    }

    /// Whether `neighbour` is a peer whose latest frames did not go unanswered.
    pub(crate) fn is_responsive(&self, neighbour: MacAddress) -> bool {
        self.peers.is_responsive(self.egress.mac(), neighbour)
    }

    /// How many peers `peer` says that it has.
    pub(crate) fn peerings_of(&self, peer: MacAddress) -> u8 {
        self.peers.peerings_of(peer)
    }

    /// What the link to `peer` costs: as measured, unless the peer reports that its side is worse.
    pub(crate) fn link_metric(&self, env: &Env, peer: MacAddress) -> u32 {
        let measured = measured_metric(env, &self.egress, peer, self.peers.availability_of(peer));
        (self.link_reports.of(peer))
            .filter(|&it| env.metric().is_better(measured, it))
            .unwrap_or(measured)
    }

    /// Whether a source that can wait should queue another frame for `destination`.
    pub(crate) fn has_room(
        &self,
        receiver: MacAddress,
        destination: MacAddress,
        priority: Priority,
    ) -> bool {
        self.egress.has_room(receiver, destination, priority)
    }

    /// Whether a fair queue would take another frame.
    pub(crate) fn queues_fairly(
        &self,
        env: &Env,
        receiver: MacAddress,
        priority: Priority,
    ) -> bool {
        env.config().extensions.has(Extension::FairQueueing)
            && !self.mac().is_full(receiver, priority)
    }

    /// Sends a frame that has been routed.
    pub(crate) fn send_data(&mut self, env: &mut Env, frame: Mpdu) -> Result<(), SendError> {
        self.egress.enqueue(env.now(), frame).map_err(|error| {
            tracing::trace!(%error, "no room for a frame");
            env.counters.dropped_queue_full += 1;
            SendError::QueueFull
        })
    }

    pub(crate) fn send_action(&mut self, env: &mut Env, receiver: MacAddress, action: &Action) {
        self.egress.send_action(env, receiver, action);
    }

    pub(crate) fn send_action_body(&mut self, env: &mut Env, receiver: MacAddress, body: Vec<u8>) {
        self.egress.send(env, action_frame(env, receiver, body));
    }

    /// Sends a routed frame that reached its retry limit on the same hop again, in its old place.
    pub(crate) fn send_again(&mut self, env: &mut Env, frame: Mpdu) {
        self.egress.send_again(env, frame);
    }

    /// Takes back the frames for a peer that does not respond.
    pub(crate) fn reclaim(&mut self, env: &Env, peer: MacAddress) -> Vec<Mpdu> {
        self.egress.reclaim(env.now(), peer)
    }

    /// Notes that a frame which came in here has been queued for its next hop.
    pub(super) fn handle_relayed(&mut self, env: &mut Env, siblings: &[&Mac], data: &MeshData<'_>) {
        // Service periods pace a sleeper's links already.
        let is_offered =
            || self.sleep.is_none() && self.peers.offers_of(data.transmitter).back_pressure;
        if data.mesh_destination != env.address()
            && (env.config().congestion_control || is_offered())
            && let Some(monitor) = &mut self.congestion
        {
            monitor.handle_relayed(env, &mut self.egress, siblings, data);
        }
    }

    /// Ends the pauses that shorter queues have made needless.
    pub(super) fn review_congestion(&mut self, env: &mut Env, siblings: &[&Mac]) {
        if let Some(monitor) = &mut self.congestion {
            monitor.review(env, &mut self.egress, siblings);
        }
    }

    pub(super) fn follow_status(&mut self, env: &mut Env, status: TxStatus) -> TxDone {
        let TxStatus {
            frame,
            outcome,
            attempts,
            ..
        } = status;
        let peer = frame.header.receiver;
        if let Some(sleep) = &mut self.sleep {
            sleep.handle_status(env, &frame.header, outcome);
        }
        let Some(frame) = self.egress.handle_status(env, frame, outcome) else {
            return TxDone::Room;
        };
        if outcome == TxOutcome::RetryLimit {
            if self.expects_failure(env, &frame)
                && self.egress.grants_retry(&frame, Failure::Expected)
            {
                self.egress.send_again(env, frame);
                return TxDone::Nothing;
            }
            self.peers.handle_failure(env, self.egress.mac(), peer);
        }
        if env.config().extensions.has(Extension::LinkQuality)
            && frame.header.carries_data()
            && (matches!(outcome, TxOutcome::RetryLimit | TxOutcome::Expired)
                || attempts > env.config().mac.short_retry_limit && !env.crowd().is_dense()
                || !env.config().mac.acknowledges() && self.link_reports.is_unchecked(peer)
                || attempts > 1 && is_far_too_slow(env, &self.egress, peer))
            && self.peers.answers_link_reports(peer)
        {
            self.link_reports.suspect(env, peer);
        }
        let is_data = frame.header.carries_data() && !self.egress.is_handshake(&frame);
        env.counters.dropped_queue_full += u64::from(outcome == TxOutcome::Dropped);
        match outcome {
            _ if !is_data && !wire::is_multihop(&frame) => TxDone::Nothing,
            TxOutcome::RetryLimit | TxOutcome::Expired => TxDone::Lost(frame, outcome),
            _ => TxDone::Room,
        }
    }

    /// Whether a live peer had a reason not to answer a frame. It may have been away scanning; and
    /// the frames that set up a reservation suffer the very interference that it is to end.
    fn expects_failure(&self, env: &Env, Mpdu { header, .. }: &Mpdu) -> bool {
        let (config, peer) = (env.config(), header.receiver);
        let has_reason = config.channel_unification || (config.mda && header.is_management());
        let is_alive = || {
            let own = config.mac.effective_beacon_interval().duration();
            let since = env.now() - self.peers.beacon_interval_of(peer).max(own) * 2;
            self.peers.aid_of(peer).is_some()
                && self
                    .mac()
                    .link(peer)
                    .is_some_and(|it| it.last_heard > since)
        };
        has_reason && is_alive() && self.egress.power_mode_of(peer) == PowerMode::Active
    }
}
