//! The traffic that the benchmarks measure on.

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use softmesh_phy::impairment::ChannelModel;
use softmesh_phy::{Rate, Receiver, RxEvent, Sample, ScramblerSeed, Transmitter};

/// The 50 us of silence before each frame.
const GAP_SAMPLES: usize = 1000;

/// Frames as they arrive, and the PSDUs that they carry.
pub struct Traffic {
    /// What the antenna hears.
    pub samples: Vec<Sample>,
    /// What was sent.
    pub psdus: Vec<Vec<u8>>,
}

/// White noise, `snr_db` below a frame.
pub fn white_noise(snr_db: f32) -> ChannelModel {
    let mut model = ChannelModel::default();
    model.noise_power = Transmitter::POWER / 10f32.powf(snr_db / 10.0);
    model
}

impl Traffic {
    /// `count` random PSDUs of `length` bytes through `model`, each with multipath of its own.
    pub fn new(rate: Rate, length: usize, count: usize, model: &ChannelModel, seed: u64) -> Self {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut channel = model
            .stream(20e6, rng.random())
            .expect("the model is valid");
        let mut transmitter = Transmitter::new();
        let (mut samples, mut psdus) = (Vec::new(), Vec::new());
        let mut scrambler_seed = ScramblerSeed::default();
        for _ in 0..count {
            let mut psdu = vec![0; length];
            rng.fill(&mut psdu[..]);
            let mut sent = vec![Sample::ZERO; GAP_SAMPLES / 2];
            transmitter
                .modulate(&psdu, rate, scrambler_seed, &mut sent)
                .expect("the length is valid");
            sent.resize(sent.len() + GAP_SAMPLES / 2, Sample::ZERO);
            channel.redraw_multipath();
            channel.process(&sent, &mut samples);
            psdus.push(psdu);
            scrambler_seed = scrambler_seed.next();
        }
        channel.finish(&mut samples);
        Self { samples, psdus }
    }

    /// How many of the PSDUs `receiver` gets intact.
    pub fn received_by(&self, receiver: &mut Receiver) -> usize {
        let mut intact = 0;
        receiver.push(&self.samples, &mut |event| {
            if let RxEvent::Frame(frame) = event {
                intact += usize::from(self.psdus.iter().any(|psdu| psdu == frame.psdu));
            }
        });
        intact
    }
}
