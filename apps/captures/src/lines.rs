//! A frame as a line of text or of JSON.
//!
//! Numbers and hex are written by hand: a short frame is decoded in less time than `write!` takes
//! to format its measurements.

use std::io::Write;

use softmesh_phy::{Bandwidth, Channel, Coding, Format, GuardInterval, Preamble, Sample};

use crate::describe;
use crate::scan::Frame;

/// What a line shows.
pub struct Line<'a> {
    /// The measurements.
    pub frame: &'a Frame,
    /// The bytes, with the FCS.
    pub psdu: &'a [u8],
    /// Empty unless it is wanted.
    pub csi: &'a [Sample],
    /// The same for 802.11n and ac in full: see [`Batch::csi_matrix`](crate::scan::Batch::csi_matrix).
    pub csi_matrix: &'a [Sample],
    /// Where the frame starts in the recording.
    pub sample: u64,
    /// The same as a time.
    pub seconds: f64,
    /// The rate on the air.
    pub rate_mbps: f64,
    /// The channel, if its frequency is known and has a number.
    pub channel: Option<Channel>,
    /// How far the channel lies above the centre, if it is one of several.
    pub offset_hz: Option<f64>,
}

/// Appends an object as `decode --json` prints it.
pub fn json(line: &Line<'_>, out: &mut Vec<u8>) {
    let frame = line.frame;
    out.extend(b"{\"sample\": ");
    out.extend(itoa::Buffer::new().format(line.sample).as_bytes());
    out.extend(b", \"rate_mbps\": ");
    rate(line.rate_mbps, 0, out);
    out.extend(b", \"length\": ");
    out.extend(itoa::Buffer::new().format(line.psdu.len()).as_bytes());
    out.extend(b", \"fcs_ok\": ");
    out.extend(if frame.fcs_ok { &b"true"[..] } else { b"false" });
    out.extend(b", \"psdu\": \"");
    hex(line.psdu, out);
    for (key, value) in [
        ("\", \"snr_db\": ", frame.snr_db),
        (", \"cfo_hz\": ", frame.cfo_hz),
        (", \"evm_db\": ", frame.evm_db),
        (", \"power_dbfs\": ", frame.power_dbfs),
        (", \"clock_offset_ppm\": ", frame.clock_offset_ppm),
    ] {
        out.extend(key.as_bytes());
        fixed(value.into(), 1, 0, out);
    }
    scheme(frame, out);
    if let Some(channel) = line.channel {
        out.extend(b", \"channel\": ");
        fixed(channel.number().into(), 0, 0, out);
    }
    if let Some(hz) = line.offset_hz {
        out.extend(b", \"offset_hz\": ");
        fixed(hz, 0, 0, out);
    }
    if !line.csi.is_empty() {
        out.extend(b", \"csi\": ");
        gains(line.csi, out);
    }
    let subcarriers = if frame.tx.bandwidth == Bandwidth::Mhz40 {
        114
    } else {
        56
    };
    let streams = frame.tx.mcs.streams() << u8::from(frame.tx.stbc);
    for (index, path) in line.csi_matrix.chunks(subcarriers).enumerate() {
        out.extend(match (index, index % streams) {
            (0, _) => &b", \"csi_matrix\": [["[..],
            (_, 0) => b"], [",
            (_, _) => b", ",
        });
        gains(path, out);
    }
    out.extend(if line.csi_matrix.is_empty() {
        &b"}\n"[..]
    } else {
        b"]]}\n"
    });
}

/// The fields that say how a frame was sent.
fn scheme(frame: &Frame, out: &mut Vec<u8>) {
    let (tx, mut digits) = (frame.tx, itoa::Buffer::new());
    for part in [", \"phy\": \"", tx.format().name(), "\""] {
        out.extend(part.as_bytes());
    }
    let mut field = |key: &str, value: &str| {
        [", \"", key, "\": ", value]
            .iter()
            .for_each(|it| out.extend(it.as_bytes()))
    };
    let word = |is_set| if is_set { "true" } else { "false" };
    if tx.format() == Format::Dsss {
        field("short_preamble", word(tx.preamble == Preamble::Short));
    }
    if let Some(mcs) = tx.mcs.number() {
        field("mcs", digits.format(mcs));
        field("streams", digits.format(tx.mcs.streams()));
        field("bandwidth_mhz", digits.format(tx.bandwidth.mhz()));
        field("short_gi", word(tx.guard_interval == GuardInterval::Short));
        field("ldpc", word(tx.coding == Coding::Ldpc));
        field("stbc", word(tx.stbc));
        field("greenfield", word(tx.preamble == Preamble::Greenfield));
    }
    if let Some(subframe) = frame.subframe {
        field("subframe", digits.format(subframe.index));
    }
}

/// Appends a line for people to read.
pub fn readable(line: &Line<'_>, out: &mut Vec<u8>) {
    let frame = line.frame;
    fixed(line.seconds, 6, 10, out);
    out.extend(b" s ");
    match (line.offset_hz, line.channel) {
        (None, _) => {}
        (Some(_), Some(channel)) => {
            out.extend(b" ch ");
            fixed(channel.number().into(), 0, 3, out);
            out.push(b' ');
        }
        (Some(hz), None) => {
            fixed(hz / 1e6, 1, 6, out);
            out.extend(b" MHz ");
        }
    }
    rate(line.rate_mbps, 3, out);
    out.extend(b" Mb/s ");
    fixed(line.psdu.len() as f64, 0, 5, out);
    for (before, value, width) in [
        (" B  SNR ", frame.snr_db, 4),
        (" dB  EVM ", frame.evm_db, 5),
        (" dB  CFO ", frame.cfo_hz / 1e3, 6),
        (" kHz  ", frame.power_dbfs, 5),
    ] {
        out.extend(before.as_bytes());
        fixed(value.into(), 1, width, out);
    }
    out.extend(b" dBFS  ");
    if frame.fcs_ok {
        out.extend(describe::kind(line.psdu).as_bytes());
        let [receiver, transmitter] = describe::addresses(line.psdu);
        for (before, address) in [(" from ", transmitter), (" to ", receiver)] {
            if let Some(address) = address {
                out.extend(before.as_bytes());
                let octets = address.map(|octet| [digit(octet >> 4), digit(octet & 15), b':']);
                out.extend(&octets.as_flattened()[..17]);
            }
        }
    } else {
        out.extend(b"bad FCS");
    }
    // Writing to a `Vec` cannot fail.
    let _ = match frame.tx.format() {
        Format::Ofdm => Ok(()),
        Format::Dsss => write!(out, "  [DSSS {}]", frame.tx),
        _ => write!(out, "  [{}]", frame.tx),
    };
    if !line.csi.is_empty() {
        out.extend(b"  CSI ");
        gains(line.csi, out);
    }
    out.push(b'\n');
}

fn rate(mbps: f64, width: usize, out: &mut Vec<u8>) {
    let mut millionths = (mbps * 1e6).round() as u64;
    let mut decimals = 6;
    while decimals > 0 && millionths.is_multiple_of(10) {
        (millionths, decimals) = (millionths / 10, decimals - 1);
    }
    fixed(mbps, decimals, width, out);
}

/// Writes `value` with up to six `decimals`, right-aligned in `width`.
fn fixed(value: f64, decimals: usize, width: usize, out: &mut Vec<u8>) {
    const POWERS: [f64; 7] = [1.0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6];
    let units = (value.abs() * POWERS[decimals] + 0.5) as u64;
    let mut text = [b' '; 24];
    let (mut start, mut rest, mut digits) = (text.len(), units, 0);
    let mut prepend = |byte| {
        start -= 1;
        text[start] = byte;
    };
    while rest > 0 || digits <= decimals {
        if digits == decimals && decimals > 0 {
            prepend(b'.');
        }
        prepend(b'0' + (rest % 10) as u8);
        (rest, digits) = (rest / 10, digits + 1);
    }
    if value < 0.0 && units > 0 {
        prepend(b'-');
    }
    out.extend(&text[start.min(text.len() - width)..]);
}

/// Writes `[[re, im], ...]`, in the fewest digits that give each value back.
fn gains(csi: &[Sample], out: &mut Vec<u8>) {
    for (index, gain) in csi.iter().enumerate() {
        for (before, value) in [
            (if index == 0 { "[[" } else { "], [" }, gain.re),
            (", ", gain.im),
        ] {
            out.extend(before.as_bytes());
            // Writing to a `Vec` cannot fail.
            let _ = serde_json::to_writer(&mut *out, &value);
        }
    }
    out.extend(b"]]");
}

fn hex(bytes: &[u8], out: &mut Vec<u8>) {
    let start = out.len();
    out.resize(start + 2 * bytes.len(), 0);
    for (pair, byte) in out[start..].as_chunks_mut().0.iter_mut().zip(bytes) {
        *pair = [digit(byte >> 4), digit(byte & 15)];
    }
}

fn digit(nibble: u8) -> u8 {
    nibble + if nibble < 10 { b'0' } else { b'a' - 10 }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(softmesh_testkit::cases(500))]
        #[test]
        fn numbers_are_written_as_the_standard_library_does(value in -1e7..1e7f64, decimals in 0..=6usize, shrink in 0..6i32) {
            let value = value / 10f64.powi(shrink);
            let mut out = Vec::new();
            fixed(value, decimals, 10, &mut out);
            prop_assert_eq!(String::from_utf8(out).unwrap(), format!("{value:10.decimals$}"));
        }
    }
}
