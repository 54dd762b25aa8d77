//! Turns captured packets back into the PSDUs that were on the air.

use std::collections::BTreeMap;
use std::io::Read;

use softmesh_mac::wire::{Frame, fcs};
use softmesh_phy::ampdu::MAX_VHT_MPDU_LEN;
use softmesh_phy::{MAX_PSDU_LEN, TxVector};

use super::packets::{Kind, Packet, Packets};
use super::radiotap::{Radiotap, flags};
use super::{LINKTYPE_802_11, LINKTYPE_RADIOTAP, Result};

/// Where nothing says whether frames have an FCS, this many more with a right one than without
/// show that they do, and that a wrong one is a damaged frame's.
const CONVINCING_LEAD: i64 = 4;

/// Why a packet gives no PSDU.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, thiserror::Error)]
enum Skip {
    #[error("its link type is {0}, not 802.11 (105) or radiotap (127)")]
    LinkType(u16),
    #[error("only its beginning was captured")]
    Partial,
    #[error("its radiotap header is damaged")]
    Radiotap,
    #[error("it holds no frame")]
    Empty,
    #[error("it is longer than the {0} bytes that a PSDU can have")]
    TooLong(usize),
}

/// What the capture says about a frame.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Captured {
    /// The rate in its radiotap header.
    pub rate_mbps: Option<f64>,
    /// Whether it had the short preamble of 802.11b.
    pub has_short_preamble: bool,
    /// How a frame of 802.11n or ac was sent.
    pub vector: Option<TxVector>,
    /// The number that the MPDUs of one A-MPDU share.
    pub aggregate: Option<u32>,
}

/// Gives the frames of a capture as the PSDUs that were on the air.
pub struct CaptureReader<R> {
    packets: Packets<R>,
    fcs_lead: i64,
    /// For each cause, how many packets were skipped and the number of the first.
    skipped: BTreeMap<Skip, (u64, u64)>,
}

impl<R: Read> CaptureReader<R> {
    /// Starts on a file from its first byte. [`Kind::of`] tells its format.
    pub fn new(kind: Kind, reader: R) -> Result<Self> {
        Ok(Self {
            packets: Packets::new(kind, reader)?,
            fcs_lead: 0,
            skipped: BTreeMap::new(),
        })
    }

    /// Puts the next frame into `psdu`, with the FCS that was captured or else with the right one.
    pub fn read(&mut self, psdu: &mut Vec<u8>) -> Result<Option<Captured>> {
        while let Some(packet) = self.packets.next()? {
            match restore(&packet, &mut self.fcs_lead, psdu) {
                Ok(captured) => return Ok(Some(captured)),
                Err(skip) => self.skipped.entry(skip).or_insert((0, packet.number)).0 += 1,
            }
        }
        Ok(None)
    }

    /// A sentence for each cause for which packets were left out.
    pub fn skipped(&self) -> impl Iterator<Item = String> {
        self.skipped
            .iter()
            .map(|(why, &(count, first))| match count {
                1 => format!("packet {first} was left out: {why}"),
                _ => format!(
                    "packet {first} was left out, and {} more like it: {why}",
                    count - 1
                ),
            })
    }
}

/// Puts the frame behind a radiotap header into `psdu`, as a capture would give it.
pub(crate) fn after_radiotap(data: &[u8], psdu: &mut Vec<u8>) -> Option<Captured> {
    let (radiotap, frame) = Radiotap::parse(data)?;
    restore_frame(&radiotap, frame, &mut 0, psdu).ok()
}

fn restore(packet: &Packet<'_>, fcs_lead: &mut i64, psdu: &mut Vec<u8>) -> Result<Captured, Skip> {
    let (radiotap, frame) = match packet.link_type {
        LINKTYPE_802_11 | LINKTYPE_RADIOTAP if !packet.is_whole => return Err(Skip::Partial),
        LINKTYPE_802_11 => (Radiotap::default(), packet.data),
        LINKTYPE_RADIOTAP => Radiotap::parse(packet.data).ok_or(Skip::Radiotap)?,
        other => return Err(Skip::LinkType(other as u16)),
    };
    restore_frame(&radiotap, frame, fcs_lead, psdu)
}

fn restore_frame(
    radiotap: &Radiotap,
    frame: &[u8],
    fcs_lead: &mut i64,
    psdu: &mut Vec<u8>,
) -> Result<Captured, Skip> {
    if frame.is_empty() {
        return Err(Skip::Empty);
    }
    psdu.clear();
    psdu.extend_from_slice(frame);
    let has = |flag| radiotap.flags.map(|flags| flags & flag != 0);
    if has(flags::PADDED) == Some(true) && fcs::strip(psdu).is_none() {
        remove_padding(psdu);
    }
    // Some drivers leave the FCS on and do not say so.
    let is_right = fcs::strip(psdu).is_some();
    if !is_right && !has(flags::HAS_FCS).unwrap_or(*fcs_lead >= CONVINCING_LEAD) {
        fcs::append(psdu);
    }
    *fcs_lead = (*fcs_lead + if is_right { 1 } else { -1 }).clamp(0, 8 * CONVINCING_LEAD);
    let most = radiotap.vector.map_or(MAX_PSDU_LEN, |_| MAX_VHT_MPDU_LEN);
    if psdu.len() > most {
        return Err(Skip::TooLong(most));
    }
    Ok(Captured {
        rate_mbps: radiotap
            .half_mbps
            .map(|half_mbps| f64::from(half_mbps) / 2.0),
        has_short_preamble: has(flags::SHORT_PREAMBLE) == Some(true),
        vector: radiotap.vector,
        aggregate: radiotap.aggregate,
    })
}

/// Some cards put bytes after the header, so that the body starts at a multiple of four.
fn remove_padding(psdu: &mut Vec<u8>) {
    if let Ok(Frame::Data { header, .. }) = Frame::parse(psdu) {
        let end = header.wire_len();
        psdu.drain(end..end.next_multiple_of(4).min(psdu.len()));
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const ACK: [u8; 10] = [0xd4, 0, 0, 0, 2, 0, 0, 0, 0, 1];

    fn read(file: &[u8]) -> Result<Vec<Vec<u8>>> {
        let mut reader = CaptureReader::new(Kind::of(file).unwrap_or(Kind::Pcap), file)?;
        let (mut psdu, mut psdus) = (Vec::new(), Vec::new());
        while reader.read(&mut psdu)?.is_some() {
            psdus.push(psdu.clone());
        }
        Ok(psdus)
    }

    fn with_fcs(frame: &[u8]) -> Vec<u8> {
        let mut psdu = frame.to_vec();
        fcs::append(&mut psdu);
        psdu
    }

    /// A big-endian pcapng file with one radiotap packet.
    fn pcapng(radiotap_flags: u8, frame: &[u8]) -> Vec<u8> {
        let block = |block_type: u32, words: &[u32], data: &[u8]| {
            let mut body: Vec<u8> = words.iter().flat_map(|word| word.to_be_bytes()).collect();
            body.extend(data);
            body.resize(body.len().next_multiple_of(4), 0);
            let len = (body.len() as u32 + 12).to_be_bytes();
            [&block_type.to_be_bytes()[..], &len, &body, &len].concat()
        };
        let packet = [&[0, 0, 9, 0, 2, 0, 0, 0, radiotap_flags], frame].concat();
        let len = packet.len() as u32;
        [
            block(
                0x0a0d_0d0a,
                &[0x1a2b_3c4d, 0x0001_0000, u32::MAX, u32::MAX],
                &[],
            ),
            block(1, &[LINKTYPE_RADIOTAP << 16, 0], &[]),
            block(6, &[0, 0, 0, len, len], &packet),
        ]
        .concat()
    }

    #[test]
    fn the_fcs_is_added_only_where_the_capture_has_none() {
        let damaged = [&ACK[..], b"oops"].concat();
        assert_eq!(read(&pcapng(0, &ACK)).unwrap(), [with_fcs(&ACK)]);
        assert_eq!(read(&pcapng(0, &with_fcs(&ACK))).unwrap(), [with_fcs(&ACK)]);
        assert_eq!(read(&pcapng(flags::HAS_FCS, &damaged)).unwrap(), [damaged]);
    }

    #[test]
    fn a_cards_padding_is_taken_out() {
        let mut header = [0; 26];
        header[0] = 0x88;
        let padded = pcapng(flags::PADDED, &[&header[..], b"__body"].concat());
        assert_eq!(
            read(&padded).unwrap(),
            [with_fcs(&[&header[..], b"body"].concat())]
        );
    }

    proptest! {
        #![proptest_config(softmesh_testkit::cases(2000))]
        #[test]
        fn a_damaged_capture_never_gives_an_impossible_psdu(at in 4..100usize, byte: u8, len in 60..140usize) {
            let mut file = pcapng(flags::PADDED, &ACK);
            file[at] = byte;
            file.truncate(len);
            for psdu in read(&file).unwrap_or_default() {
                prop_assert!((1..=MAX_PSDU_LEN).contains(&psdu.len()));
            }
        }
    }
}
