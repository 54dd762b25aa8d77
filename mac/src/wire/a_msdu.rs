//! A-MSDUs: several mesh data frames for one receiver in one (802.11-2016, 9.3.2.2).
//!
//! CCMP does not cover the A-MSDU Present bit. Whoever flips it can have a packet's payload read as
//! subframes. The addresses are covered, so an A-MSDU names its transmitter as Address 3 and
//! Address 4, which no other frame does, and the two signs must agree.

use super::{Header, Mpdu, ParseError, QosControl, Reader};
use crate::MacAddress;

/// The mesh destination, the mesh source and the length.
const SUBFRAME_HEADER_LEN: usize = 14;
/// Every subframe but the last is padded to a multiple of this.
const ALIGNMENT: usize = 4;

/// One of the frames in an A-MSDU.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Subframe<'a> {
    /// The mesh destination.
    pub destination: MacAddress,
    /// The mesh source.
    pub source: MacAddress,
    /// Its Mesh Control field and its MSDU.
    pub body: &'a [u8],
}

impl<'a> Subframe<'a> {
    /// Reads the plaintext body of an A-MSDU. One fault condemns all of it.
    pub fn parse_all(body: &'a [u8]) -> Result<Vec<Self>, ParseError> {
        let (mut reader, mut subframes) = (Reader::new(body), Vec::new());
        loop {
            let (destination, source) = (reader.address()?, reader.address()?);
            let len = usize::from(u16::from_be_bytes(reader.array()?));
            subframes.push(Self {
                destination,
                source,
                body: reader.bytes(len)?,
            });
            if reader.rest().is_empty() {
                return Ok(subframes);
            }
            let read = SUBFRAME_HEADER_LEN + len;
            reader.bytes(read.next_multiple_of(ALIGNMENT) - read)?;
        }
    }
}

/// The length of an A-MSDU's body of `len` bytes, once `frame` has joined it.
pub(crate) fn len_with(len: usize, frame: &Mpdu) -> usize {
    len.next_multiple_of(ALIGNMENT) + SUBFRAME_HEADER_LEN + frame.body.len()
}

/// Whether nothing is lost if two frames for one receiver share a header.
pub(crate) fn can_join(one: &Header, other: &Header) -> bool {
    one.carries_data()
        && one.address4.is_some()
        && one.qos.is_some_and(|it| !it.is_a_msdu())
        && (one.control, one.qos) == (other.control, other.qos)
}

/// The A-MSDU of frames that [`can_join`] the one with `header`.
pub(crate) fn join<'a>(mut header: Header, frames: impl Iterator<Item = &'a Mpdu>) -> Mpdu {
    let mut body = Vec::with_capacity(softmesh_phy::MAX_PSDU_LEN);
    for frame in frames {
        body.resize(body.len().next_multiple_of(ALIGNMENT), 0);
        body.extend(frame.header.address3.0);
        body.extend(frame.header.address4.unwrap_or(header.transmitter).0);
        body.extend((frame.body.len() as u16).to_be_bytes());
        body.extend_from_slice(&frame.body);
    }
    (header.address3, header.address4) = (header.transmitter, Some(header.transmitter));
    header.qos = header.qos.map(|it| QosControl(it.0 | QosControl::A_MSDU));
    Mpdu { header, body }
}

/// Whether a frame has the addresses of an A-MSDU.
pub(crate) fn is_marked(header: &Header) -> bool {
    header.address3 == header.transmitter && header.address4 == Some(header.transmitter)
}

/// The frames in one that [`is_marked`].
pub(crate) fn split(Mpdu { header, body }: &Mpdu) -> Result<Vec<Mpdu>, ParseError> {
    if !header.qos.is_some_and(QosControl::is_a_msdu) || header.receiver.is_group() {
        return Err(ParseError::Invalid("A-MSDU header"));
    }
    let frame = |subframe: Subframe<'_>| {
        let mut header = *header;
        (header.address3, header.address4) = (subframe.destination, Some(subframe.source));
        header.qos = header.qos.map(|it| QosControl(it.0 & !QosControl::A_MSDU));
        let body = subframe.body.to_vec();
        let frame = Mpdu { header, body };
        match subframe.source.is_group() || frame.is_eapol() {
            true => Err(ParseError::Invalid("A-MSDU subframe")),
            false => Ok(frame),
        }
    };
    Subframe::parse_all(body)?.into_iter().map(frame).collect()
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::Priority;

    fn frame(destination: u32, source: u32, body: Vec<u8>) -> Mpdu {
        let [to, from, destination, source] = [1, 2, destination, source].map(MacAddress::local);
        let header = Header::mesh_data(to, from, destination, source, Priority::default());
        Mpdu { header, body }
    }

    fn joined(frames: &[Mpdu]) -> Mpdu {
        join(frames[0].header, frames.iter())
    }

    #[test]
    fn a_flipped_bit_turns_neither_kind_of_frame_into_the_other() {
        let mut a_msdu = joined(&[frame(3, 4, vec![0; 20]), frame(5, 6, vec![0; 20])]);
        let mut plain = frame(3, 4, a_msdu.body.clone());
        std::mem::swap(&mut plain.header.qos, &mut a_msdu.header.qos);
        assert!(!is_marked(&plain.header));
        assert!(is_marked(&a_msdu.header) && split(&a_msdu).is_err());
    }

    #[test]
    fn no_handshake_hides_in_one() {
        let eapol = frame(
            1,
            2,
            vec![0, 1, 0, 0, 0, 0, 0xaa, 0xaa, 3, 0, 0, 0, 0x88, 0x8e, 2],
        );
        assert!(split(&joined(&[frame(3, 4, vec![0; 20]), eapol])).is_err());
    }

    proptest! {
        #![proptest_config(softmesh_testkit::cases(300))]

        #[test]
        fn frames_come_out_as_they_went_in_or_not_at_all(
            parts in vec((3..9u32, 3..9u32, vec(any::<u8>(), 1..40)), 1..6),
        ) {
            let frames: Vec<_> = parts.into_iter().map(|it| frame(it.0, it.1, it.2)).collect();
            let mut a_msdu = joined(&frames);
            prop_assert_eq!(a_msdu.body.len(), frames.iter().fold(0, len_with));
            prop_assert_eq!(split(&a_msdu), Ok(frames));
            a_msdu.body.pop();
            prop_assert!(split(&a_msdu).is_err());
        }
    }
}
