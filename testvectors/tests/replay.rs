//! Every recording gives the frames of `frames.hex`, at the places that its annotations name.

use std::fs;
use std::path::Path;

use softmesh_phy::iq::{ReadOptions, Recording};
use softmesh_phy::{InstructionSet, Rate, Receiver, ReceiverConfig, RxEvent, Sample};

/// Multipath may put the first strong path this many samples after the annotation's start.
const MAX_DELAY: u64 = 3;

fn replay(path: &Path, set: InstructionSet) -> Vec<(u64, Rate, String)> {
    let mut recording = Recording::open(path, &ReadOptions::default()).unwrap();
    let mut config = ReceiverConfig::default();
    config.instruction_set = set;
    let mut receiver = Receiver::new(config);
    let mut frames = Vec::new();
    let mut on_event = |event: RxEvent<'_>| {
        if let RxEvent::Frame(frame) = event {
            frames.push((frame.start, frame.rate, hex::encode(frame.psdu)));
        }
    };
    let mut buffer = [Sample::ZERO; 1000];
    while let count @ 1.. = recording.read(&mut buffer).unwrap() {
        receiver.push(&buffer[..count], &mut on_event);
    }
    receiver.finish(&mut on_event);
    frames
}

#[test]
fn every_recording_gives_its_frames_on_every_instruction_set() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR"));
    let listed = fs::read_to_string(folder.join("frames.hex")).unwrap();
    let psdus: Vec<&str> = listed
        .lines()
        .filter(|line| !line.starts_with('#'))
        .collect();

    let mut rates_seen = Vec::new();
    for path in fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path())
    {
        if path.extension().is_none_or(|ending| ending != "sigmf-meta") {
            continue;
        }
        let name = path.file_name().unwrap().to_str().unwrap();
        let rate = Rate::from_mbps(name[..2].parse().unwrap()).unwrap();
        let metadata: serde_json::Value =
            serde_json::from_slice(&fs::read(&path).unwrap()).unwrap();
        for set in InstructionSet::available() {
            let frames = replay(&path, set);
            assert_eq!(frames.len(), psdus.len(), "{name} on {set}");
            for (i, (start, found_rate, psdu)) in frames.into_iter().enumerate() {
                assert_eq!(
                    (found_rate, psdu.as_str()),
                    (rate, psdus[i]),
                    "{name} on {set}"
                );
                let annotated = metadata["annotations"][i]["core:sample_start"]
                    .as_u64()
                    .unwrap();
                assert!(
                    start.abs_diff(annotated) <= MAX_DELAY,
                    "{name}: {start} for {annotated}"
                );
            }
        }
        rates_seen.push(rate);
    }
    assert!(Rate::ALL.iter().all(|rate| rates_seen.contains(rate)));
}
