//! Reaches a radio from outside, without claiming it.

use std::io::{self, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::Duration;

use crate::Fault;
use crate::message::{HEADER_LEN, Kind, Message};

const HELLO_LEN: usize = HEADER_LEN + 3;

/// What a radio knows, and a real one would not tell. Counts run from the start of the air.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Status {
    /// Its clock, in seconds.
    pub clock_s: f64,
    /// The receiver's overall gain.
    pub rx_gain_db: f64,
    /// The transmitter's overall gain.
    pub tx_gain_db: f64,
    /// Whether a HackRF's RF amplifier has ever been on.
    pub amplifier_was_on: bool,
    /// How often it has begun to send.
    pub bursts: u64,
    /// The packets that it dropped because their time had passed.
    pub late_packets: u64,
    /// The bursts that went out although a packet of theirs was late.
    pub partial_bursts: u64,
    /// For how many seconds the host has missed samples because it stopped and restarted the receiver.
    pub deaf_s: f64,
}

impl Status {
    const FIELDS: usize = 8;

    pub(crate) fn to_bytes(self) -> [[u8; 8]; Self::FIELDS] {
        [
            self.clock_s,
            self.rx_gain_db,
            self.tx_gain_db,
            u8::from(self.amplifier_was_on).into(),
            self.bursts as f64,
            self.late_packets as f64,
            self.partial_bursts as f64,
            self.deaf_s,
        ]
        .map(f64::to_ne_bytes)
    }

    fn from_bytes(bytes: [[u8; 8]; Self::FIELDS]) -> Self {
        let numbers = bytes.map(f64::from_ne_bytes);
        Self {
            clock_s: numbers[0],
            rx_gain_db: numbers[1],
            tx_gain_db: numbers[2],
            amplifier_was_on: numbers[3] != 0.0,
            bursts: numbers[4] as u64,
            late_packets: numbers[5] as u64,
            partial_bursts: numbers[6] as u64,
            deaf_s: numbers[7],
        }
    }
}

/// Connects, and returns the radio's greeting too.
fn connect(radio: &Path) -> io::Result<(UnixStream, [u8; HELLO_LEN])> {
    let (mut socket, mut hello) = (UnixStream::connect(radio)?, [0; HELLO_LEN]);
    socket.set_read_timeout(Some(Duration::from_secs(10)))?;
    socket.read_exact(&mut hello)?;
    Ok((socket, hello))
}

/// What the radio is, unless it is unplugged.
#[cfg(feature = "drivers")]
pub(crate) fn identify(radio: &Path) -> io::Result<Option<crate::Hardware>> {
    use crate::Hardware::*;
    let number = connect(radio)?.1[HEADER_LEN];
    let all = [B200, N210, X310, HackRf, Lime, BladeRf, Pluto, Airspy];
    Ok(all.into_iter().find(|&it| it as u8 == number))
}

/// Does `fault` to the radio whose socket is at `radio`.
pub fn inject(radio: &Path, fault: Fault) -> io::Result<()> {
    let (mut socket, _) = connect(radio)?;
    socket.write_all(&Message::bare(Kind::Inject, fault as i64).header())?;
    // The air hangs up when it has read everything.
    socket.shutdown(std::net::Shutdown::Write)?;
    socket.read_to_end(&mut Vec::new()).map(drop)
}

/// Asks the radio whose socket is at `radio`.
pub fn status(radio: &Path) -> io::Result<Status> {
    let (mut socket, _) = connect(radio)?;
    socket.write_all(&Message::bare(Kind::Status, 0).header())?;
    let mut payload = [[0; 8]; Status::FIELDS];
    socket.read_exact(&mut [0; HEADER_LEN])?;
    socket.read_exact(payload.as_flattened_mut())?;
    Ok(Status::from_bytes(payload))
}
