//! What the MAC counts.

macro_rules! counters {
    ($($(#[$doc:meta])+ $name:ident,)+) => {
        /// Counts since the MAC started.
        #[derive(Clone, Debug, Default, PartialEq, Eq)]
        #[non_exhaustive]
        pub struct MacCounters {
            $($(#[$doc])+ pub $name: u64,)+
        }

        impl MacCounters {
            /// Every counter with its name.
            pub fn iter(&self) -> impl Iterator<Item = (&'static str, u64)> {
                [$((stringify!($name), self.$name)),+].into_iter()
            }
        }
    };
}

counters! {
    /// Frames of every kind handed to the PHY.
    transmissions,
    /// Beacons sent.
    beacons,
    /// Beacons that did not get the medium in time.
    beacons_missed,
    /// Data and management frames, or fragments, that were sent again.
    retransmissions,
    /// Further rounds of attempts that frames were given at their retry limit.
    extra_rounds,
    /// Frames that their receiver acknowledged.
    acknowledged,
    /// Frames given up at their retry limit.
    retry_limit_drops,
    /// Frames given up at the end of their lifetime.
    lifetime_drops,
    /// Frames refused by a full queue, or dropped by the queue discipline.
    queue_drops,
    /// Frames that were still queued when their receiver was forgotten.
    forgotten_drops,
    /// ACKs that did not come.
    ack_timeouts,
    /// CTS frames that did not come.
    cts_timeouts,
    /// BlockAck frames that did not come.
    block_ack_timeouts,
    /// Control responses that came when none was awaited: the sign of more latency than the timing allows.
    late_answers,
    /// Control responses left unsent because the transmitter was already committed.
    answers_skipped,
    /// Times that an access category lost the medium to a more urgent one of this station.
    internal_collisions,
    /// Block Ack agreements set up, in either role.
    agreements,
    /// Frames of every kind heard with a good FCS, whoever they were for.
    receptions,
    /// Frames that began but gave no PSDU, or a bad FCS.
    receive_errors,
    /// Frames with a good FCS that could not be read.
    malformed,
    /// Frames received a second time.
    duplicates,
    /// Fragments that never became a whole frame.
    fragment_drops,
    /// Frames that asked for a Block Ack without an agreement.
    no_agreement_drops,
    /// Frames not sent because they must be protected and their receiver has no key.
    no_key_drops,
    /// Frames that came in the clear and should not have.
    unprotected_drops,
    /// Protected frames from a station that has no such key here.
    unknown_key_drops,
    /// Protected frames with a wrong MIC: forged, altered, or under another key.
    mic_failures,
    /// Protected frames with an old packet number, retransmissions apart.
    replays,
    /// Neighbours forgotten to make room for another.
    neighbor_evictions,
    /// Schedule Reports sent.
    schedule_reports,
    /// A-MSDUs sent, retransmissions apart.
    a_msdus,
}
