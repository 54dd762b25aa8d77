//! Builds recordings and listens to them.

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use softmesh_phy::impairment::{ChannelModel, GaussianNoise, Impairment};
use softmesh_phy::{
    Bandwidth, Format, Rate, Receiver, ReceiverConfig, RxEvent, Sample, ScramblerSeed, Transmitter,
    TxVector, ampdu,
};

pub(crate) const SAMPLE_RATE_HZ: f64 = 20e6;

pub(crate) fn rng(seed: u64) -> Xoshiro256PlusPlus {
    Xoshiro256PlusPlus::seed_from_u64(seed)
}

pub(crate) fn ratio(db: f32) -> f32 {
    10f32.powf(db / 10.0)
}

/// A random PSDU, with an FCS if it has room for one, and its frame.
pub(crate) fn frame(rate: Rate, length: usize, seed: u64) -> (Vec<u8>, Vec<Sample>) {
    let mut rng = rng(seed);
    let mut psdu = vec![0; length];
    rng.fill(&mut psdu[..]);
    if let Some((body @ [_, ..], fcs)) = psdu.split_last_chunk_mut() {
        *fcs = crc32fast::hash(body).to_le_bytes();
    }
    let mut samples = Vec::new();
    let scrambler_seed = ScramblerSeed::new(rng.random_range(1..=127)).unwrap();
    Transmitter::new()
        .modulate(&psdu, rate, scrambler_seed, &mut samples)
        .unwrap();
    (psdu, samples)
}

/// Adds `signal`, `gain_db` stronger, to `air` from `start` on.
pub(crate) fn mix(air: &mut Vec<Sample>, start: usize, signal: &[Sample], gain_db: f32) {
    air.resize(air.len().max(start + signal.len()), Sample::ZERO);
    let gain = ratio(gain_db).sqrt();
    for (sum, sample) in air[start..].iter_mut().zip(signal) {
        *sum += sample * gain;
    }
}

/// `signal` with silence before and after it.
pub(crate) fn padded(before: usize, signal: &[Sample], after: usize) -> Vec<Sample> {
    [
        &vec![Sample::ZERO; before],
        signal,
        &vec![Sample::ZERO; after],
    ]
    .concat()
}

/// Adds noise, `snr_db` below a frame as it is sent.
pub(crate) fn add_noise(air: &mut [Sample], snr_db: f32, seed: u64) {
    GaussianNoise::new(Transmitter::POWER / ratio(snr_db), seed).apply(air);
}

/// White noise, and whatever `adjust` adds.
pub(crate) fn channel(snr_db: f32, adjust: impl FnOnce(&mut ChannelModel)) -> ChannelModel {
    let mut model = ChannelModel::default();
    model.noise_power = Transmitter::POWER / ratio(snr_db);
    adjust(&mut model);
    model
}

pub(crate) fn through(model: &ChannelModel, signal: &[Sample], seed: u64) -> Vec<Sample> {
    let mut stream = model.stream(SAMPLE_RATE_HZ, seed).unwrap();
    let mut heard = Vec::new();
    stream.process(signal, &mut heard);
    stream.finish(&mut heard);
    heard
}

pub(crate) fn listen(air: &[Sample], mut on_event: impl FnMut(RxEvent<'_>)) {
    let mut receiver = Receiver::new(ReceiverConfig::default());
    receiver.push(air, &mut on_event);
    receiver.finish(&mut on_event);
}

pub(crate) fn psdus(air: &[Sample]) -> Vec<Vec<u8>> {
    let mut psdus = Vec::new();
    listen(air, |event| {
        if let RxEvent::Frame(frame) = event {
            psdus.push(frame.psdu.to_vec());
        }
    });
    psdus
}

/// How many of `count` frames do not come through `model`, each with multipath of its own.
pub(crate) fn losses(model: &ChannelModel, rate: Rate, length: usize, count: u64) -> usize {
    let lost = |&seed: &u64| {
        let (psdu, samples) = frame(rate, length, seed);
        let air = padded(200 + seed as usize % 64, &samples, 100);
        psdus(&through(model, &air, seed)) != [psdu]
    };
    (0..count).filter(lost).count()
}

/// One random MPDU, or two where `vector` has an A-MPDU, and their frame.
pub(crate) fn ppdu(vector: TxVector, length: usize, seed: u64) -> (Vec<Vec<u8>>, Vec<Sample>) {
    let (mut rng, mut psdu, mut samples) = (rng(seed), Vec::new(), Vec::new());
    let count =
        1 + usize::from(vector.is_aggregate && (vector.format() == Format::Ht || length < 1000));
    let mut mpdus = vec![vec![0; length - 4]; count];
    for mpdu in &mut mpdus {
        rng.fill(&mut mpdu[..]);
        mpdu.extend(crc32fast::hash(mpdu).to_le_bytes());
        ampdu::append(&mut psdu, mpdu, count == 1);
    }
    let psdu = if vector.is_aggregate {
        &psdu
    } else {
        &mpdus[0]
    };
    let scrambler_seed = ScramblerSeed::new(rng.random_range(1..=127)).unwrap();
    (Transmitter::new().modulate_ppdu(psdu, vector, scrambler_seed, &mut samples)).unwrap();
    (mpdus, samples)
}

/// Listens with one antenna or two.
pub(crate) fn hear(
    antennas: &[Vec<Sample>],
    bandwidth: Bandwidth,
    mut on_event: impl FnMut(RxEvent<'_>),
) {
    let mut config = ReceiverConfig::default();
    (config.bandwidth, config.antennas) = (bandwidth, antennas.len());
    let mut receiver = Receiver::new(config);
    receiver.push_pair([&antennas[0], &antennas[antennas.len() - 1]], &mut on_event);
    receiver.finish(&mut on_event);
}

/// Those with a right FCS.
pub(crate) fn mpdus(antennas: &[Vec<Sample>], bandwidth: Bandwidth) -> Vec<Vec<u8>> {
    let mut mpdus = Vec::new();
    hear(antennas, bandwidth, |event| {
        if let RxEvent::Frame(frame) = event {
            mpdus.extend(
                frame
                    .mpdus()
                    .filter(|it| it.fcs_ok)
                    .map(|it| it.bytes.to_vec()),
            );
        }
    });
    mpdus
}
