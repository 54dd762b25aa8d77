//! Channel models: what the air and a radio's front end do to a signal.
//!
//! Every model is a stream processor. It is a function of its parameters and its seed, and any
//! split of the input into chunks gives the same samples. Use the models one by one through
//! [`Impairment`], or describe a whole channel with [`ChannelModel`].
//!
//! ```
//! use softmesh_phy::Sample;
//! use softmesh_phy::impairment::{CarrierOffset, GaussianNoise, Impairment};
//!
//! let mut samples = vec![Sample::new(0.2, 0.0); 1000];
//! CarrierOffset::new(50e3, 20e6).apply(&mut samples);
//! GaussianNoise::new(0.04 / 100.0, 1).apply(&mut samples);
//! ```

mod clock;
mod fading;
mod front_end;
mod interference;
mod low_pass;
mod model;
mod multipath;
mod noise;
mod oscillator;
#[cfg(test)]
mod testing;
mod vehicular;
mod window;

pub use clock::ClockOffset;
pub use fading::{Fading, FadingGain};
pub use front_end::{Clipping, DcOffset, IqImbalance, Quantiser};
pub use interference::{Bluetooth, GainSteps, Impulses, Spur};
pub use low_pass::LowPass;
pub use model::{ChannelModel, ChannelStream, ModelError};
pub use multipath::{DelayProfile, Multipath, subcarrier_gains};
pub use noise::GaussianNoise;
pub use oscillator::{CarrierOffset, PhaseNoise};
pub use vehicular::{UnknownVehicular, Vehicular};

use crate::Sample;

/// A model that gives one sample out for each sample in.
pub trait Impairment {
    /// Impairs the next samples of the stream in place.
    fn apply(&mut self, samples: &mut [Sample]);
}
