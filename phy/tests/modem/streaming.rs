//! Properties of the receiver as a stream processor, on random and hostile air.

use proptest::prelude::*;
use rand::Rng;
use softmesh_phy::impairment::{Bluetooth, Spur};
use softmesh_phy::{Bandwidth, InstructionSet, Rate, Receiver, ReceiverConfig, RxEvent, Sample};

use crate::formats::vector_of;
use crate::rig::{channel, frame, mix, ppdu, ratio, rng, through};

/// Frames of all levels that overlap, collide and are cut short, with bursts of absurd values.
fn crowded_air(seed: u64, length: usize) -> Vec<Sample> {
    let mut rng = rng(seed);
    let mut air = vec![Sample::ZERO; length];
    for _ in 0..length / 2500 {
        let psdu_len = if rng.random_ratio(1, 20) {
            4095
        } else {
            rng.random_range(1..200)
        };
        let (_, mut samples) = frame(Rate::ALL[rng.random_range(0..8)], psdu_len, rng.random());
        if rng.random_ratio(1, 2) {
            samples = ppdu(
                vector_of(rng.random_range(8..30), rng.random()),
                psdu_len.clamp(5, 300),
                rng.random(),
            )
            .1;
        }
        samples.truncate(rng.random_range(1..9000));
        mix(
            &mut air,
            rng.random_range(0..length),
            &samples,
            rng.random_range(-35.0..10.0),
        );
    }
    air.truncate(length);
    let model = channel(30.0, |model| {
        let mut level = || model.noise_power * ratio(rng.random_range(0.0..30.0));
        let spurs = [Spur::new(3.1e6, level()), Spur::new(-7e6, level())];
        model.bluetooth = seed
            .is_multiple_of(4)
            .then(|| Bluetooth::new(level(), None));
        model.spurs = spurs[..(seed % 3) as usize].to_vec();
    });
    let mut air = through(&model, &air, seed);
    for _ in 0..length / 10_000 {
        let at = rng.random_range(0..length - 40);
        air[at..][..rng.random_range(1..40)]
            .fill_with(|| Sample::new(f32::from_bits(rng.random()), f32::from_bits(rng.random())));
    }
    air
}

/// The antennas and the width: mostly one, and 20 MHz.
fn front_end(seed: u64) -> (usize, Bandwidth) {
    let width = if seed % 7 < 2 {
        Bandwidth::Mhz40
    } else {
        Bandwidth::Mhz20
    };
    (1 + usize::from(seed % 5 < 2), width)
}

/// The events from `from` on, as text, each with the start of its frame. `chunks` repeat.
fn transcript(
    air: &[Sample],
    from: usize,
    chunks: &[usize],
    set: InstructionSet,
    seed: u64,
) -> Vec<(Option<u64>, String)> {
    let mut config = ReceiverConfig::default();
    config.instruction_set = set;
    (config.antennas, config.bandwidth) = front_end(seed);
    let mut receiver = Receiver::new(config);
    let mut lines = Vec::new();
    let mut on_event = |event: RxEvent<'_>| {
        let start = match event {
            RxEvent::Frame(frame) => Some(frame.start),
            RxEvent::Lost { start, .. } => Some(start),
            _ => None,
        };
        lines.push((start, format!("{event:?}")));
    };
    receiver.skip(from as u64, &mut on_event);
    let (mut rest, mut sizes) = (&air[from..], chunks.iter().cycle());
    while !rest.is_empty() {
        let chunk = rest
            .split_off(..rest.len().min(*sizes.next().unwrap()))
            .unwrap();
        let other: Vec<_> = chunk.iter().map(|it| it * Sample::new(0.3, 0.6)).collect();
        receiver.push_pair([chunk, &other], &mut on_event);
    }
    receiver.finish(&mut on_event);
    assert_eq!(receiver.position(), air.len() as u64);
    lines
}

/// Checks the order, the timeliness and the values of events.
#[derive(Default)]
struct Contract {
    busy: bool,
    last_change: u64,
    announced: Option<u64>,
    pending_from: u64,
    frames: usize,
}

impl Contract {
    fn check(&mut self, event: RxEvent<'_>, now: u64) {
        match event {
            RxEvent::Busy { since, .. } | RxEvent::Idle { since } => {
                self.busy = !self.busy;
                assert_eq!(self.busy, matches!(event, RxEvent::Busy { .. }));
                assert!(
                    (self.last_change..=now).contains(&since),
                    "{event:?} at {now}"
                );
                assert!(
                    self.announced.is_none() || self.busy,
                    "{event:?} within a frame"
                );
                self.last_change = since;
            }
            RxEvent::Header { start, .. } => {
                assert_eq!(self.announced.replace(start), None);
                assert!(
                    start >= self.pending_from,
                    "{event:?} after {}",
                    self.pending_from
                );
            }
            RxEvent::Frame(frame) => {
                assert_eq!(self.announced.take(), Some(frame.start));
                let parts = frame.csi.iter().flat_map(|gain| [gain.re, gain.im]);
                let figures = [
                    frame.snr_db,
                    frame.cfo_hz,
                    frame.clock_offset_ppm,
                    frame.evm_db,
                    frame.power_dbfs,
                ];
                assert!(parts.chain(figures).all(f32::is_finite), "{frame:?}");
                self.frames += 1;
            }
            RxEvent::Lost { start, end, .. } => {
                assert!(
                    self.announced
                        .take()
                        .is_none_or(|announced| announced == start)
                );
                assert!(start >= self.pending_from && start <= end, "{event:?}");
            }
            _ => unreachable!(),
        }
    }
}

proptest! {
    #![proptest_config(softmesh_testkit::cases(24))]

    #[test]
    fn neither_chunking_nor_the_instruction_set_changes_a_bit(
        seed: u64,
        chunks in prop::collection::vec(prop_oneof![1..20usize, 1..3000usize], 1..8),
    ) {
        let air = crowded_air(seed, 120_000);
        let expected = transcript(&air, 0, &[usize::MAX], InstructionSet::Scalar, seed);
        prop_assert!(expected.len() > 10);
        for set in InstructionSet::available() {
            prop_assert_eq!(&transcript(&air, 0, &chunks, set, seed), &expected, "{}", set);
        }
    }

    #[test]
    fn a_receiver_that_joins_late_catches_up(seed: u64, from in 1..60_000usize) {
        let air = crowded_air(seed, Receiver::HISTORY as usize + 150_000);
        let settled = |from_sample| {
            let mut lines = transcript(&air, from_sample, &[4096], InstructionSet::best(), 2 + seed % 2 * 3);
            lines.retain(|(start, _)| *start >= Some(from as u64 + Receiver::HISTORY));
            lines
        };
        let expected = settled(0);
        prop_assert!(expected.len() > 3);
        prop_assert_eq!(settled(from), expected);
    }

    #[test]
    fn events_keep_their_contract_across_gaps(seed: u64) {
        let (air, mut rng) = (crowded_air(seed, 1_000_000), rng(seed));
        let mut receiver = Receiver::new(ReceiverConfig::default());
        let mut contract = Contract::default();
        for chunk in air.chunks(37) {
            let now = receiver.position() + chunk.len() as u64;
            if rng.random_ratio(1, 100) {
                receiver.skip(chunk.len() as u64, &mut |event| contract.check(event, now));
                prop_assert!(!contract.busy && contract.announced.is_none());
            } else {
                receiver.push(chunk, &mut |event| contract.check(event, now));
            }
            contract.pending_from = receiver.pending_from();
        }
        prop_assert!(contract.frames > 20);
    }
}
