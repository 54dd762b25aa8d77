//! What the mesh layer counts.

macro_rules! counters {
    ($($(#[$doc:meta])+ $name:ident,)+) => {
        /// What a station's mesh layer has done and dropped since it started.
        #[derive(Clone, Debug, Default, PartialEq, Eq)]
        #[non_exhaustive]
        pub struct Counters {
            $($(#[$doc])+ pub $name: u64,)+
        }

        impl Counters {
            /// Every counter with its name.
            pub fn iter(&self) -> impl Iterator<Item = (&'static str, u64)> + use<> {
                [$((stringify!($name), self.$name)),+].into_iter()
            }
        }
    };
}

counters! {
    /// MSDUs taken from the layer above.
    originated,
    /// MSDUs handed to the layer above.
    delivered,
    /// Other stations' MSDUs passed on.
    forwarded,
    /// Frames routed again because their next hop was failing or gone, or had not answered.
    rerouted,
    /// Peerings that were established.
    peerings_established,
    /// Established peerings that ended.
    peerings_lost,
    /// Frames sent to learn whether a silent peer is still there.
    probes_sent,
    /// Path requests that this station originated.
    requests_originated,
    /// Other stations' path requests passed on.
    requests_forwarded,
    /// Path replies, originated or passed on.
    replies_sent,
    /// Path errors, originated or passed on.
    errors_sent,
    /// Paths in use that a broken link or a path error took away.
    paths_lost,
    /// Path discoveries that got no reply.
    discoveries_failed,
    /// RANNs and GANNs, originated or passed on.
    announcements_sent,
    /// Proxy updates, counting repeats.
    proxy_updates_sent,
    /// Proxy updates that were given up.
    proxy_updates_unconfirmed,
    /// Times that this station moved its beacon out of another's way.
    tbtt_adjustments,
    /// Visits to other channels.
    channels_scanned,
    /// Moves to another channel.
    channel_switches,
    /// Reservations set up or changed, as owner or responder.
    reservations_made,
    /// Setup Requests that this station rejected.
    reservations_refused,
    /// Reservations that ended.
    reservations_ended,
    /// Links that MSA secured with a 4-way handshake.
    four_way_handshakes,
    /// Links that MSA secured with an Abbreviated Handshake.
    abbreviated_handshakes,
    /// Messages of MSA and AMPE that were not authentic, not fresh or not awaited.
    dropped_handshake,
    /// Congestion Control Notifications sent, to begin a pause or to end one.
    congestion_notifications,
    /// Pauses that congested peers asked for.
    congestion_pauses,
    /// SAE exchanges that either end began.
    sae_started,
    /// Those that gave a key.
    sae_accepted,
    /// Those that timed out, or made room for another.
    sae_failed,
    /// SAE Confirms that did not verify, as with another password.
    sae_bad_confirms,
    /// SAE Commits that lacked an anti-clogging token.
    sae_tokens_demanded,
    /// SAE frames that were repeats, were out of place, or were more than a flood is allowed.
    sae_dropped,
    /// Times that SAE's group keys were replaced.
    group_keys_renewed,
    /// Frames that could not be parsed.
    dropped_malformed,
    /// Data and path selection frames from a station that is not a peer.
    dropped_not_peer,
    /// Beacons under the address of a peer that signs its own, without a right and new MIC.
    dropped_forged,
    /// MSDUs that had been here before.
    dropped_duplicate,
    /// MSDUs whose TTL ran out.
    dropped_ttl,
    /// MSDUs for a destination to which there is no path.
    dropped_no_path,
    /// MSDUs that met a full queue.
    dropped_queue_full,
    /// MSDUs that the MAC gave up on.
    dropped_by_link,
    /// Management frames that met a full queue.
    dropped_management,
    /// Path requests and announcements from a peer that brought in too many.
    dropped_flood,
    /// Neighbours, paths and discoveries that a full table had no room for.
    dropped_table_full,
    /// Deliveries and events that the driver did not collect in time.
    dropped_output,
}
