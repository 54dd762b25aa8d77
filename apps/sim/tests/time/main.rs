//! Synchronisation, channels, MDA, power save and congestion control, with crystals that are 20 ppm fast or slow.

mod channels;
mod congestion;
mod crowds;
mod mda;
mod power;
mod radios;
mod schedule;
mod sync;

use std::fmt::Write;
use std::io;

use softmesh_mac::wire::{BeaconFields, Frame, FrameKind, Header, ManagementSubtype, fcs};
use softmesh_mesh::wire::{Action, Beacon};
use softmesh_sim::{AirFrame, FlowReport, Observer, Report, Scenario};

/// Scenario text for nodes with one-letter names, joined by links such as `ab` of 25 dB. Each of
/// `extras` gives further keys to the nodes that it names. Fast and slow crystals alternate.
fn topology(links: &str, extras: &[(&str, &str)]) -> String {
    let mut names: Vec<_> = links.chars().filter(char::is_ascii_lowercase).collect();
    names.sort_unstable();
    names.dedup();
    let mut text = String::new();
    for (name, ppm) in names.into_iter().zip([20, -20].into_iter().cycle()) {
        writeln!(text, "[[node]]\nname = '{name}'\nclock_ppm = {ppm}").unwrap();
        for (_, keys) in extras.iter().filter(|(names, _)| names.contains(name)) {
            writeln!(text, "{keys}").unwrap();
        }
    }
    for link in links.split(' ').filter(|link| link.len() == 2) {
        let (a, b) = link.split_at(1);
        writeln!(text, "[[link]]\nbetween = ['{a}', '{b}']\nsnr_db = 25").unwrap();
    }
    text
}

/// Every frame of a run.
#[derive(Default)]
struct Air(Vec<AirFrame>);

impl Observer for Air {
    fn transmission(&mut self, frame: &AirFrame) -> io::Result<()> {
        self.0.push(frame.clone());
        Ok(())
    }
}

impl Air {
    /// The data and management frames.
    fn frames(&self) -> impl DoubleEndedIterator<Item = (&AirFrame, Header, &[u8])> {
        self.0.iter().filter_map(|it| {
            match Frame::parse(&it.psdu[..it.psdu.len() - fcs::LEN]).unwrap() {
                Frame::Management { header, body } | Frame::Data { header, body } => {
                    Some((it, header, body))
                }
                Frame::Control(_) => None,
            }
        })
    }

    fn of_subtype(
        &self,
        subtype: ManagementSubtype,
    ) -> impl DoubleEndedIterator<Item = (&AirFrame, Header, &[u8])> {
        self.frames()
            .filter(move |(_, header, _)| header.kind() == FrameKind::Management(subtype))
    }

    fn beacons(
        &self,
        node: usize,
    ) -> impl DoubleEndedIterator<Item = (&AirFrame, BeaconFields, Beacon<'_>)> {
        let sent = self
            .of_subtype(ManagementSubtype::Beacon)
            .filter(move |it| it.0.node == node);
        sent.map(|(frame, _, body)| {
            let (fields, elements) = BeaconFields::parse(body).unwrap();
            (frame, fields, Beacon::parse(&elements).unwrap().unwrap())
        })
    }

    fn actions(&self) -> impl Iterator<Item = Action> {
        let frames = self.of_subtype(ManagementSubtype::Action);
        frames.filter_map(|(_, _, body)| Action::parse(body).unwrap())
    }

    /// For each beacon of `node`, the true time of its start and the mesh time then, in microseconds.
    fn mesh_times(&self, node: usize) -> Vec<(f64, f64)> {
        /// From the preamble to the symbol with the timestamp, at 6 Mb/s.
        const TIMESTAMP_DELAY_US: u64 = 20 + 8 * 4;
        let read = |(frame, fields, beacon): (&AirFrame, BeaconFields, Beacon<'_>)| {
            let offset_us = u64::from(beacon.time_offset.unwrap().0) * 1024;
            (
                frame.start.as_secs_f64() * 1e6,
                (fields.timestamp_us + offset_us - TIMESTAMP_DELAY_US) as f64,
            )
        };
        self.beacons(node).map(read).collect()
    }
}

/// Runs on the `frame` medium unless `settings` names one.
fn run(seed: u64, settings: &str, topology: &str) -> (Report, Air) {
    let medium = if settings.contains("medium") {
        ""
    } else {
        "medium = 'frame'"
    };
    let text = format!("seed = {seed}\n{medium}\n{settings}\n{topology}");
    let mut air = Air::default();
    let report = softmesh_sim::run(&Scenario::parse("test", &text).unwrap(), &mut air).unwrap();
    assert!(
        report
            .flows
            .iter()
            .all(|flow| flow.duplicates == 0 && flow.corrupted == 0)
    );
    assert_eq!(total(&report, "dropped_malformed"), 0);
    (report, air)
}

/// A counter, summed over the nodes.
fn total(report: &Report, counter: &str) -> u64 {
    report.nodes.iter().map(|node| node.counters[counter]).sum()
}

fn share(flow: &FlowReport) -> f64 {
    flow.delivered as f64 / flow.sent as f64
}
