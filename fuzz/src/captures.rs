//! The files that `encode` and `replay` read: pcap, pcapng and hex. Each PSDU must be one to send.

use std::io::Cursor;
use std::time::Duration;

use anyhow::Result;
use softmesh_captures::pcap::{CaptureReader, Kind, PcapWriter, Record};
use softmesh_phy::{Bandwidth, MAX_PSDU_LEN, Rate};

use crate::hex::HexLines;
use crate::{Target, files, stations};

const RADIOTAP: [u8; 10] = [0, 0, 10, 0, 6, 0, 0, 0, 0x20, 12];

pub(crate) const CAPTURE: Target = Target {
    name: "capture",
    run: |input| drop(read(input)),
    seeds,
};

fn read(input: &[u8]) -> Result<()> {
    let check = |psdu: &[u8]| assert!((1..=MAX_PSDU_LEN).contains(&psdu.len()));
    let mut psdu = Vec::new();
    if let Some(kind) = Kind::of(input) {
        let mut capture = CaptureReader::new(kind, input)?;
        while let Some(captured) = capture.read(&mut psdu)? {
            assert!(captured.rate_mbps.is_none_or(f64::is_finite));
            check(&psdu);
        }
        assert!(capture.skipped().all(|why| why.starts_with("packet")));
    } else {
        let mut lines = HexLines::new(Cursor::new(input.to_vec()))?;
        while lines.next(&mut psdu)? {
            check(&psdu);
        }
    }
    Ok(())
}

fn seeds() -> Vec<Vec<u8>> {
    let words =
        |words: &[u32]| -> Vec<u8> { words.iter().flat_map(|it| it.to_le_bytes()).collect() };
    let mut seeds = files("testvectors", ".hex");
    for frame in stations::frames().iter().step_by(8) {
        let mut packet = [&RADIOTAP[..], frame].concat();
        let len = packet.len() as u32;
        packet.resize(packet.len().next_multiple_of(4), 0);
        let block = 32 + packet.len() as u32;
        let section = words(&[0x0a0d_0d0a, 28, 0x1a2b_3c4d, 1, u32::MAX, u32::MAX, 28]);
        let interface = words(&[1, 20, 127, 0, 20]);
        let head = words(&[6, block, 0, 0, 0, len, len]);
        seeds.extend(pcap(frame));
        seeds.push([section, interface, head, packet, words(&[block])].concat());
    }
    seeds
}

fn pcap(psdu: &[u8]) -> std::io::Result<Vec<u8>> {
    let mut writer = PcapWriter::new(Vec::new())?;
    writer.write(&Record {
        start: Duration::ZERO,
        rate: Rate::Mbps6,
        bandwidth: Bandwidth::Mhz20,
        center_mhz: Some(5180),
        fcs_ok: false,
        psdu,
    })?;
    writer.flush().map(|()| writer.into_inner())
}
