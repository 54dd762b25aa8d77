//! The files that `encode` and `replay` read: pcap, pcapng and hex. Each PSDU must be one to send.

use std::io::Cursor;
use std::time::Duration;

use softmesh_captures::frames::{Error, Frames};
use softmesh_captures::pcap::{PcapWriter, Record};
use softmesh_phy::ampdu::MAX_VHT_MPDU_LEN;
use softmesh_phy::{Bandwidth, Mcs, Rate, TxVector};

use crate::{Target, files, stations};

const RADIOTAP: [u8; 10] = [0, 0, 10, 0, 6, 0, 0, 0, 0x20, 12];
const DUMP: &str = "Frame (20 bytes):\n0000  00 00 0a 00 06 00 00 00 00 30 d4 00 00 00 02 00   ..ab\n\
                    0010  00 00 00 01\n\nDecrypted (2 bytes):\n0000  aa aa\n0x0000: d400 00\n";

pub(crate) const CAPTURE: Target = Target {
    name: "capture",
    run: |input| drop(read(input)),
    seeds,
};

fn read(input: &[u8]) -> Result<(), Error> {
    let frames = Frames::from_reader(Cursor::new(input.to_vec()), "input")?;
    let mut frames = frames.adding_fcs(input.len().is_multiple_of(2));
    while let Some(frame) = frames.read()? {
        assert!(frame.captured.rate_mbps.is_none_or(f64::is_finite));
        assert!((1..=MAX_VHT_MPDU_LEN).contains(&frame.psdu.len()));
    }
    assert!((frames.warnings().iter()).all(|why| why.starts_with("input: packet")));
    Ok(())
}

fn seeds() -> Vec<Vec<u8>> {
    let words =
        |words: &[u32]| -> Vec<u8> { words.iter().flat_map(|it| it.to_le_bytes()).collect() };
    let mut seeds = files("testvectors", ".hex");
    seeds.push(DUMP.into());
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
        vector: TxVector::new(
            Mcs::all()
                .cycle()
                .nth(psdu.len())
                .unwrap_or(Rate::Mbps6.into()),
            Bandwidth::Mhz20,
        ),
        subframe: None,
        center_mhz: Some(5180),
        fcs_ok: false,
        psdu,
    })?;
    writer.flush().map(|()| writer.into_inner())
}
