//! IQ recordings: sample types, containers and their metadata.
//!
//! A [`Recording`] reads any of the containers as a stream of samples, in bounded memory. A
//! [`Baseband`] takes one channel out of it, at the rate that the receiver wants.
//!
//! # Sample types
//!
//! - `cf32` (`fc32`, `cfile`, `complex`, `complex64`, `f32`). Full scale: 1.
//! - `cf64` (`fc64`, `complex128`, `f64`). Full scale: 1.
//! - `ci16` (`cs16`, `sc16`, `c16`, `s16`, `complex32s`). Full scale: 32,768.
//! - `sc16q11`. Full scale: 2,048.
//! - `ci12` (`cs12`, `sc12`, `c12`, `s12`: three bytes a sample, with I in the low 12 bits as in
//!   SoapySDR; in `ci12_be`, I has the first 12). Full scale: 2,048.
//! - `sc32q23` (24 bits in 32, as in SDRangel). Full scale: 8,388,608.
//! - `ci8` (`cs8`, `sc8`, `c8`, `s8`, `complex16s`). Full scale: 128.
//! - `cu8` (`uc8`, `u8`, `complex16u`). Full scale: 127.5, around 127.5.
//! - `cu16`, `ci24`, `ci32`, `cu32` (`complex32u` for `cu16`; `cs32`, `sc32` for `ci32`). Full
//!   scale: the type's range.
//! - `ci64` (NumPy's default integer). Full scale: 32,768.
//!
//! # Containers
//!
//! - SigMF pair is known by `NAME.sigmf-meta`, `NAME.sigmf-data`, `NAME`, or the `core:dataset`
//!   file. All 14 complex types; several captures; `header_bytes`, `trailing_bytes`, `offset`. Real
//!   types are refused. `sha512` is not checked.
//! - SigMF archive is known by its tar header. `--recording NAME` chooses among several.
//! - WAV and RF64 are known by their header. I left, Q right; PCM of 8 to 32 bits, or float. A data size
//!   that is 0 or too small is read past. The centre frequency comes from the name, else from
//!   `auxi`.
//! - NumPy `.npy` is known by its header. Complex values; or real ones that alternate, or form two
//!   columns or two rows.
//! - MATLAB `.mat` and `.npz` are known by their header (version 4: its ending). Version 7.3 is
//!   HDF5: save it with `-v7`.
//! - GNU Radio File Meta Sink is known by its header, or `NAME.hdr` beside it. Inline or detached
//!   headers. `rx_freq` and `rx_time` tags retune and date the samples. A killed run is read to its
//!   end. At most 1,048,576 segments.
//! - R&S `.iq.tar` is known by its XML. Complex samples of any type, with several channels.
//!   `ScalingFactor` is not applied.
//! - R&S `.wv` is known by its `TYPE` tag. `SMU-WV` and `SMU-MWV`, unless encrypted.
//! - Midas BLUE is known by its header. Complex types 1000 and 2000 in either byte order, also
//!   detached (`NAME.det`). The centre comes from `RF_FREQ` or `COL_RF`.
//! - SDRangel `.sdriq` is known by its header's CRC, or its ending. 16 or 24 bits.
//! - Text is known by its contents.
//! - Raw is known by its ending in any letter case, or `--format`. Interleaved I and Q,
//!   little-endian. `--planar` reads all I followed by all Q from a file.
//!
//! gzip, xz, zstd, zip and tar may lie around any recording, four layers deep, and each file of a
//! pair may be compressed by itself. The name inside counts: `a_25Msps.cs16.gz`. Of an archive's
//! files the largest is read, unless `--recording NAME` chooses. A stream that is cut off gives its
//! frames and a warning; a damaged one is an error.
//!
//! Samples are unpacked as they are read, and a decoder may keep 128 MiB at most. What must be read
//! out of order (archives, MAT-files, inline GNU Radio headers, BLUE keywords, all I before all Q)
//! goes through a temporary file in `TMPDIR` when it is compressed or comes from a pipe.
//!
//! The longest array that is plainly IQ is read: complex values, two real columns or rows, or two
//! arrays whose names differ in `i` and `q`, `re` and `im`, or `real` and `imag`. Failing that, a
//! real vector is read as I and Q in turn. `--recording NAME` chooses another; the fields of a
//! structure are named as in `capture.iq`. The first 1,024 arrays are looked at.
//!
//! # Text
//!
//! - Two columns, parted by comma, semicolon, tab, bar or spaces: `0.1,-0.2` or `0,1;-0,2`.
//! - The same beside an index or a time: `5e-8 0.1 -0.2`.
//! - More columns, of which two are headed `I` and `Q`, `re` and `im`, or `real` and `imag`.
//! - Complex values, one or many on a line: `0.1 - 0.2i` or `(0.1-0.2j)`.
//! - I and Q in turn, in one column or on one line.
//!
//! Titles, headings, blank lines and comments (`#`, `%`, `//`) are skipped. UTF-8, UTF-16 and any
//! line ending work. Integers are taken as 16-bit samples (32-bit if they are larger), which
//! affects only the reported power and CSI. A lone column that is headed `I`, or stands beside a
//! time, is refused. A line without a sample is an error if samples follow it, and a warning if
//! none do.
//!
//! # Rate, centre and date
//!
//! They may come from:
//!
//! - A name, where no header tells. Gqrx's `gqrx_DATE_TIME_FREQ_RATE_fc.raw`; URH's
//!   `HackRF-…-2_437GHz-30_72MSps.complex`; osmocom_fft's
//!   `name-f2.437000e+09-s2.000000e+07-t….cfile`; any part such as `25Msps` or `2412000kHz` (a
//!   frequency counts from 300 MHz up).
//! - A line before a text's samples, or a scalar among arrays. The rate: `fs`, `sample_rate`,
//!   `SamplingFrequency` (Tektronix), or the period as `XDelta` (Keysight), `dt`, `Sample
//!   Interval`. The centre: `fc`, `center_freq`, `Frequency`, `InputCenter`. The date: `DateTime`.
//!   Case and punctuation do not count, and a unit may follow the name or the value.
//! - Evenly spaced times, in a column or in an array named `t` or `time`. In seconds, or in the
//!   unit of the heading (`Time (ns)`, `t_us`) or of each value (`32.55 ns`).
//!
//! A date is RFC 3339, and UTC unless it has an offset. One that cannot be read gives a warning.

mod arrays;
mod baseband;
mod binary;
mod error;
mod format;
mod gnuradio;
mod info;
mod input;
mod instruments;
mod names;
mod open;
mod packing;
mod recording;
mod settings;
pub mod sigmf;
#[cfg(test)]
mod tests;
mod text;
mod times;
mod wav;
mod writer;

pub use baseband::{Baseband, Tuning, TuningError};
pub use error::{Error, Problem};
pub use format::{SampleFormat, UnknownFormat};
pub use info::{Capture, Container, Info};
pub use open::ReadOptions;
pub use recording::Recording;
pub use text::as_utf8;
pub use writer::SampleWriter;
