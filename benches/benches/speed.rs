//! One frame through the transmitter and the receiver on each instruction set, for work on the
//! kernels. An item is a sample. `softmesh bench` measures the figures that users see.

use std::fmt;

use divan::Bencher;
use divan::counter::ItemsCount;
use softmesh_phy::impairment::{GaussianNoise, Impairment};
use softmesh_phy::{
    InstructionSet, Rate, Receiver, ReceiverConfig, RxEvent, Sample, ScramblerSeed, Transmitter,
};

const PSDU: [u8; 1500] = [0x5a; 1500];
const GAP_SAMPLES: usize = 1000;
const SAMPLES: usize = 100_000;

/// Each rate, with an SNR at which every frame has wrong bits for the Viterbi decoder to correct.
const RATES: [(Rate, f32); 3] = [
    (Rate::Mbps6, 3.0),
    (Rate::Mbps24, 12.0),
    (Rate::Mbps54, 21.0),
];

#[derive(Clone, Copy)]
struct Case {
    rate: Rate,
    weak_snr_db: f32,
    set: InstructionSet,
}

impl fmt::Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, {}", self.rate, self.set)
    }
}

fn cases() -> impl Iterator<Item = Case> {
    RATES.into_iter().flat_map(|(rate, weak_snr_db)| {
        InstructionSet::available().map(move |set| Case {
            rate,
            weak_snr_db,
            set,
        })
    })
}

fn receiver(set: InstructionSet) -> Receiver {
    let mut config = ReceiverConfig::default();
    config.instruction_set = set;
    Receiver::new(config)
}

fn receive(bencher: Bencher, case: Case, snr_db: f32) {
    let mut air = vec![Sample::ZERO; GAP_SAMPLES / 2];
    (Transmitter::new().modulate(&PSDU, case.rate, ScramblerSeed::default(), &mut air)).unwrap();
    air.resize(air.len() + GAP_SAMPLES / 2, Sample::ZERO);
    GaussianNoise::new(Transmitter::POWER / 10f32.powf(snr_db / 10.0), 1).apply(&mut air);
    let mut receiver = receiver(case.set);
    bencher.counter(ItemsCount::new(air.len())).bench_local(|| {
        let mut is_intact = false;
        receiver.push(&air, &mut |event| {
            is_intact |= matches!(event, RxEvent::Frame(frame) if frame.psdu == PSDU)
        });
        assert!(is_intact);
    });
}

#[divan::bench(args = cases())]
fn receive_at_30_db(bencher: Bencher, case: Case) {
    receive(bencher, case, 30.0);
}

#[divan::bench(args = cases())]
fn receive_weak_frames(bencher: Bencher, case: Case) {
    receive(bencher, case, case.weak_snr_db);
}

#[divan::bench(args = InstructionSet::available())]
fn receive_noise(bencher: Bencher, set: InstructionSet) {
    let mut noise = vec![Sample::ZERO; SAMPLES];
    GaussianNoise::new(1e-4, 1).apply(&mut noise);
    let mut receiver = receiver(set);
    bencher
        .counter(ItemsCount::new(SAMPLES))
        .bench_local(|| receiver.push(&noise, &mut |_| {}));
}

#[divan::bench(args = cases())]
fn transmit(bencher: Bencher, case: Case) {
    let mut transmitter = Transmitter::with_instruction_set(case.set);
    let mut samples = Vec::new();
    bencher
        .counter(ItemsCount::new(case.rate.ppdu_samples(PSDU.len())))
        .bench_local(|| {
            samples.clear();
            transmitter.modulate(&PSDU, case.rate, ScramblerSeed::default(), &mut samples)
        });
}

fn main() {
    divan::main();
}
