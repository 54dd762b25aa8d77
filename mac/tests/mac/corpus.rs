//! Frames that others sent, read as tshark reads them.

use std::fs::{self, File};
use std::path::Path;

use pcap_file::pcap::PcapReader;
use pcap_file::pcapng::{Block, PcapNgReader};
use softmesh_mac::wire::{BeaconFields, Frame, FrameKind, ManagementSubtype, fcs};
use softmesh_testkit::{corpus, tshark};

use crate::wire::emit;

/// The packets of a capture, without their radiotap headers.
pub(crate) fn packets(path: &Path) -> Vec<Vec<u8>> {
    let mut packets = Vec::new();
    let mut add = |data: &[u8]| {
        let radiotap_len = usize::from(u16::from_le_bytes([data[2], data[3]]));
        packets.push(data[radiotap_len..].to_vec());
    };
    let file = File::open(path).unwrap();
    if path.extension().unwrap() == "pcap" {
        let mut reader = PcapReader::new(file).unwrap();
        while let Some(packet) = reader.next_raw_packet() {
            add(&packet.unwrap().data);
        }
    } else {
        let mut reader = PcapNgReader::new(file).unwrap();
        while let Some(block) = reader.next_block() {
            if let Block::EnhancedPacket(packet) = block.unwrap() {
                add(&packet.data);
            }
        }
    }
    packets
}

const FIELDS: [&str; 6] = ["ra", "ta", "seq", "frag", "qos.tid", "fixed.timestamp"];

/// What we make of `FIELDS`, written as tshark writes them.
fn fields(frame: &Frame) -> String {
    let mut fields = FIELDS.map(|_| None);
    fields[0] = Some(frame.receiver().to_string());
    fields[1] = frame.transmitter().map(|address| address.to_string());
    if let Frame::Management { header, body } | Frame::Data { header, body } = frame {
        fields[2] = Some(header.sequence.to_string());
        fields[3] = Some(header.fragment.to_string());
        fields[4] = header.qos.map(|qos| qos.tid().to_string());
        if let FrameKind::Management(ManagementSubtype::Beacon | ManagementSubtype::ProbeResponse) =
            header.kind()
        {
            let (fixed, mut elements) = BeaconFields::parse(body).unwrap();
            assert!(elements.all(|element| element.is_ok()));
            fields[5] = Some(fixed.timestamp_us.to_string());
        }
    }
    fields.map(Option::unwrap_or_default).join("\t")
}

#[test]
fn every_captured_frame_is_read_as_tshark_reads_it() {
    let Some(corpus) = corpus() else { return };
    for name in [
        "linux/open-3node.pcap",
        "linux/open-ps-csa.pcap",
        "linux/sae-nopmf.pcap",
        "linux/sae-pmf.pcap",
        "tcpdump/ieee802.11_meshid.pcap",
        "wireshark/wpa-Induction.pcap",
        "wireshark/wpa-test-decode-mgmt.pcap",
        "wireshark/wpa2-psk-mfp.pcapng",
        "wireshark/wpa3-sae.pcapng",
    ] {
        let Some(mut tshark) = tshark() else { return };
        let path = corpus.join("frames").join(name);
        tshark
            .arg("-r")
            .arg(&path)
            .args(["-Tfields", "-eradiotap.flags.fcs"]);
        let output = tshark
            .args(FIELDS.map(|it| format!("-ewlan.{it}")))
            .output()
            .unwrap();
        let (lines, packets) = (String::from_utf8(output.stdout).unwrap(), packets(&path));
        assert_eq!(lines.lines().count(), packets.len(), "{name}");
        let mut read = 0;
        for (line, packet) in lines.lines().zip(&packets) {
            let (has_fcs, expected) = line.split_once('\t').unwrap();
            let bytes = match has_fcs {
                "1" | "True" => fcs::strip(packet),
                _ => Some(&packet[..]),
            };
            let Some(bytes) = bytes else { continue };
            let frame = Frame::parse(bytes).unwrap();
            assert_eq!(fields(&frame), expected, "{name}");
            assert_eq!(fcs::strip(&emit(&frame)), Some(bytes), "{name}");
            read += 1;
        }
        // One capture holds a few frames that were damaged on the air.
        assert!(
            read * 100 >= packets.len() * 98 && read > 0,
            "{name}: {read}"
        );
    }
}

#[test]
fn every_frame_of_the_recordings_is_read_and_written_back_unchanged() {
    let Some(corpus) = corpus() else { return };
    let mut read = 0;
    for folder in ["openofdm-conducted", "ziria-bladerf"] {
        for entry in fs::read_dir(corpus.join("iq").join(folder)).unwrap() {
            let path = entry.unwrap().path();
            if path.extension().is_some_and(|ending| ending == "frames") {
                for line in fs::read_to_string(path).unwrap().lines() {
                    let psdu = hex::decode(line).unwrap();
                    let mut bytes = fcs::strip(&psdu).unwrap().to_vec();
                    let written = emit(&Frame::parse(&bytes).unwrap());
                    // A BlockAck's Ack Policy bit means nothing in an immediate agreement.
                    if bytes[0] == 0x94 {
                        bytes[16] &= !1;
                    }
                    assert_eq!(fcs::strip(&written), Some(&bytes[..]), "{line}");
                    read += 1;
                }
            }
        }
    }
    assert_eq!(read, 229 + 4);
}
