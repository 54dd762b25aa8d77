//! The PHYs of IEEE 802.11a, b, g, n and ac. Clause numbers are those of IEEE 802.11-2007, but in
//! the modules of 802.11n and ac, which name the edition of 2016.
//!
//! ```
//! use softmesh_phy::{Rate, Receiver, ReceiverConfig, RxEvent, ScramblerSeed, Transmitter};
//!
//! let mut samples = Vec::new();
//! Transmitter::new().modulate(b"hello", Rate::Mbps54, ScramblerSeed::default(), &mut samples)?;
//!
//! let mut psdus = Vec::new();
//! let mut on_event = |event: RxEvent<'_>| {
//!     if let RxEvent::Frame(frame) = event {
//!         psdus.push(frame.psdu.to_vec());
//!     }
//! };
//! let mut receiver = Receiver::new(ReceiverConfig::default());
//! receiver.push(&samples, &mut on_event);
//! receiver.finish(&mut on_event);
//! assert_eq!(psdus, [b"hello"]);
//! # Ok::<(), softmesh_phy::PsduLengthError>(())
//! ```

pub mod ampdu;
mod bits;
mod channel;
mod code;
mod dsss;
mod fft;
mod format;
mod ht;
pub mod impairment;
pub mod iq;
mod ldpc;
mod rate;
pub mod resample;
mod rx;
mod scrambler;
mod service;
mod signal;
mod simd;
mod subcarriers;
mod timing;
mod tx;
mod viterbi;

pub use channel::{Band, Bandwidth, Channel, UnknownChannel};
pub use dsss::DsssRate;
pub use format::Format;
pub use rate::{MAX_PSDU_LEN, Rate};
pub use rx::{CarrierSense, Constellation, CsiMatrix, Receiver, ReceiverConfig, RxEvent, RxFrame};
pub use scrambler::ScramblerSeed;
pub use service::{
    Coding, GuardInterval, Indication, LossCause, Mcs, Measurements, Preamble, RxPpdu, RxVector,
    TxError, TxRequest, TxVector,
};
pub use simd::{InstructionSet, UnknownInstructionSet};
pub use timing::PhyTiming;
pub use tx::{PsduLengthError, Transmitter};

/// One complex baseband sample. Full scale is a magnitude of 1.
pub type Sample = num_complex::Complex32;
