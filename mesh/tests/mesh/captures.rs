//! Our reading of frames beside tshark's: those that Linux sent, and our own.

use std::collections::BTreeMap;
use std::fs::File;
use std::path::Path;
use std::process::Command;

use pcap_file::DataLink;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapReader, PcapWriter};
use softmesh_mac::wire::{BeaconFields, Frame, FrameKind, Header, ManagementSubtype, fcs};
use softmesh_mac::{AccessCategory, Instant, MacAddress};
use softmesh_mesh::wire::{
    Action, AddressExtension, Advertisement, Beacon, ChannelSwitch, HwmpElement, MdaAction,
    MeshData, PeeringFrame, PeeringKind, ProbeRequest, Tim,
};
use softmesh_mesh::{Demand, PowerMode};
use softmesh_testkit::{corpus, tshark};

use crate::air::{Air, address};

/// The fields that are compared, each without `wlan.`.
const FIELDS: &str = "mesh.id mesh.config.ps_protocol mesh.config.ps_metric mesh.config.cong_ctl \
    mesh.config.sync_method mesh.config.auth_protocol mesh.config.formation_info.num_peers \
    mesh.config.cap.accept mesh.config.cap.forwarding ds.current_channel mesh.mesh_awake_window \
    csa.new_channel_number csa.mesh_channel_switch.ttl csa.mesh_channel_switch.pre_value \
    fixed.selfprot_action peering.local_id peering.peer_id fixed.aid fixed.reason_code \
    hwmp.hopcount hwmp.ttl hwmp.pdid hwmp.orig_sta hwmp.orig_sn hwmp.lifetime hwmp.metric \
    hwmp.to_flag hwmp.usn_flag hwmp.targ_sta hwmp.targ_sn rann.root_sta rann.rann_sn rann.interval \
    fixed.mesh_ttl fixed.mesh_sequence fixed.mesh_addr4 fixed.mesh_addr5 fixed.mesh_addr6 \
    mesh.config.cap.mcca_enabled mesh.config.cap.mbca_enabled tim.dtim_count tim.dtim_period tim.aid \
    tim.bmapctl.multicast csa.channel_switch.count";

/// What was read from one frame, with numbers in decimal.
#[derive(Debug, Default, PartialEq)]
struct Reading(BTreeMap<&'static str, String>);

macro_rules! note {
    ($reading:expr; $($field:literal = $value:expr),+) => {{
        $($reading.0.insert($field, $value.to_string());)+
    }};
}

impl Reading {
    /// Parses `frame`, and returns its body as we would send it too.
    fn of(frame: &[u8]) -> (Self, Option<Vec<u8>>) {
        let mut reading = Self::default();
        let emitted = match Frame::parse(frame).unwrap() {
            Frame::Management { header, body } => match header.kind() {
                FrameKind::Management(
                    ManagementSubtype::Beacon | ManagementSubtype::ProbeResponse,
                ) => Some(reading.beacon(body)),
                FrameKind::Management(ManagementSubtype::Action) => Some(reading.action(body)),
                FrameKind::Management(ManagementSubtype::ProbeRequest) => Some(reading.probe(body)),
                _ => None,
            },
            Frame::Data { header, body } => {
                let data = MeshData::parse(&header, body).unwrap();
                assert_eq!(data.is_some(), header.carries_data());
                data.map(|data| {
                    let ours = reading.data(&data).header;
                    assert_eq!(
                        (ours.address3, ours.address4),
                        (header.address3, header.address4)
                    );
                    data.to_mpdu().body
                })
            }
            Frame::Control(_) => None,
        };
        (reading, emitted)
    }

    fn beacon(&mut self, body: &[u8]) -> Vec<u8> {
        let (fields, elements) = BeaconFields::parse(body).unwrap();
        let beacon = Beacon::parse(&elements).unwrap().unwrap();
        self.advertisement(&beacon.advertisement);
        if let Some(tim) = beacon.tim {
            self.tim(Tim::parse(tim).unwrap());
        }
        beacon
            .channel
            .inspect(|channel| note!(self; "ds.current_channel" = channel));
        beacon
            .awake_window_tu
            .inspect(|window| note!(self; "mesh.mesh_awake_window" = window));
        beacon.channel_switch.inspect(|switch| self.switch(switch));
        let mut emitted = Vec::new();
        fields.emit(&mut emitted);
        beacon.emit(&mut emitted);
        emitted
    }

    fn advertisement(
        &mut self,
        Advertisement {
            mesh_id,
            configuration: c,
            ..
        }: &Advertisement,
    ) {
        note!(self; "mesh.id" = mesh_id.as_bytes().escape_ascii(),
            "mesh.config.ps_protocol" = c.path_protocol, "mesh.config.ps_metric" = c.path_metric,
            "mesh.config.cong_ctl" = c.congestion_control,
            "mesh.config.sync_method" = c.synchronisation,
            "mesh.config.auth_protocol" = c.authentication,
            "mesh.config.formation_info.num_peers" = c.peerings(),
            "mesh.config.cap.accept" = u8::from(c.accepts_peerings()),
            "mesh.config.cap.mcca_enabled" = u8::from(c.uses_mda()),
            "mesh.config.cap.mbca_enabled" = u8::from(c.avoids_collisions()),
            "mesh.config.cap.forwarding" = u8::from(c.forwards()));
    }

    fn tim(&mut self, tim: Tim<'_>) {
        note!(self; "tim.dtim_count" = tim.dtim_count, "tim.dtim_period" = tim.dtim_period,
            "tim.bmapctl.multicast" = u8::from(tim.has_group()));
        if let Some(aid) = (1..=2007).find(|&aid| tim.has(aid)) {
            note!(self; "tim.aid" = aid);
        }
    }

    fn probe(&mut self, body: &[u8]) -> Vec<u8> {
        let request = ProbeRequest::parse(body).unwrap().unwrap();
        self.advertisement(&request.home.unwrap().0);
        request.to_bytes()
    }

    fn switch(&mut self, switch: &ChannelSwitch) {
        note!(self; "csa.new_channel_number" = switch.channel,
            "csa.channel_switch.count" = switch.count,
            "csa.mesh_channel_switch.ttl" = switch.ttl,
            "csa.mesh_channel_switch.pre_value" = switch.precedence);
    }

    fn action(&mut self, body: &[u8]) -> Vec<u8> {
        let action = Action::parse(body).unwrap().unwrap();
        match &action {
            Action::Peering(frame) => self.peering(frame),
            Action::PathSelection(elements) => {
                elements.iter().for_each(|element| self.hwmp(element))
            }
            Action::ChannelSwitch(switch) => self.switch(switch),
            _ => {}
        }
        action.to_bytes()
    }

    fn peering(&mut self, frame: &PeeringFrame) {
        note!(self; "peering.local_id" = frame.local_id.0);
        match &frame.kind {
            PeeringKind::Open { advertisement } => {
                note!(self; "fixed.selfprot_action" = 1);
                self.advertisement(advertisement);
            }
            PeeringKind::Confirm {
                advertisement,
                peer_id,
                aid,
            } => {
                note!(self; "fixed.selfprot_action" = 2, "peering.peer_id" = peer_id.0, "fixed.aid" = aid);
                self.advertisement(advertisement);
            }
            PeeringKind::Close {
                mesh_id,
                peer_id,
                reason,
            } => {
                note!(self; "fixed.selfprot_action" = 3, "fixed.reason_code" = reason.0,
                    "mesh.id" = mesh_id.as_bytes().escape_ascii());
                peer_id.inspect(|id| note!(self; "peering.peer_id" = id.0));
            }
        }
    }

    fn hwmp(&mut self, element: &HwmpElement) {
        match element {
            HwmpElement::Request(e) => {
                note!(self; "hwmp.hopcount" = e.hop_count, "hwmp.ttl" = e.ttl,
                "hwmp.pdid" = e.discovery_id, "hwmp.orig_sta" = e.originator,
                "hwmp.orig_sn" = e.originator_sequence, "hwmp.lifetime" = e.lifetime.0,
                "hwmp.metric" = e.metric, "hwmp.to_flag" = u8::from(e.targets[0].target_only),
                "hwmp.usn_flag" = u8::from(e.targets[0].sequence.is_none()),
                "hwmp.targ_sta" = e.targets[0].address,
                "hwmp.targ_sn" = e.targets[0].sequence.unwrap_or_default())
            }
            HwmpElement::Reply(e) => note!(self; "hwmp.hopcount" = e.hop_count, "hwmp.ttl" = e.ttl,
                "hwmp.targ_sta" = e.target, "hwmp.targ_sn" = e.target_sequence,
                "hwmp.lifetime" = e.lifetime.0, "hwmp.metric" = e.metric,
                "hwmp.orig_sta" = e.originator, "hwmp.orig_sn" = e.originator_sequence),
            HwmpElement::Error(e) => note!(self; "hwmp.ttl" = e.ttl,
                "hwmp.targ_sta" = e.destinations[0].address,
                "hwmp.targ_sn" = e.destinations[0].sequence,
                "fixed.reason_code" = e.destinations[0].reason.0),
            HwmpElement::Root(e) => note!(self; "hwmp.hopcount" = e.hop_count, "hwmp.ttl" = e.ttl,
                "rann.root_sta" = e.root, "rann.rann_sn" = e.sequence,
                "rann.interval" = e.interval.0, "hwmp.metric" = e.metric),
            HwmpElement::RootRelays => {}
        }
    }

    fn data(&mut self, data: &MeshData<'_>) -> softmesh_mac::wire::Mpdu {
        note!(self; "fixed.mesh_ttl" = data.control.ttl, "fixed.mesh_sequence" = data.control.sequence);
        match data.control.extension {
            AddressExtension::None => {}
            AddressExtension::Source(_) => note!(self; "fixed.mesh_addr4" = data.source()),
            AddressExtension::Both { .. } => {
                note!(self; "fixed.mesh_addr5" = data.destination(), "fixed.mesh_addr6" = data.source());
            }
        }
        data.to_mpdu()
    }
}

/// tshark's reading of each frame in `capture`. It must find none malformed.
fn tshark_readings(mut tshark: Command, capture: &Path) -> Vec<Reading> {
    tshark
        .arg("-r")
        .arg(capture)
        .args(["-T", "fields", "-e", "_ws.malformed"]);
    for field in FIELDS.split(' ') {
        tshark.args(["-e", &format!("wlan.{field}")]);
    }
    let output = tshark.output().unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    let plain = |value: &str| match (value, value.strip_prefix("0x")) {
        (_, Some(hex)) => u64::from_str_radix(hex, 16).unwrap().to_string(),
        ("True" | "False", _) => u8::from(value == "True").to_string(),
        _ => value.to_owned(),
    };
    let read = |line: &str| {
        let values = line
            .strip_prefix('\t')
            .expect("a frame is malformed")
            .split('\t');
        let present = FIELDS
            .split(' ')
            .zip(values)
            .filter(|(_, value)| !value.is_empty());
        Reading(
            present
                .map(|(field, value)| (field, plain(value)))
                .collect(),
        )
    };
    String::from_utf8(output.stdout)
        .unwrap()
        .lines()
        .map(read)
        .collect()
}

fn radiotap_frames(capture: &Path) -> Vec<Vec<u8>> {
    let mut reader = PcapReader::new(File::open(capture).unwrap()).unwrap();
    let mut frames = Vec::new();
    while let Some(packet) = reader.next_raw_packet() {
        let data = packet.unwrap().data;
        frames.push(data[u16::from_le_bytes([data[2], data[3]]).into()..].to_vec());
    }
    frames
}

fn assert_tshark_agrees(tshark: Command, capture: &Path, frames: &[Vec<u8>]) {
    let theirs = tshark_readings(tshark, capture);
    assert_eq!(theirs.len(), frames.len());
    for (number, (frame, theirs)) in (1..).zip(frames.iter().zip(theirs)) {
        assert_eq!(
            Reading::of(frame).0,
            theirs,
            "frame {number} of {}",
            capture.display()
        );
    }
}

const LINUX_CAPTURES: [(&str, usize); 2] = [
    ("frames/linux/open-3node.pcap", 449),
    ("frames/linux/open-ps-csa.pcap", 512),
];

#[test]
fn we_would_send_each_of_linuxs_frames_byte_for_byte() {
    let Some(corpus) = corpus() else { return };
    for (name, mesh_frames) in LINUX_CAPTURES {
        let mut matched = 0;
        for frame in radiotap_frames(&corpus.join(name)) {
            let (Frame::Management { body, .. } | Frame::Data { body, .. }) =
                Frame::parse(&frame).unwrap()
            else {
                continue;
            };
            match Reading::of(&frame).1 {
                Some(emitted) => assert_eq!(emitted, body, "{name}"),
                None => assert!(body.is_empty(), "only QoS Null frames are left"),
            }
            matched += usize::from(!body.is_empty());
        }
        assert_eq!(matched, mesh_frames, "{name}");
    }
}

#[test]
fn tshark_reads_linuxs_frames_as_we_do() {
    let Some(corpus) = corpus() else { return };
    for (name, _) in LINUX_CAPTURES {
        let Some(tshark) = tshark() else { return };
        let capture = corpus.join(name);
        assert_tshark_agrees(tshark, &capture, &radiotap_frames(&capture));
    }
}

#[test]
fn a_real_cards_beacon_is_read_past_its_ht_and_vht_elements() {
    let (Some(corpus), Some(tshark)) = (corpus(), tshark()) else {
        return;
    };
    let capture = corpus.join("frames/tcpdump/ieee802.11_meshid.pcap");
    let beacon = &radiotap_frames(&capture)[0];
    let ours = Reading::of(fcs::strip(beacon).unwrap_or(beacon)).0;
    assert!(ours.0.contains_key("mesh.id"));
    assert_eq!(ours, tshark_readings(tshark, &capture)[0]);
}

#[test]
fn tshark_reads_our_frames_as_we_do() {
    let Some(tshark) = tshark() else { return };
    let mut air = Air::chain(3, |_, _| {});
    air.flow(0, MacAddress::BROADCAST, 0..2, 10);
    air.flow(0, address(2), 2..4, 10);
    air.cut(1, 2);
    air.flow(0, address(2), 4..20, 100);
    assert!(
        air.log
            .iter()
            .any(|signal| matches!(signal.hwmp(), Some(HwmpElement::Error(_))))
    );
    assert!(
        air.log
            .iter()
            .any(|signal| matches!(signal.action(), Some(Action::LinkMetric(_))))
    );

    assert_tshark_agrees_on(tshark, &air);
}

#[test]
fn tshark_reads_our_frames_that_share_time_as_we_do() {
    let Some(tshark) = tshark() else { return };
    let mut air = Air::chain(3, |node, config| {
        (config.mda, config.channel_unification) = (true, node == 0);
        config.power = if node == 2 {
            PowerMode::Light
        } else {
            PowerMode::Active
        };
    });
    let (destination, category) = (address(1), AccessCategory::BestEffort);
    let demand = Demand {
        destination,
        category,
        bytes: 100,
        packets_per_s: 20.0,
    };
    air.nodes[0].station.reserve(air.now, demand).unwrap();
    air.flow(0, MacAddress::BROADCAST, 0..2, 100);
    air.flow(0, address(2), 2..8, 70);
    air.flow(0, destination, 8..10, 50);
    air.nodes[0]
        .station
        .release(air.now, destination, category)
        .unwrap();
    let channel = softmesh_phy::Channel::new(40).unwrap();
    air.nodes[1]
        .station
        .switch_channel(air.now, channel)
        .unwrap();
    air.run_ms(1500);
    assert!(
        air.nodes
            .iter()
            .all(|node| node.station.channel() == channel)
    );
    let is_teardown = |it| matches!(it, Action::Mda(MdaAction::Teardown { .. }));
    assert!(
        air.log
            .iter()
            .filter_map(|signal| signal.action())
            .any(is_teardown)
    );
    assert_tshark_agrees_on(tshark, &air);
}

/// The capture's first station goes into light sleep and wakes again; service periods end between.
#[test]
fn linuxs_null_frames_state_modes_and_end_service_periods_as_ours_do() {
    let Some(corpus) = corpus() else { return };
    let mut modes = Vec::new();
    for frame in radiotap_frames(&corpus.join(LINUX_CAPTURES[1].0)) {
        if let Frame::Data { header, body: [] } = Frame::parse(&frame).unwrap() {
            let ours = Header::mesh_null(
                header.receiver,
                header.transmitter,
                header.service_bits().unwrap(),
            );
            assert_eq!(
                (ours.kind(), ours.address4),
                (header.kind(), header.address4)
            );
            assert_eq!(ours.qos.unwrap().0 >> 4, header.qos.unwrap().0 >> 4);
            modes.extend(header.power_mode().filter(|_| header.transmitter.0[4] == 0));
        }
    }
    modes.dedup();
    assert_eq!(
        modes,
        [PowerMode::Active, PowerMode::Light, PowerMode::Active]
    );
}

/// A capture of all that was sent, and its frames.
pub(crate) fn capture_of(air: &Air) -> (tempfile::NamedTempFile, Vec<Vec<u8>>) {
    let frames: Vec<_> = air
        .log
        .iter()
        .map(|signal| fcs::strip(&signal.psdu).unwrap().to_vec())
        .collect();
    let file = tempfile::NamedTempFile::new().unwrap();
    let header = PcapHeader {
        datalink: DataLink::IEEE802_11,
        ..PcapHeader::default()
    };
    let mut writer = PcapWriter::with_header(file.as_file(), header).unwrap();
    for (signal, frame) in air.log.iter().zip(&frames) {
        let packet = PcapPacket::new(signal.start - Instant::ZERO, frame.len() as u32, frame);
        writer.write_packet(&packet).unwrap();
    }
    (file, frames)
}

fn assert_tshark_agrees_on(tshark: Command, air: &Air) {
    let (file, frames) = capture_of(air);
    assert_tshark_agrees(tshark, file.path(), &frames);
}

/// Linux's first station is played to ours, with only the link ID in its Confirm replaced.
#[test]
fn a_station_peers_with_linuxs_frames_and_answers_its_request() {
    let Some(corpus) = corpus() else { return };
    let frames = radiotap_frames(&corpus.join(LINUX_CAPTURES[0].0));
    let mut actions = frames
        .iter()
        .filter_map(|frame| match Frame::parse(frame).unwrap() {
            Frame::Management { header, body }
                if header.kind() == FrameKind::Management(ManagementSubtype::Action) =>
            {
                Some((header, Action::parse(body).unwrap()?))
            }
            _ => None,
        });
    let (linux, request) = actions
        .clone()
        .find_map(|(header, action)| match action {
            Action::PathSelection(elements) => match &elements[0] {
                HwmpElement::Request(request) => Some((header.transmitter, request.clone())),
                _ => None,
            },
            _ => None,
        })
        .unwrap();
    let own = request.targets[0].address;
    let mut air = Air::new(1, 1, |_, config| {
        (config.address, config.mesh_id) = (own, "testmesh".parse().unwrap());
    });
    while air.nodes[0].station.peers().count() == 0 {
        let (mut header, mut action) = actions
            .find(|(header, _)| header.transmitter == linux)
            .unwrap();
        if let Action::Peering(PeeringFrame {
            kind: PeeringKind::Confirm { peer_id, .. },
            ..
        }) = &mut action
        {
            *peer_id = air
                .log
                .iter()
                .find_map(|signal| signal.peering())
                .unwrap()
                .local_id;
        }
        header.receiver = own;
        air.inject(
            0,
            &softmesh_mac::wire::Mpdu {
                header,
                body: action.to_bytes(),
            },
        );
        air.run_ms(10);
    }
    let action = Action::PathSelection(vec![HwmpElement::Request(request.clone())]);
    air.inject(
        0,
        &crate::air::action_frame(linux, MacAddress::BROADCAST, &action),
    );
    air.run_ms(20);

    let reply = air
        .log
        .iter()
        .find(|signal| signal.hwmp().is_some())
        .unwrap();
    let Some(HwmpElement::Reply(element)) = reply.hwmp() else {
        panic!("no PREP")
    };
    assert_eq!(
        (reply.receiver(), element.originator, element.target),
        (linux, linux, own)
    );
    assert_eq!(element.originator_sequence, request.originator_sequence);
    assert_eq!(element.lifetime, request.lifetime);
    assert!(air.nodes[0].events.iter().all(|event| !event.is_warning()));
}
