//! Every protocol timer, scaled to the MAC's timing.

use std::time::Duration;

use softmesh_mac::{Backoff, Timing, Tu};

use crate::StationConfig;

/// The protocol timers of a station.
///
/// Each is a fixed part, plus a multiple of the time that one hop takes. That is about a
/// millisecond under standard timing, and seconds under stretched timing on a slow host.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Timeouts {
    /// One management frame over one hop.
    pub hop: Duration,
    /// How long a frame may wait for a sleeping next hop: a DTIM interval if this station or one of
    /// its peers sleeps, and else zero.
    pub sleep: Duration,
    /// dot11MeshRetryTimeout.
    pub(crate) peering_retry: Duration,
    /// dot11MeshHoldingTimeout.
    pub(crate) peering_holding: Duration,
    /// dot11MeshConfirmTimeout. It outlasts several repeats of the neighbour's Open.
    pub(crate) peering_confirm: Duration,
    /// Between two probes of a silent peer.
    pub(crate) probe_interval: Duration,
    /// How long an authenticator waits for a supplicant's answer.
    pub(crate) handshake: Duration,
    /// dot11MeshKHHandshakeTimeout.
    pub(crate) key_holder_handshake: Duration,
    /// dot11MeshKeyTransportTimeout.
    pub(crate) key_transport: Duration,
    /// Between two checks that the key distributor is still there.
    pub(crate) key_holder_probe: Duration,
    /// How long the authentication server may take over one EAP packet.
    pub(crate) eap_server: Duration,
    /// dot11MeshHWMPactivePathTimeout.
    pub path_lifetime: Duration,
    /// dot11MeshHWMPpreqMinInterval and dot11MeshHWMPperrMinInterval.
    pub element_interval: Duration,
    /// Between the announcements of a root or a gate.
    pub announcement_interval: Duration,
    /// How long a target waits for better copies of a request before it moves a path.
    pub reply_delay: Duration,
    /// The least time between two discoveries of a way around the same next hop.
    pub discovery_interval: Duration,
    /// No copy of an HWMP element is still on its way after this long.
    pub element_lifetime: Duration,
    /// No copy of an MSDU is still on its way after this long.
    pub(crate) msdu_lifetime: Duration,
    /// From the announcement of a channel switch to the switch. Sleepers get it within a DTIM.
    pub(crate) channel_switch: Duration,
    /// How long to wait for an MDA Setup Reply.
    pub(crate) reservation_reply: Duration,
    /// How long after a peer's TBTT a sleeper waits for the beacon.
    pub(crate) beacon_wait: Duration,
    /// A sleeper takes a service period for ended when nothing has come for this long.
    pub(crate) service_period: Duration,
    /// The longest pause that one Congestion Notification brings about.
    pub(crate) congestion: Duration,
}

impl Timeouts {
    pub(crate) fn new(
        StationConfig {
            mac,
            paths,
            handshakes,
            ..
        }: &StationConfig,
        has_sleepers: bool,
        turn_interval: Duration,
    ) -> Self {
        // In a crowd, turns come less often than the MAC's settings alone would say.
        let hop = mac.exchange_time().max(turn_interval * 2);
        let sleep = mac.dtim_interval().duration() * u32::from(has_sleepers);
        let scaled = |fixed_tu, hops| Tu(fixed_tu).duration() + hop * hops;
        // Under stretched timing the MAC keeps data four times as long.
        let msdu_hops = if mac.timing == Timing::Stretched {
            256
        } else {
            64
        };
        Self {
            hop,
            sleep,
            peering_retry: handshakes.retry_timeout.unwrap_or(scaled(100, 2)),
            peering_holding: handshakes.holding_timeout.unwrap_or(scaled(100, 2)),
            peering_confirm: handshakes.confirm_timeout.unwrap_or(scaled(500, 10)),
            probe_interval: scaled(50, 1),
            handshake: scaled(40, 3),
            key_holder_handshake: handshakes.key_holder_timeout.unwrap_or(scaled(80, 12)),
            key_transport: handshakes.key_transport_timeout.unwrap_or(scaled(80, 12)),
            key_holder_probe: scaled(30_000, 512),
            eap_server: scaled(15_000, 256),
            path_lifetime: paths
                .lifetime
                .map_or(scaled(4968, 32) + sleep * 32, Tu::duration),
            element_interval: paths
                .element_interval
                .map_or(scaled(10, 0) + hop / 8, Tu::duration),
            announcement_interval: paths
                .announcement_interval
                .map_or(scaled(1985, 16), Tu::duration),
            reply_delay: scaled(12, 1),
            discovery_interval: scaled(1000, 8),
            element_lifetime: scaled(2000, 16) + sleep * 16,
            // A copy can be held for 24 DTIM intervals at each of several hops.
            msdu_lifetime: scaled(5000, msdu_hops) + sleep * 128,
            channel_switch: scaled(255, 32) + mac.dtim_interval().duration() * 3,
            reservation_reply: scaled(40, 4),
            beacon_wait: scaled(4, 1),
            service_period: scaled(30, 3),
            congestion: scaled(250, 16),
        }
    }

    /// How long to wait for a reply to the request number `attempt` (from 0), for a target that
    /// was last `hops` away. The fixed part doubles, up to a limit (11A.8.4.6).
    pub fn reply_timeout(&self, attempt: u8, hops: Option<u8>) -> Duration {
        let (fixed, hops) = match hops.map(u32::from) {
            Some(hops) => (Tu(8 * (hops + 3)), hops + 1),
            None => (Tu(100), 4),
        };
        Backoff::up_to(fixed.duration(), Tu(800).duration()).delay(attempt.into()) + self.hop * hops
    }
}
