//! The frames that the PHY is measured on.

use anyhow::Result;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use softmesh_mac::wire::fcs;
use softmesh_phy::impairment::ChannelModel;
use softmesh_phy::{
    Bandwidth, Rate, Receiver, RxEvent, Sample, ScramblerSeed, Transmitter, TxVector, ampdu,
};

pub(crate) const SAMPLE_RATE_HZ: f64 = 20e6;
/// The 50 us between two frames.
const GAP_SAMPLES: usize = 1000;
/// The length of the frames whose speed is measured.
pub(crate) const BULK_BYTES: usize = 1500;
pub(crate) const STRONG_SNR_DB: f32 = 30.0;

/// Frames as they arrive, and the PSDUs that they carry.
pub(crate) struct Traffic {
    pub(crate) samples: Vec<Sample>,
    pub(crate) psdus: Vec<Vec<u8>>,
    pub(crate) bandwidth: Bandwidth,
}

/// A rate of 802.11a in a channel of 20 MHz.
pub(crate) fn ofdm(rate: Rate) -> TxVector {
    TxVector::new(rate, Bandwidth::Mhz20)
}

/// An SNR at which frames arrive, and each has wrong bits for the Viterbi decoder to correct.
pub(crate) fn weak_snr_db(rate: Rate) -> f32 {
    (softmesh_phy::Mcs::from(rate).required_snr_db() + 3.7).round()
}

/// White noise, `snr_db` below a frame.
pub(crate) fn white_noise(snr_db: f32) -> ChannelModel {
    let mut model = ChannelModel::default();
    model.noise_power = Transmitter::POWER / 10f32.powf(snr_db / 10.0);
    model
}

impl Traffic {
    /// `count` data frames with random bodies through `model`, each with multipath of its own.
    pub(crate) fn new(
        vector: TxVector,
        bytes: usize,
        count: usize,
        model: &ChannelModel,
        seed: u64,
    ) -> Result<Self> {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut channel = model.stream(vector.bandwidth.sample_rate_hz(), rng.random())?;
        let (mut transmitter, mut scrambler) = (Transmitter::new(), ScramblerSeed::default());
        let (mut sent, mut samples, mut psdus) = (Vec::new(), Vec::new(), Vec::new());
        for _ in 0..count {
            let mut psdu = vec![0; bytes - fcs::LEN];
            rng.fill(&mut psdu[4..]);
            psdu[0] = 0x08;
            fcs::append(&mut psdu);
            sent.clear();
            sent.extend_from_slice(&[Sample::ZERO; GAP_SAMPLES / 2]);
            let mut aggregate = Vec::new();
            ampdu::append(&mut aggregate, &psdu, true);
            transmitter.modulate_ppdu(
                if vector.is_aggregate {
                    &aggregate
                } else {
                    &psdu
                },
                vector,
                scrambler,
                &mut sent,
            )?;
            sent.extend_from_slice(&[Sample::ZERO; GAP_SAMPLES / 2]);
            channel.redraw_multipath();
            channel.process(&sent, &mut samples);
            psdus.push(psdu);
            scrambler = scrambler.next();
        }
        channel.finish(&mut samples);
        Ok(Self {
            samples,
            psdus,
            bandwidth: vector.bandwidth,
        })
    }

    /// At least `samples` of long frames in white noise, or of noise alone.
    pub(crate) fn bulk(signal: Option<(TxVector, f32)>, samples: usize, seed: u64) -> Result<Self> {
        if let Some((vector, snr_db)) = signal {
            let count = samples.div_ceil(vector.samples(BULK_BYTES) + GAP_SAMPLES);
            return Self::new(vector, BULK_BYTES, count, &white_noise(snr_db), seed);
        }
        let (silence, mut samples) = (vec![Sample::ZERO; samples], Vec::new());
        let mut channel = white_noise(STRONG_SNR_DB).stream(SAMPLE_RATE_HZ, seed)?;
        channel.process(&silence, &mut samples);
        let psdus = Vec::new();
        Ok(Self {
            samples,
            psdus,
            bandwidth: Bandwidth::Mhz20,
        })
    }

    /// How many of the PSDUs `receiver` gets intact.
    pub(crate) fn received_by(&self, receiver: &mut Receiver) -> usize {
        let mut intact = 0;
        receiver.push(&self.samples, &mut |event| {
            if let RxEvent::Frame(frame) = event {
                let is_sent = |bytes| self.psdus.iter().any(|psdu| psdu == bytes);
                intact += frame.mpdus().filter(|it| is_sent(it.bytes)).count();
            }
        });
        intact
    }
}
