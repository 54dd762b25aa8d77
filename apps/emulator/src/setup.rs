//! What is in the air.

use std::time::Duration;

use softmesh_phy::Sample;

use crate::Hardware;

/// The radios, and who hears whom.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct AirSetup {
    /// The rate of the players, and of each radio until its program sets another.
    pub sample_rate_hz: f64,
    /// The most simulated seconds in a real one.
    pub speed: f64,
    /// Whether time stands still while a radio's program has work to do. A busy machine then makes
    /// the air slower, and not the radios late.
    pub waits: bool,
    /// The noise at each receiver, at its reference gain and the air's rate.
    pub noise_dbfs: f64,
    /// The radios.
    pub radios: Vec<RadioSetup>,
    /// The pairs that hear each other.
    pub links: Vec<LinkConfig>,
}

impl Default for AirSetup {
    fn default() -> Self {
        Self {
            sample_rate_hz: 20e6,
            speed: 1.0,
            waits: true,
            noise_dbfs: -45.0,
            radios: Vec::new(),
            links: Vec::new(),
        }
    }
}

/// One radio.
#[derive(Clone, Debug)]
pub struct RadioSetup {
    /// The name of its socket.
    pub name: String,
    pub(crate) source: Source,
    /// How fast its crystal runs, for carrier and sample clock alike.
    pub clock_ppm: f64,
    /// How long samples take between antenna and host, each way.
    pub latency: Duration,
    /// The receiver's overall gain at which the air's noise and the links' SNRs hold.
    pub rx_gain_db: f64,
    /// The transmitter's overall gain at which the links' SNRs hold.
    pub tx_gain_db: f64,
    /// How well it hears itself, if it is full duplex.
    pub echo_snr_db: f64,
    /// The samples at the end of each burst that are never sent.
    pub cut_samples: u32,
    /// The samples by which a burst follows its time stamp.
    pub delay_samples: u32,
    /// The share of the received transfers that never reach the host.
    pub rx_loss: f64,
    /// For how long its host neither takes nor gives anything, once in each `stall_period`.
    pub stall: Duration,
    /// From one stall to the next, by the radio's clock.
    pub stall_period: Duration,
    /// For how long the receiver misses all whenever it starts, as a HackRF's does after each burst.
    pub turn: Duration,
    /// Whether a 10 MHz reference is plugged in, so that it can lock to one.
    pub has_reference: bool,
}

#[derive(Clone, Debug)]
pub(crate) enum Source {
    Radio(Hardware),
    Player(Vec<Sample>),
}

impl RadioSetup {
    /// A radio with the habits of its kind, on a host that never stalls.
    pub fn new(name: impl Into<String>, hardware: Hardware) -> Self {
        let [rx_gain_db, tx_gain_db] = hardware.reference_gains_db();
        Self {
            name: name.into(),
            source: Source::Radio(hardware),
            clock_ppm: 0.0,
            latency: Duration::from_micros(50),
            rx_gain_db,
            tx_gain_db,
            echo_snr_db: 30.0,
            cut_samples: 0,
            // Owners report 8 us at 10 MS/s.
            delay_samples: if hardware == Hardware::Lime { 80 } else { 0 },
            rx_loss: 0.0,
            stall: Duration::ZERO,
            stall_period: Duration::from_secs(1),
            turn: Duration::ZERO,
            has_reference: false,
        }
    }

    /// Sends `samples` over and over, on whatever frequency is listened to. It has a crystal, but no
    /// socket and no habits.
    pub fn player(name: impl Into<String>, samples: Vec<Sample>) -> Self {
        Self {
            source: Source::Player(samples),
            ..Self::new(name, Hardware::X310)
        }
    }
}

/// Two radios that hear each other.
#[derive(Clone, Copy, Debug)]
pub struct LinkConfig {
    /// Their places in [`AirSetup::radios`].
    pub between: [usize; 2],
    /// The SNR of a frame that the PHY's transmitter made, at the reference gains.
    pub snr_db: f64,
}
