//! The frames of MDA, which the published standard calls MCCA.

use softmesh_mac::wire::{Elements, ParseError, Reader, write_element};
use softmesh_mac::{MacAddress, Priority};

use super::field::{Field, ReadFields, U24, put};
use super::id;
use super::vendor::ElementType;

pub(super) const SETUP_REQUEST: u8 = 4;
const SETUP_REPLY: u8 = 5;
const ADVERTISEMENT_REQUEST: u8 = 6;
const ADVERTISEMENT: u8 = 7;
pub(super) const TEARDOWN: u8 = 8;

/// The MCCAOP Reservation field: periods that recur in every DTIM interval.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Reservation {
    /// The length of each period, in units of 32 us.
    pub duration: u8,
    /// How many there are in an interval.
    pub periodicity: u8,
    /// From the start of the interval to that of the first: 24 bits, in the same unit.
    pub offset: u32,
}

impl Field for Reservation {
    fn read(reader: &mut Reader<'_>) -> Result<Self, ParseError> {
        Ok(Self {
            duration: reader.read()?,
            periodicity: reader.read()?,
            offset: reader.read::<U24>()?.0,
        })
    }

    fn write(&self, out: &mut Vec<u8>) {
        put!(out; self.duration, self.periodicity, U24(self.offset));
    }
}

/// The traffic that a reservation is for, so that the next hop can reserve in turn.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stream {
    /// Where its mesh path begins.
    pub source: MacAddress,
    /// Where it ends.
    pub destination: MacAddress,
    /// A priority of its access category.
    pub priority: Priority,
    /// The longest payload.
    pub bytes: u16,
    /// The mean time between two packets.
    pub interval_us: u32,
}

impl Field for Stream {
    fn read(reader: &mut Reader<'_>) -> Result<Self, ParseError> {
        Ok(Self {
            source: reader.read()?,
            destination: reader.read()?,
            priority: Priority::new(reader.read()?).ok_or(ParseError::Invalid("priority"))?,
            bytes: reader.read()?,
            interval_us: reader.read()?,
        })
    }

    fn write(&self, out: &mut Vec<u8>) {
        put!(out; self.source, self.destination, self.priority.get(), self.bytes, self.interval_us);
    }
}

/// The answer to a Setup Request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ReplyCode(pub u8);

impl ReplyCode {
    /// The reservation stands.
    pub const ACCEPT: Self = Self(0);
    /// It overlaps another.
    pub const CONFLICT: Self = Self(1);
    /// It would take an access fraction beyond its limit.
    pub const FRACTION_LIMIT: Self = Self(2);
    /// The responder can track no more reservations.
    pub const TRACK_LIMIT: Self = Self(3);
}

/// An MCCAOP Advertisement Overview with all its MCCAOP Advertisement elements.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct MdaAdvertisement {
    /// Counts the changes.
    pub sequence: u8,
    /// Whether the sender takes further reservations.
    pub accepts: bool,
    /// The share of time that is reserved in its neighbourhood, in 255ths.
    pub access_fraction: u8,
    /// The most that it allows that to be.
    pub limit: u8,
    /// The reservations in which it sends or receives.
    pub tx_rx: Vec<Reservation>,
    /// The times of beacons that it needs to hear.
    pub broadcast: Vec<Reservation>,
    /// Its neighbours' reservations.
    pub interfering: Vec<Reservation>,
}

impl MdaAdvertisement {
    const PER_ELEMENT: usize = 50;
    const MAX_ELEMENTS: usize = 16;
    /// The bit of the first report in an element's information octet.
    const FIRST_REPORT: u8 = 1 << 4;

    /// `None` unless the frame has the overview and every element that it lists.
    pub(super) fn parse(elements: &Elements<'_>) -> Result<Option<Self>, ParseError> {
        let Some([sequence, flags, access_fraction, limit, low, high]) =
            <[u8; 6]>::find(elements, id::MCCAOP_OVERVIEW)?
        else {
            return Ok(None);
        };
        let mut missing = u16::from_le_bytes([low, high]);
        let mut reports: [Vec<Reservation>; 3] = Default::default();
        for element in elements
            .clone()
            .flatten()
            .filter(|it| it.id == id::MCCAOP_ADVERTISEMENT)
        {
            let mut reader = Reader::new(element.body);
            let [its_sequence, information] = reader.array()?;
            let bit = 1 << (information & 0xf);
            if its_sequence != sequence || missing & bit == 0 {
                continue;
            }
            missing &= !bit;
            for (index, report) in reports.iter_mut().enumerate() {
                if information & Self::FIRST_REPORT << index != 0 {
                    report.extend(reader.read::<Vec<Reservation>>()?);
                }
            }
        }
        let [tx_rx, broadcast, interfering] = reports;
        let accepts = flags & 1 == 1;
        Ok((missing == 0).then_some(Self {
            sequence,
            accepts,
            access_fraction,
            limit,
            tx_rx,
            broadcast,
            interfering,
        }))
    }

    pub(super) fn emit(&self, out: &mut Vec<u8>) {
        let reports = [&self.tx_rx, &self.broadcast, &self.interfering]
            .into_iter()
            .enumerate();
        let parts = reports.flat_map(|(kind, report)| {
            report
                .chunks(Self::PER_ELEMENT)
                .map(move |part| (kind, part))
        });
        let parts: Vec<_> = parts.take(Self::MAX_ELEMENTS).collect();
        write_element(out, id::MCCAOP_OVERVIEW, |body| {
            let bitmap = ((1u32 << parts.len()) - 1) as u16;
            put!(body; self.sequence, u8::from(self.accepts), self.access_fraction, self.limit, bitmap);
        });
        for (index, (kind, part)) in parts.into_iter().enumerate() {
            write_element(out, id::MCCAOP_ADVERTISEMENT, |body| {
                put!(body; self.sequence, index as u8 | Self::FIRST_REPORT << kind, part.to_vec());
            });
        }
    }
}

/// An MCCA action frame.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum MdaAction {
    /// The sender wants to own a reservation, or to change the one with this ID.
    SetupRequest {
        /// Its number among the sender's reservations.
        id: u8,
        /// The times.
        reservation: Reservation,
        /// The traffic, which only softmesh stations name.
        stream: Option<Stream>,
    },
    /// The answer.
    SetupReply {
        /// The ID in the request.
        id: u8,
        /// Whether it is accepted, or why not.
        code: ReplyCode,
        /// Times that the responder would accept instead.
        alternative: Option<Reservation>,
    },
    /// The sender asks for an advertisement.
    AdvertisementRequest,
    /// What is reserved around the sender.
    Advertisement(MdaAdvertisement),
    /// A reservation has ended.
    Teardown {
        /// Its ID, or [`Self::ALL`].
        id: u8,
        /// Its owner, unless that is the sender.
        owner: Option<MacAddress>,
    },
}

impl MdaAction {
    /// The ID that stands for all reservations of an owner.
    pub const ALL: u8 = 255;

    /// `None` for an advertisement that lacks a part.
    pub(super) fn parse(action: u8, elements: &Elements<'_>) -> Result<Option<Self>, ParseError> {
        let body = |id| {
            elements
                .get(id)
                .map(Reader::new)
                .ok_or(ParseError::Invalid("MCCA action"))
        };
        Ok(Some(match action {
            SETUP_REQUEST => {
                let mut reader = body(id::MCCAOP_SETUP_REQUEST)?;
                let stream = ElementType::Stream.read(elements)?;
                Self::SetupRequest {
                    id: reader.read()?,
                    reservation: reader.read()?,
                    stream,
                }
            }
            SETUP_REPLY => {
                let mut reader = body(id::MCCAOP_SETUP_REPLY)?;
                Self::SetupReply {
                    id: reader.read()?,
                    code: ReplyCode(reader.read()?),
                    alternative: reader.read()?,
                }
            }
            ADVERTISEMENT_REQUEST => Self::AdvertisementRequest,
            ADVERTISEMENT => return Ok(MdaAdvertisement::parse(elements)?.map(Self::Advertisement)),
            _ => {
                let mut reader = body(id::MCCAOP_TEARDOWN)?;
                Self::Teardown {
                    id: reader.read()?,
                    owner: reader.read()?,
                }
            }
        }))
    }

    /// Appends the action code and the elements.
    pub(super) fn emit(&self, out: &mut Vec<u8>) {
        match *self {
            Self::SetupRequest {
                id,
                reservation,
                stream,
            } => {
                put!(out; SETUP_REQUEST);
                write_element(
                    out,
                    id::MCCAOP_SETUP_REQUEST,
                    |body| put!(body; id, reservation),
                );
                ElementType::Stream.write_if(stream, out);
            }
            Self::SetupReply {
                id,
                code,
                alternative,
            } => {
                put!(out; SETUP_REPLY);
                write_element(
                    out,
                    id::MCCAOP_SETUP_REPLY,
                    |body| put!(body; id, code.0, alternative),
                );
            }
            Self::AdvertisementRequest => put!(out; ADVERTISEMENT_REQUEST),
            Self::Advertisement(ref advertisement) => {
                put!(out; ADVERTISEMENT);
                advertisement.emit(out);
            }
            Self::Teardown { id, owner } => {
                put!(out; TEARDOWN);
                write_element(out, id::MCCAOP_TEARDOWN, |body| put!(body; id, owner));
            }
        }
    }
}
