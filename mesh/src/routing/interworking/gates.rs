//! The known gates (D7.03 11C.10.2).

use std::collections::BTreeMap;
use std::time::Duration;

use softmesh_mac::{Instant, MacAddress};

use crate::StationEvent;
use crate::env::Env;
use crate::wire::SequenceNumber;

/// The most gates known. Only one that has expired, or was heard just once, makes room for another.
pub(in crate::routing) const MAX_GATES: usize = 64;
/// A gate is forgotten when this many of its announcements are missing.
const MISSED_ANNOUNCEMENTS: u32 = 4;

/// Another station that has announced itself as a gate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct GateInfo {
    /// The gate.
    pub address: MacAddress,
    /// How far its latest announcement has travelled.
    pub hops: u8,
    /// When it is forgotten, unless it is heard again.
    pub expires: Instant,
}

#[derive(Debug)]
struct Gate {
    info: GateInfo,
    is_repeated: bool,
    /// Its latest GANN, and when that came. A gate that is a root sends none.
    announced: Option<(SequenceNumber, Instant)>,
}

/// What an announcement meant for the table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::routing) enum GateNews {
    New,
    Known,
    TableFull,
}

/// The other gates, by address.
#[derive(Debug, Default)]
pub(crate) struct Gates {
    known: BTreeMap<MacAddress, Gate>,
    last_expiry: Instant,
}

impl Gates {
    pub(crate) fn iter(&self, now: Instant) -> impl Iterator<Item = GateInfo> {
        let gates = self.known.values().map(|gate| gate.info);
        gates.filter(move |gate| now < gate.expires)
    }

    pub(in crate::routing) fn any(&self, now: Instant) -> bool {
        now < self.last_expiry
    }

    pub(super) const fn last_expiry(&self) -> Instant {
        self.last_expiry
    }

    /// Notes that `address` is a gate and will say so again after `interval`.
    pub(in crate::routing) fn learn(
        &mut self,
        env: &mut Env,
        address: MacAddress,
        hops: u8,
        interval: Duration,
    ) -> GateNews {
        let (now, known) = (env.now(), &mut self.known);
        if known.len() >= MAX_GATES && !known.contains_key(&address) {
            env.counters.dropped_table_full += 1;
            let spare = known
                .values()
                .filter(|it| !it.is_repeated || it.info.expires <= now);
            match spare.map(|it| (it.info.expires, it.info.address)).min() {
                Some((_, spare)) => known.remove(&spare),
                None => return GateNews::TableFull,
            };
        }
        let interval = interval.clamp(Duration::from_secs(1), Duration::from_secs(900));
        let info = GateInfo {
            address,
            hops,
            expires: now + interval * MISSED_ANNOUNCEMENTS,
        };
        let news = match known.get_mut(&address).filter(|it| now < it.info.expires) {
            Some(gate) => {
                (gate.info, gate.is_repeated) = (info, true);
                GateNews::Known
            }
            None => {
                let gate = Gate {
                    info,
                    is_repeated: false,
                    announced: None,
                };
                known.insert(address, gate);
                env.report(StationEvent::GateFound { gate: address });
                GateNews::New
            }
        };
        self.last_expiry = (known.values().map(|it| it.info.expires)).fold(now, Instant::max);
        news
    }

    /// The sequence number of the latest GANN of `gate`, and when that came.
    pub(in crate::routing) fn latest_gann(
        &self,
        gate: MacAddress,
    ) -> Option<(SequenceNumber, Instant)> {
        self.known.get(&gate)?.announced
    }

    pub(in crate::routing) fn note_gann(
        &mut self,
        now: Instant,
        gate: MacAddress,
        sequence: SequenceNumber,
    ) {
        if let Some(known) = self.known.get_mut(&gate) {
            known.announced = Some((sequence, now));
        }
    }
}
