//! The standard's worked example, and recordings of other transmitters.

use std::fs;
use std::path::{Path, PathBuf};

use softmesh_phy::{Format, Rate, RxEvent, Sample, ScramblerSeed, Transmitter};

use crate::rig::{listen, psdus};

pub(crate) fn read_samples(path: &Path) -> Vec<Sample> {
    let bytes = fs::read(path).unwrap();
    let parts: Vec<f32> = if path.extension().unwrap() == "cs16" {
        bytes
            .as_chunks()
            .0
            .iter()
            .map(|&part| f32::from(i16::from_le_bytes(part)) / 32768.0)
            .collect()
    } else {
        bytes
            .as_chunks()
            .0
            .iter()
            .map(|&part| f32::from_le_bytes(part))
            .collect()
    };
    parts
        .as_chunks()
        .0
        .iter()
        .map(|&[re, im]| Sample::new(re, im))
        .collect()
}

/// The recordings that have an index of their frames.
fn recordings(corpus: &Path) -> Vec<PathBuf> {
    let entries = |folder: PathBuf| {
        fs::read_dir(folder)
            .unwrap()
            .map(|entry| entry.unwrap().path())
    };
    let is_recording = |path: &PathBuf| {
        path.extension()
            .is_some_and(|ending| ending == "cs16" || ending == "cf32")
    };
    let all = entries(corpus.join("iq"))
        .flat_map(entries)
        .filter(is_recording);
    all.filter(|path| path.with_extension("index").exists())
        .collect()
}

#[test]
fn annex_g_is_sent_and_received() {
    let Some(corpus) = softmesh_testkit::corpus() else {
        return;
    };
    let folder = corpus.join("iq/annex-g");
    let psdu = hex::decode(
        fs::read_to_string(folder.join("G1_psdu.hex"))
            .unwrap()
            .trim(),
    )
    .unwrap();
    let published = read_samples(&folder.join("G24_packet.cf32"));

    let mut sent = Vec::new();
    Transmitter::new()
        .modulate(&psdu, Rate::Mbps36, ScramblerSeed::default(), &mut sent)
        .unwrap();
    // The example's 52 subcarriers each have the amplitude 1/64.
    let scale = (52.0 / 4096.0 / Transmitter::POWER).sqrt();
    assert_eq!(sent.len(), published.len());
    for (i, (ours, theirs)) in sent.iter().zip(&published).enumerate() {
        assert!(
            (ours * scale - theirs).norm() < 0.001,
            "sample {i}: {} against {theirs}",
            ours * scale
        );
    }
    assert_eq!(psdus(&published), [psdu]);
}

#[test]
fn every_listed_frame_is_found_where_the_index_has_it() {
    let Some(corpus) = softmesh_testkit::corpus() else {
        return;
    };
    let mut listed = 0;
    for path in recordings(&corpus) {
        let mut found = Vec::new();
        listen(&read_samples(&path), |event| {
            if let RxEvent::Frame(frame) = event {
                found.push((
                    frame.start,
                    frame.rate.mbps(),
                    frame.cfo_hz,
                    hex::encode(frame.psdu),
                ));
            }
        });
        for line in fs::read_to_string(path.with_extension("index"))
            .unwrap()
            .lines()
        {
            let [start, mbps, _, cfo_hz, _, psdu] = line.split(' ').collect::<Vec<_>>()[..] else {
                panic!("{}: {line}", path.display());
            };
            let near = found
                .iter()
                .find(|frame| frame.0.abs_diff(start.parse().unwrap()) <= 4);
            let frame = near.unwrap_or_else(|| panic!("{}: no frame at {start}", path.display()));
            assert_eq!(
                (frame.1.to_string().as_str(), frame.3.as_str()),
                (mbps, psdu),
                "{} at {start}",
                path.display()
            );
            assert!(
                (frame.2 - cfo_hz.parse::<f32>().unwrap()).abs() < 5000.0,
                "{} at {start}: {} Hz",
                path.display(),
                frame.2
            );
            listed += 1;
        }
    }
    assert_eq!(listed, 257);
}

#[test]
fn real_high_throughput_frames_are_recognised_and_keep_the_medium_busy() {
    let Some(corpus) = softmesh_testkit::corpus() else {
        return;
    };
    for path in recordings(&corpus) {
        let (mut recognised, mut announced_end) = (Vec::new(), 0);
        let samples = read_samples(&path);
        listen(&samples, |event| match event {
            RxEvent::Header { end, .. } => announced_end = end.min(samples.len() as u64),
            RxEvent::Idle { since } => assert!(
                since >= announced_end,
                "{}: idle at {since}",
                path.display()
            ),
            RxEvent::Frame(frame) if frame.tx.format() == Format::Ht => {
                recognised.push(frame.start as usize)
            }
            _ => {}
        });
        if !path
            .file_name()
            .unwrap()
            .to_string_lossy()
            .starts_with("dot11n")
        {
            assert!(recognised.is_empty(), "{}", path.display());
            continue;
        }
        // These recordings hold no silence: a long gap between listed frames is an HT frame.
        let mut last_end = 0;
        for line in fs::read_to_string(path.with_extension("index"))
            .unwrap()
            .lines()
        {
            let field = |i| line.split(' ').nth(i).unwrap().parse::<usize>().unwrap();
            let gap = last_end..field(0);
            let found = recognised.iter().any(|start| gap.contains(start));
            assert_eq!(found, gap.len() > 800, "{}: {gap:?}", path.display());
            last_end = gap.end
                + Rate::from_mbps(field(1) as u32)
                    .unwrap()
                    .ppdu_samples(field(2));
        }
    }
}
