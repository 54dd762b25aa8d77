//! What a chain of three puts on the air, as tshark and `decode` see it.

use std::time::Duration;

use pcap_file::pcap::PcapReader;
use serde_json::json;
use softmesh_mac::MacAddress;
use softmesh_mac::wire::{Frame, FrameKind, ManagementSubtype, fcs};
use softmesh_mesh::wire::{Action, HwmpElement, MeshData, PeeringKind};

use crate::sim::{CHAIN, lab};

struct Captured {
    start: Duration,
    mbps: u32,
    psdu: Vec<u8>,
}

impl Captured {
    fn all(pcap: &[u8]) -> Vec<Self> {
        let mut reader = PcapReader::new(pcap).unwrap();
        let mut frames = Vec::new();
        while let Some(packet) = reader.next_packet() {
            let packet = packet.unwrap();
            // Radiotap's Rate follows its header, TSFT and Flags.
            let (radiotap, psdu) = packet.data.split_at(packet.data[2].into());
            let mbps = u32::from(radiotap[17]) / 2;
            frames.push(Self {
                start: packet.timestamp,
                mbps,
                psdu: psdu.to_vec(),
            });
        }
        frames
    }

    fn frame(&self) -> Frame<'_> {
        Frame::parse(fcs::strip(&self.psdu).unwrap()).unwrap()
    }

    /// By the standard's formula, without the signal extension.
    fn end(&self) -> Duration {
        let symbols = (22 + 8 * self.psdu.len() as u64).div_ceil(4 * u64::from(self.mbps));
        self.start + Duration::from_micros(20 + 4 * symbols)
    }
}

#[test]
fn a_chain_delivers_through_its_middle_with_acks_one_sifs_later() {
    for (channel, extension_us, sifs_us) in [("36", 0, 16), ("6", 6, 10)] {
        let lab = lab(&CHAIN.replace("36", channel));
        let flow = &lab.run("sim lab.toml --json --pcap air.pcap").ok().frames()[0]["flows"][0];
        assert!(
            flow["sent"] == 200 && flow["delivered"].as_u64().unwrap() >= 198,
            "{flow}"
        );
        assert!(flow["duplicates"] == 0 && flow["corrupted"] == 0, "{flow}");
        assert_eq!(flow["path"], json!(["a", "b", "c"]));

        let frames = Captured::all(&lab.read("air.pcap"));
        let is_data = |it: &&Captured| matches!(it.frame(), Frame::Data { .. });
        assert!(frames.iter().filter(is_data).all(|data| data.mbps == 54));
        let acks: Vec<_> = frames.iter().filter(|it| it.psdu.len() == 14).collect();
        assert!(acks.len() >= 2 * 198);
        for ack in acks {
            let sender = Some(ack.frame().receiver());
            let earlier = frames.iter().take_while(|it| it.start < ack.start);
            let cause = earlier
                .filter(|it| it.frame().transmitter() == sender)
                .last();
            let gap = ack.start - cause.unwrap().end();
            assert_eq!(gap, Duration::from_micros(extension_us + sifs_us));
        }
    }
}

#[test]
fn the_same_seed_gives_the_same_capture() {
    let lab = lab(CHAIN);
    let capture = |arguments: &str| {
        lab.run(&format!("sim lab.toml --pcap air.pcap {arguments}"))
            .ok();
        lab.read("air.pcap")
    };
    let first = capture("--seed 5");
    assert!(first == capture("--seed 5 --iq b=/dev/null"));
    assert!(first != capture("--seed 6"));
}

/// What our parsers read in a frame, under tshark's names, and the kind of frame that it is.
fn our_fields(captured: &Captured) -> (&'static str, Vec<(&'static str, String)>) {
    let frame = captured.frame();
    let mut fields = Vec::new();
    macro_rules! fields {
        ($($name:literal: $value:expr),+) => { fields.extend([$(($name, $value.to_string())),+]) };
    }
    fields!("wlan.ra": frame.receiver(), "wlan.duration": frame.duration_us());
    let (header, body) = match frame {
        Frame::Management { header, body } | Frame::Data { header, body } => (header, body),
        Frame::Control(_) => return ("other", fields),
    };
    fields!("wlan.ta": header.transmitter, "wlan.seq": header.sequence.get());
    let is_action = header.kind() == FrameKind::Management(ManagementSubtype::Action);
    let action = is_action.then(|| Action::parse(body).unwrap()).flatten();
    let kind = match action {
        Some(Action::Peering(peering)) => {
            fields!("wlan.peering.local_id": peering.local_id.0);
            match peering.kind {
                PeeringKind::Open { advertisement } => {
                    fields!("wlan.fixed.selfprot_action": 1,
                        "wlan.mesh.id": advertisement.mesh_id.as_bytes().escape_ascii());
                    "open"
                }
                PeeringKind::Confirm { peer_id, aid, .. } => {
                    fields!("wlan.fixed.selfprot_action": 2, "wlan.peering.peer_id": peer_id.0,
                        "wlan.fixed.aid": aid);
                    "confirm"
                }
                PeeringKind::Close { .. } => "close",
            }
        }
        Some(Action::PathSelection(elements)) => match &elements[0] {
            HwmpElement::Request(it) => {
                fields!("wlan.hwmp.orig_sta": it.originator, "wlan.hwmp.orig_sn": it.originator_sequence,
                    "wlan.hwmp.targ_sta": it.targets[0].address, "wlan.hwmp.pdid": it.discovery_id,
                    "wlan.hwmp.hopcount": it.hop_count, "wlan.hwmp.ttl": it.ttl,
                    "wlan.hwmp.metric": it.metric, "wlan.hwmp.lifetime": it.lifetime.0);
                "preq"
            }
            HwmpElement::Reply(it) => {
                fields!("wlan.hwmp.targ_sta": it.target, "wlan.hwmp.targ_sn": it.target_sequence,
                    "wlan.hwmp.orig_sta": it.originator, "wlan.hwmp.orig_sn": it.originator_sequence,
                    "wlan.hwmp.metric": it.metric, "wlan.hwmp.hopcount": it.hop_count);
                "prep"
            }
            _ => "unexpected",
        },
        _ if header.carries_data() => {
            let data = MeshData::parse(&header, body).unwrap().unwrap();
            assert!(data.msdu[8..].starts_with(b"softmesh"));
            fields!("wlan.da": data.mesh_destination, "wlan.sa": data.mesh_source,
                "wlan.fixed.mesh_ttl": data.control.ttl, "wlan.fixed.mesh_sequence": data.control.sequence,
                "wlan.qos.tid": data.priority.get(), "llc.type": 0x88b5, "data.len": 1000);
            "data"
        }
        _ => "other",
    };
    (kind, fields)
}

#[test]
fn tshark_finds_no_fault_and_reads_what_we_read() {
    let Some(mut tshark) = softmesh_testkit::tshark() else {
        return;
    };
    let lab = lab(CHAIN);
    lab.run("sim lab.toml --pcap air.pcap").ok();
    let (mut kinds, ours): (Vec<_>, Vec<_>) = Captured::all(&lab.read("air.pcap"))
        .iter()
        .map(our_fields)
        .unzip();
    kinds.sort_unstable();
    kinds.dedup();
    assert_eq!(kinds, ["confirm", "data", "open", "other", "prep", "preq"]);

    let mut names: Vec<_> = ours.iter().flatten().map(|field| field.0).collect();
    names.extend(["_ws.malformed", "wlan.fcs.status"]);
    names.sort_unstable();
    names.dedup();
    tshark.current_dir(lab.path("."));
    tshark.args([
        "-r",
        "air.pcap",
        "-o",
        "wlan.check_checksum:TRUE",
        "-T",
        "fields",
    ]);
    let output = tshark
        .args(names.iter().flat_map(|name| ["-e", name]))
        .output()
        .unwrap();
    let text = String::from_utf8(output.stdout).unwrap();
    assert_eq!(
        text.lines().count(),
        ours.len(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    for (line, fields) in text.lines().zip(ours) {
        let theirs = |name| {
            let value = line
                .split('\t')
                .nth(names.binary_search(&name).unwrap())
                .unwrap();
            let hex = value
                .strip_prefix("0x")
                .and_then(|hex| u64::from_str_radix(hex, 16).ok());
            hex.map_or(value.to_owned(), |number| number.to_string())
        };
        assert_eq!(
            [theirs("_ws.malformed"), theirs("wlan.fcs.status")],
            ["", "1"],
            "{line}"
        );
        for (name, value) in fields {
            assert_eq!(theirs(name), value, "{name} in {line}");
        }
    }
}

#[test]
fn decode_finds_in_a_recording_what_the_node_could_hear() {
    let short = (CHAIN.replace("duration_s = 1.0", "duration_s = 0.15"))
        .replace("start_s = 0.5", "start_s = 0.12");
    let lab = lab(&short);
    lab.run("sim lab.toml --pcap air.pcap --iq c=c.sigmf-data")
        .ok();
    let sent = Captured::all(&lab.read("air.pcap"));
    let mut senders = Vec::new();
    for found in lab.run("decode c.sigmf-data --json").ok().frames() {
        let start = Duration::from_nanos(50 * found["sample"].as_u64().unwrap());
        let original = sent.iter().find(|it| it.start == start).unwrap();
        assert_eq!(found["psdu"], hex::encode(&original.psdu));
        assert!(
            (found["snr_db"].as_f64().unwrap() - 25.0).abs() < 2.5,
            "{found}"
        );
        senders.extend(original.frame().transmitter());
    }
    let b = Some(MacAddress::local(2));
    let from_b = sent
        .iter()
        .filter(|it| it.frame().transmitter() == b)
        .count();
    assert!(from_b >= 15);
    assert_eq!(senders, vec![MacAddress::local(2); from_b]);
}
