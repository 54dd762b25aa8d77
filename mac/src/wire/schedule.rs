//! The Schedule Report, with which a station opens each of its turns. It is a vendor-specific
//! Action No Ack frame to the broadcast address. `docs/schedule.md` lists its fields.

use std::time::Duration;

use super::{ParseError, Reader, SequenceNumber};
use crate::MacAddress;

/// The vendor-specific category, softmesh's identifier and the action's type.
const PREFIX: [u8; 5] = [127, 0x02, b'S', b'M', 3];
/// Over a century. A later time is not believed.
const MAX_TIME_US: u64 = 1 << 52;
const LATENCY_UNIT_US: u64 = 32;

/// The blocks and the cycles in a round.
pub(crate) const BLOCKS: usize = 32;
pub(crate) const CYCLES: u8 = 8;
/// The slots of a cycle that can be turns. Place 0 is the contended slot.
pub(crate) const PLACES: u8 = 12;
/// The most holders that a report names. Four bits must also say "free" and "another".
const MAX_HOLDERS: usize = 14;
const FREE: u8 = 15;

/// A bit for each block of the round.
pub(crate) type Blocks = u32;
/// An octet for each place, with a bit for each cycle of the round.
pub(crate) type Turns = u128;

/// A station's turn: one place, in some of the cycles of each round.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Turn {
    pub(crate) place: u8,
    pub(crate) cycles: u8,
}

impl Turn {
    pub(crate) const fn bits(self) -> Turns {
        (self.cycles as Turns) << (self.place * CYCLES)
    }

    /// The cycles from one of its slots to the next.
    pub(crate) fn stride(self) -> u32 {
        u32::from(CYCLES) / self.cycles.count_ones().max(1)
    }
}

/// How firmly a turn is claimed. Of two claims that overlap, the firmer stands.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Tenure {
    #[default]
    New,
    Established,
    /// No turn was free.
    Forced,
}

/// The time that a station takes for itself.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Claim {
    pub(crate) turn: Turn,
    pub(crate) tenure: Tenure,
    /// The blocks that it sends in.
    pub(crate) held: Blocks,
    /// Those that it will send in unless they are denied.
    pub(crate) bids: Blocks,
    /// How well off it is with all of these.
    pub(crate) level: u8,
}

/// The station that has a block.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Holder {
    pub(crate) level: u8,
    /// A hash of its address.
    pub(crate) tag: u8,
}

/// The time that a station and its neighbours have taken.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Occupancy {
    /// How many they are.
    pub(crate) stations: u8,
    pub(crate) turns: Turns,
    /// Only the holders with the highest levels are named on the air. The rest arrive as default.
    pub(crate) blocks: [Option<Holder>; BLOCKS],
}

/// The frames between two stations that share a sequence counter and a window: a TID, or one of
/// the two constants.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Lane(pub(crate) u8);

impl Lane {
    pub(crate) const MANAGEMENT: Self = Self(16);
    /// What a secured mesh sends in the clear.
    pub(crate) const CLEAR: Self = Self(17);
}

/// Where a lane's window starts. The token changes when its sender starts afresh.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct WindowStart {
    pub(crate) lane: Lane,
    pub(crate) token: u8,
    pub(crate) sequence: SequenceNumber,
}

/// What a report says to one neighbour.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Note {
    /// It must give up its turn, or these blocks.
    Denial { turn: bool, blocks: Blocks },
    /// It has not been heard in its latest turns.
    Unheard,
    /// No earlier frame will be sent again. It stands for ADDBA Request and BlockAckReq.
    Request(WindowStart),
    /// All earlier frames have come, and those from here on whose bit is set.
    Ack(WindowStart, Vec<u8>),
}

impl Note {
    const DENY_BLOCKS: u8 = 0;
    const DENY_TURN: u8 = 1;
    const REQUEST: u8 = 2;
    const ACK: u8 = 3;
    const UNHEARD: u8 = 4;
    /// The note is for another station than the one before it, whose address follows.
    const NEW_ADDRESS: u8 = 0x80;

    /// Its length with an address.
    pub(crate) fn wire_len(&self) -> usize {
        match self {
            Self::Unheard => 7,
            Self::Denial { .. } | Self::Request(_) => 11,
            Self::Ack(_, bitmap) => 12 + bitmap.len(),
        }
    }

    fn parse(kind: u8, reader: &mut Reader) -> Result<Self, ParseError> {
        if let Self::DENY_BLOCKS | Self::DENY_TURN = kind {
            let (turn, blocks) = (kind == Self::DENY_TURN, reader.u32()?);
            return Ok(Self::Denial { turn, blocks });
        } else if kind == Self::UNHEARD {
            return Ok(Self::Unheard);
        }
        let start = WindowStart {
            lane: Lane(reader.u8()?),
            token: reader.u8()?,
            sequence: SequenceNumber::from_control(reader.u16()?),
        };
        match kind {
            _ if start.lane > Lane::CLEAR => Err(ParseError::Invalid("lane")),
            Self::REQUEST => Ok(Self::Request(start)),
            Self::ACK => {
                let len = reader.u8()?;
                Ok(Self::Ack(start, reader.bytes(len.into())?.to_vec()))
            }
            _ => Err(ParseError::Invalid("kind of note")),
        }
    }

    fn emit(&self, address: Option<MacAddress>, out: &mut Vec<u8>) {
        let kind = match self {
            Self::Denial { turn: false, .. } => Self::DENY_BLOCKS,
            Self::Denial { turn: true, .. } => Self::DENY_TURN,
            Self::Request(_) => Self::REQUEST,
            Self::Ack(..) => Self::ACK,
            Self::Unheard => Self::UNHEARD,
        };
        out.push(kind | address.map_or(0, |_| Self::NEW_ADDRESS));
        out.extend(address.iter().flat_map(|it| it.0));
        match self {
            Self::Unheard => {}
            Self::Denial { blocks, .. } => out.extend(blocks.to_le_bytes()),
            Self::Request(start) | Self::Ack(start, _) => {
                out.extend([start.lane.0, start.token]);
                out.extend(start.sequence.control().to_le_bytes());
            }
        }
        if let Self::Ack(_, bitmap) = self {
            out.push(bitmap.len() as u8);
            out.extend(bitmap);
        }
    }
}

/// The body of a Schedule Report.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ScheduleReport {
    /// The sender's mesh time at the start of the frame.
    pub(crate) time: Duration,
    /// Its host latency. The report knows of all frames that ended so long before it.
    pub(crate) latency: Duration,
    pub(crate) claim: Claim,
    pub(crate) occupancy: Occupancy,
    /// Some notes found no room.
    pub(crate) is_partial: bool,
    pub(crate) notes: Vec<(MacAddress, Note)>,
}

impl ScheduleReport {
    /// Whether the body of an Action No Ack frame is meant to be one.
    pub fn is_in(body: &[u8]) -> bool {
        body.starts_with(&PREFIX)
    }

    /// Reads a frame's body, from its category on. Bytes after the report are ignored.
    pub fn parse(body: &[u8]) -> Result<Self, ParseError> {
        let rest = body.strip_prefix(&PREFIX);
        let reader = &mut Reader::new(rest.ok_or(ParseError::Invalid("action"))?);
        let (time_us, latency) = (reader.u64()?, reader.u16()?);
        let [flags, place, cycles, level] = reader.array()?;
        if time_us >= MAX_TIME_US {
            return Err(ParseError::Invalid("mesh time"));
        } else if !(1..PLACES).contains(&place) || cycles == 0 {
            return Err(ParseError::Invalid("turn"));
        }
        let claim = Claim {
            turn: Turn { place, cycles },
            tenure: match flags & 3 {
                0 => Tenure::New,
                1 => Tenure::Established,
                _ => Tenure::Forced,
            },
            held: reader.u32()?,
            bids: reader.u32()?,
            level,
        };
        let occupancy = Occupancy::parse(reader)?;
        let mut notes: Vec<(MacAddress, Note)> = Vec::new();
        for _ in 0..reader.u8()? {
            let kind = reader.u8()?;
            let address = match notes.last() {
                Some((address, _)) if kind & Note::NEW_ADDRESS == 0 => *address,
                _ => reader.address()?,
            };
            notes.push((address, Note::parse(kind & !Note::NEW_ADDRESS, reader)?));
        }
        Ok(Self {
            time: Duration::from_micros(time_us),
            latency: Duration::from_micros(u64::from(latency) * LATENCY_UNIT_US),
            claim,
            occupancy,
            is_partial: flags & 4 != 0,
            notes,
        })
    }

    /// The frame's body, from its category on.
    pub fn to_body(&self) -> Vec<u8> {
        let Claim { turn, level, .. } = self.claim;
        let latency = (self.latency.as_micros() as u64).div_ceil(LATENCY_UNIT_US);
        let flags = self.claim.tenure as u8 | u8::from(self.is_partial) << 2;
        let mut body = Vec::with_capacity(160);
        body.extend(PREFIX);
        body.extend((self.time.as_micros() as u64).to_le_bytes());
        body.extend((latency as u16).to_le_bytes());
        body.extend([flags, turn.place, turn.cycles, level]);
        body.extend(self.claim.held.to_le_bytes());
        body.extend(self.claim.bids.to_le_bytes());
        self.occupancy.emit(&mut body);
        body.push(self.notes.len() as u8);
        let mut previous = None;
        for &(address, ref note) in &self.notes {
            let is_new = previous.replace(address) != Some(address);
            note.emit(is_new.then_some(address), &mut body);
        }
        body
    }

    /// The sender's mesh time at the start of the frame.
    pub const fn mesh_time(&self) -> Duration {
        self.time
    }
}

impl Occupancy {
    fn parse(reader: &mut Reader) -> Result<Self, ParseError> {
        // The contended slot has no octet, and the number of stations stands in its place.
        let head: [u8; PLACES as usize] = reader.array()?;
        let mut turns = [0; size_of::<Turns>()];
        turns[1..head.len()].copy_from_slice(&head[1..]);
        let count = reader.u8()?;
        let holders = reader.bytes(2 * usize::from(count))?;
        let indices: [u8; BLOCKS / 2] = reader.array()?;
        let holder = |block: usize| {
            let index = indices[block / 2] >> (block % 2 * 4) & 0xf;
            (index != FREE).then(|| match holders.get(2 * usize::from(index)..) {
                Some(&[tag, level, ..]) => Holder { level, tag },
                _ => Holder::default(),
            })
        };
        Ok(Self {
            stations: head[0],
            turns: Turns::from_le_bytes(turns),
            blocks: std::array::from_fn(holder),
        })
    }

    fn emit(&self, out: &mut Vec<u8>) {
        out.push(self.stations);
        out.extend(&self.turns.to_le_bytes()[1..PLACES.into()]);
        let mut holders: Vec<_> = self.blocks.into_iter().flatten().collect();
        holders.sort_unstable_by(|a, b| b.cmp(a));
        holders.dedup();
        holders.truncate(MAX_HOLDERS);
        out.push(holders.len() as u8);
        out.extend(holders.iter().flat_map(|it| [it.tag, it.level]));
        let index = |holder: Option<Holder>| {
            let position = |it| holders.iter().position(|named| *named == it);
            holder.map_or(FREE, |it| position(it).unwrap_or(MAX_HOLDERS) as u8)
        };
        out.extend((self.blocks.chunks(2)).map(|pair| index(pair[0]) | index(pair[1]) << 4));
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    fn sample() -> ScheduleReport {
        let start = WindowStart {
            lane: Lane(5),
            token: 9,
            sequence: SequenceNumber::new(4000),
        };
        let (turn, blocks) = (true, 6);
        let notes = [
            (1, Note::Denial { turn, blocks }),
            (1, Note::Request(start)),
            (2, Note::Ack(start, vec![2, 1])),
            (3, Note::Unheard),
        ];
        let mut report = ScheduleReport {
            notes: notes.map(|(to, note)| (MacAddress::local(to), note)).into(),
            ..ScheduleReport::default()
        };
        (report.claim.turn.place, report.claim.turn.cycles) = (11, 0x55);
        report.occupancy.turns = report.claim.turn.bits();
        report.occupancy.blocks[31] = Some(Holder { level: 8, tag: 7 });
        report
    }

    proptest! {
        #![proptest_config(softmesh_testkit::cases(2000))]

        #[test]
        fn what_reads_as_a_report_keeps_its_claims_and_notes(
            changes in vec((any::<usize>(), any::<u8>()), 0..4),
        ) {
            let mut body = sample().to_body();
            prop_assert_eq!(ScheduleReport::parse(&body), Ok(sample()));
            for (index, byte) in changes {
                let index = index % body.len();
                body[index] = byte;
            }
            if let Ok(read) = ScheduleReport::parse(&body) {
                let again = ScheduleReport::parse(&read.to_body()).unwrap();
                prop_assert_eq!((again.claim, again.notes), (read.claim, read.notes));
            }
        }
    }
}
