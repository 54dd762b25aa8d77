//! tshark's reading of the frames that channel access adds.

use std::collections::BTreeSet;
use std::fs::File;
use std::io;

use pcap_file::DataLink;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapWriter};
use softmesh_mac::wire::{BlockAckAction, ControlKind, Frame, FrameControl, fcs};
use softmesh_sim::{AirFrame, Observer};

use crate::Setup;

const FIELDS: [&str; 20] = [
    "wlan.duration",
    "wlan.ra",
    "wlan.ta",
    "wlan.seq",
    "wlan.frag",
    "wlan.fc.frag",
    "wlan.fc.retry",
    "wlan.qos.tid",
    "wlan.qos.ack",
    "wlan.ba.control.ba_type",
    "wlan.ba.basic.tidinfo",
    "wlan.fixed.ssc.sequence",
    "wlan.ba.bm",
    "wlan.fixed.baparams.tid",
    "wlan.fixed.baparams.buffersize",
    "wlan.fixed.batimeout",
    "wlan.fixed.delba.param.tid",
    "wlan.fixed.delba.param.initiator",
    "wlan.fcs.status",
    "_ws.malformed",
];

/// A field of `FIELDS`, by the end of its name, with its value.
type Meant = Vec<(&'static str, u64)>;

struct Capture {
    file: PcapWriter<File>,
    frames: Vec<(&'static str, Meant)>,
}

impl Observer for Capture {
    fn transmission(&mut self, frame: &AirFrame) -> io::Result<()> {
        let packet = PcapPacket::new(frame.start, frame.psdu.len() as u32, &frame.psdu);
        self.file.write_packet(&packet).map_err(io::Error::other)?;
        let frame = Frame::parse(fcs::strip(&frame.psdu).unwrap()).unwrap();
        let (kind, mut meant) = particulars(&frame);
        meant.extend([
            ("duration", frame.duration_us().into()),
            ("ra", number(&frame.receiver().to_string())),
            ("fcs.status", 1),
        ]);
        meant.extend(
            frame
                .transmitter()
                .map(|it| ("ta", number(&it.to_string()))),
        );
        self.frames.push((kind, meant));
        Ok(())
    }
}

fn particulars(frame: &Frame) -> (&'static str, Meant) {
    match *frame {
        Frame::Data { header, .. } => {
            let qos = header.qos.unwrap();
            let goes_on = header.control.has(FrameControl::MORE_FRAGMENTS);
            let meant = vec![
                ("seq", header.sequence.get().into()),
                ("frag", header.fragment.into()),
                ("fc.frag", goes_on.into()),
                ("fc.retry", header.control.has(FrameControl::RETRY).into()),
                ("qos.tid", qos.tid().into()),
                ("qos.ack", qos.ack_policy() as u64),
            ];
            let whole = ["data", "no-ack data", "", "burst data"][qos.ack_policy() as usize];
            (if goes_on { "fragment" } else { whole }, meant)
        }
        Frame::Control(control) => control_particulars(control.kind),
        Frame::Management { body, header } => match BlockAckAction::parse(body) {
            Ok(action) if !header.receiver.is_group() => action_particulars(action),
            _ => ("management", Vec::new()),
        },
    }
}

fn control_particulars(kind: ControlKind) -> (&'static str, Meant) {
    let compressed = |tid: u8, start: u16| {
        vec![
            ("ba_type", 2),
            ("tidinfo", tid.into()),
            ("ssc.sequence", start.into()),
        ]
    };
    match kind {
        ControlKind::Rts { .. } => ("RTS", Vec::new()),
        ControlKind::Cts => ("CTS", Vec::new()),
        ControlKind::Ack => ("ACK", Vec::new()),
        ControlKind::BlockAckRequest { tid, start, .. } => {
            ("BlockAckReq", compressed(tid, start.get()))
        }
        ControlKind::BlockAck {
            tid, start, bitmap, ..
        } => {
            let mut meant = compressed(tid, start.get());
            meant.push(("bm", bitmap.swap_bytes()));
            ("BlockAck", meant)
        }
        other => panic!("{other:?} was sent"),
    }
}

fn action_particulars(action: BlockAckAction) -> (&'static str, Meant) {
    let (kind, parameters, start) = match action {
        BlockAckAction::Request {
            parameters, start, ..
        } => ("ADDBA Request", parameters, Some(start)),
        BlockAckAction::Response { parameters, .. } => ("ADDBA Response", parameters, None),
        BlockAckAction::Delete {
            from_originator,
            tid,
            ..
        } => {
            let meant = vec![
                ("param.tid", tid.into()),
                ("initiator", from_originator.into()),
            ];
            return ("DELBA", meant);
        }
    };
    let mut meant = vec![
        ("baparams.tid", parameters.tid.into()),
        ("buffersize", 64),
        ("batimeout", parameters.timeout.0.into()),
    ];
    meant.extend(start.map(|start| ("ssc.sequence", start.get().into())));
    (kind, meant)
}

/// A value as tshark prints it: a truth value, a number, an address or a run of octets.
fn number(text: &str) -> u64 {
    let digits = text.trim_start_matches("0x").replace(':', "");
    match text {
        "True" | "False" => u64::from(text == "True"),
        _ if digits != text || text.len() == 16 => u64::from_str_radix(&digits, 16).unwrap(),
        _ => text.parse().unwrap_or(u64::MAX),
    }
}

#[test]
fn tshark_reads_every_kind_of_frame_as_it_was_meant() {
    let Some(mut tshark) = softmesh_testkit::tshark() else {
        return;
    };
    let file = tempfile::NamedTempFile::new().unwrap();
    let header = PcapHeader {
        datalink: DataLink::IEEE802_11,
        ..PcapHeader::default()
    };
    let mut capture = Capture {
        file: PcapWriter::with_header(file.reopen().unwrap(), header).unwrap(),
        frames: Vec::new(),
    };
    for mesh in [
        "rts_threshold = 300, fragmentation_threshold = 400",
        "block_ack = true, rts_threshold = 300",
        "timing = 'stretched', host_latency_us = 1000",
        "timing = 'no-ack', host_latency_us = 1000",
    ] {
        let keys = "category = 'vi'\npackets_per_s = 'saturate'\nstart_s = 1\nstop_s = 1.1";
        let setup = Setup::new(2, 12.0, format!("rate = 54, {mesh}"));
        setup
            .link(1, 2, "snr_db = 15.5")
            .flow(1, 2, keys)
            .observe(&mut capture);
    }

    tshark.args([
        "-owlan.check_fcs:TRUE",
        "-owlan.check_checksum:TRUE",
        "-Tfields",
    ]);
    tshark.args(FIELDS.map(|field| format!("-e{field}")));
    let output = tshark.arg("-r").arg(file.path()).output().unwrap();
    let lines = String::from_utf8(output.stdout).unwrap();
    assert_eq!(lines.lines().count(), capture.frames.len());
    for (line, (kind, meant)) in lines.lines().zip(&capture.frames) {
        let values: Vec<_> = line.split('\t').collect();
        assert_eq!(values.last(), Some(&""), "a malformed {kind}: {line}");
        for (name, value) in meant {
            let index = FIELDS
                .iter()
                .position(|it| it.ends_with(&format!(".{name}")));
            assert_eq!(
                number(values[index.unwrap()]),
                *value,
                "{kind} {name}: {line}"
            );
        }
    }
    let kinds: BTreeSet<_> = capture.frames.iter().map(|(kind, _)| *kind).collect();
    assert_eq!(kinds.len(), 13, "{kinds:?}");
}
