//! What each subcarrier carries (19.3.9.4.6, 19.3.11.10).
//!
//! A spectrum is kept in the order that the FFT leaves it in, as four vectors, or eight at 40 MHz:
//! those of the subcarriers below zero, then those of the others.

use std::sync::LazyLock;

use crate::fft::{FFT_SIZE, place_of};
use crate::simd::LANES;

pub(crate) const MAX_ROWS: usize = 8;
pub(crate) const MAX_GROUPS: usize = 6;
pub(crate) const MAX_PILOTS: usize = 6;

/// The two halves of the long training symbol of 802.11a.
const LOWER: &str = "++--++-+-++++++--++-+-++++";
const UPPER: &str = "+--++-+-+-----++--+-+-++++";

/// A set of subcarriers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Width {
    /// The 52 of 802.11a.
    Legacy,
    #[default]
    Mhz20,
    Mhz40,
}

#[derive(Debug)]
pub(crate) struct Tones {
    /// The vectors of a spectrum.
    pub(crate) rows: usize,
    /// For each place: its subcarrier, its sign in the long training symbol, and 1 if it has data.
    pub(crate) numbers: [[f32; LANES]; MAX_ROWS],
    pub(crate) training: [[f32; LANES]; MAX_ROWS],
    pub(crate) has_data: [[f32; LANES]; MAX_ROWS],
    /// Subcarriers, lowest first.
    pub(crate) used: Vec<i32>,
    pub(crate) data: Vec<i32>,
    pub(crate) pilots: &'static [i32],
    /// The interleaver gives each column some adjacent data subcarriers. For each half, and each of
    /// those, these are its places within the half: a column in each lane, and then an empty bin.
    pub(crate) by_column: [[[u32; LANES]; MAX_GROUPS]; 2],
}

impl Width {
    pub(crate) fn tones(self) -> &'static Tones {
        static TONES: LazyLock<[Tones; 3]> = LazyLock::new(|| {
            let (narrow, wide) = (&[-21, -7, 7, 21], &[-53, -25, -11, 11, 25, 53]);
            [
                Tones::new(&format!("{LOWER}0{UPPER}"), narrow, Width::Legacy),
                Tones::new(&format!("++{LOWER}0{UPPER}--"), narrow, Width::Mhz20),
                Tones::new(
                    &format!("{LOWER}+{UPPER}---+000-++-{LOWER}+{UPPER}"),
                    wide,
                    Width::Mhz40,
                ),
            ]
        });
        &TONES[self as usize]
    }

    /// N_SD.
    pub(crate) const fn data_tones(self) -> usize {
        [48, 52, 108][self as usize]
    }

    /// N_COL.
    pub(crate) const fn columns(self) -> usize {
        [16, 13, 18][self as usize]
    }

    /// Samples for each one at 20 MS/s.
    pub(crate) const fn factor(self) -> usize {
        [1, 1, 2][self as usize]
    }
}

impl Tones {
    fn new(training: &str, pilots: &'static [i32], width: Width) -> Self {
        let rows = training.len().next_multiple_of(FFT_SIZE) / LANES;
        let zeros = [[0.0; LANES]; MAX_ROWS];
        let mut tones = Self {
            rows,
            numbers: zeros,
            training: zeros,
            has_data: zeros,
            used: Vec::new(),
            data: Vec::new(),
            pilots,
            by_column: Default::default(),
        };
        let (size, edge) = ((rows * LANES) as i32, training.len() as i32 / 2);
        for tone in -size / 2..size / 2 {
            let place = tones.place(tone);
            tones.numbers.as_flattened_mut()[place] = tone as f32;
            tones.training.as_flattened_mut()[place] =
                match training.as_bytes().get((tone + edge) as usize) {
                    Some(b'+') => 1.0,
                    Some(b'-') => -1.0,
                    _ => continue,
                };
            tones.used.push(tone);
            if !pilots.contains(&tone) {
                tones.has_data.as_flattened_mut()[place] = 1.0;
                tones.data.push(tone);
            }
        }
        let (groups, lanes) = (
            width.data_tones() / width.columns(),
            width.columns() / width.factor(),
        );
        for (index, &tone) in tones.data.iter().enumerate() {
            let column = index / groups;
            tones.by_column[column / lanes][index % groups][column % lanes] = place_of(tone) as u32;
        }
        tones
    }

    /// Where a spectrum holds the subcarrier `tone`.
    #[inline(always)]
    pub(crate) fn place(&self, tone: i32) -> usize {
        place_of(tone)
            + if tone >= 0 {
                self.rows * LANES - FFT_SIZE
            } else {
                0
            }
    }
}
