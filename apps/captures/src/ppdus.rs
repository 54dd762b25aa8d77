//! Frames to send, each with its TXVECTOR: the user's choice, or else what a capture says.
//!
//! ```
//! use softmesh_captures::frames::Frames;
//! use softmesh_captures::ppdus::{Choice, Ppdus};
//! use softmesh_phy::{Bandwidth, Format};
//!
//! let mut choice = Choice::default();
//! (choice.format, choice.mcs) = (Some(Format::Vht), Some(8));
//! let frames = Frames::from_psdus(vec![vec![0; 100]], "a list");
//! let mut ppdus = Ppdus::new(frames, choice.check(Bandwidth::Mhz20, 1.0)?);
//! let (vector, psdu) = ppdus.read()?.unwrap();
//! assert_eq!((vector.mbps(), psdu.len()), (78.0, 104));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

use softmesh_phy::ampdu::{self, DELIMITER_LEN, MAX_HT_MPDU_LEN, MAX_VHT_MPDU_LEN};
use softmesh_phy::{
    Bandwidth, Coding, DsssRate, Format, GuardInterval, Mcs, Preamble, Rate, TxVector,
};

use crate::frames::{self, Frames};
use crate::pcap::Captured;

/// How the user wants frames sent. What it leaves open is taken from a capture.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Choice {
    /// The format. A rate implies its own, and an MCS that of 802.11n.
    pub format: Option<Format>,
    /// The rate of 802.11a, b or g.
    pub rate_mbps: Option<f64>,
    /// The MCS of 802.11n or ac.
    pub mcs: Option<u8>,
    /// A preamble other than the long one.
    pub preamble: Option<Preamble>,
    /// The short guard interval.
    pub short_gi: bool,
    /// LDPC.
    pub ldpc: bool,
    /// How many frames go into one A-MPDU, as far as they fit.
    pub aggregate: Option<usize>,
    /// Each frame is a whole PSDU, so 802.11ac adds no delimiter.
    pub is_raw: bool,
    /// The group ID of 802.11ac.
    pub group_id: Option<u8>,
    /// Its partial AID.
    pub partial_aid: Option<u16>,
}

/// A [`Choice`] that a channel allows.
#[derive(Clone, Copy, Debug)]
pub struct Checked {
    choice: Choice,
    bandwidth: Bandwidth,
    /// The clock over that of the width.
    speed: f64,
    fixed: Option<TxVector>,
}

/// Why frames cannot be sent as chosen, in terms of the command line's flags.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct ChoiceError(String);

impl Choice {
    /// Checks it for a channel whose clock is `speed` times that of `bandwidth`.
    pub fn check(self, bandwidth: Bandwidth, speed: f64) -> Result<Checked, ChoiceError> {
        let fail = |text: &str| ChoiceError(text.to_owned());
        let mut checked = Checked {
            choice: self,
            bandwidth,
            speed,
            fixed: None,
        };
        let mcs = match (self.format, self.rate_mbps, self.mcs) {
            (_, Some(_), Some(_)) | (Some(Format::Ht | Format::Vht), Some(_), _) => {
                return Err(fail("802.11n and ac take --mcs, and no --rate"));
            }
            (Some(Format::Ofdm | Format::Dsss), _, Some(_)) => {
                return Err(fail("--mcs takes --phy ht or vht"));
            }
            (format, Some(mbps), None) => match checked.rate_named(mbps)? {
                mcs if format.is_none_or(|it| it == mcs.format()) => Some(mcs),
                mcs => {
                    return Err(ChoiceError(format!(
                        "--rate {mbps} belongs to --phy {}",
                        mcs.format()
                    )));
                }
            },
            (Some(Format::Ofdm), None, None) => Some(Rate::Mbps6.into()),
            (Some(Format::Dsss), None, None) => {
                Some(DsssRate::ALL[usize::from(self.preamble.is_some())].into())
            }
            (Some(Format::Vht), None, mcs) => {
                Some(Mcs::vht(mcs.unwrap_or(0), 1).ok_or(fail("802.11ac has --mcs 0 to 9"))?)
            }
            (None, None, None) => None,
            (_, None, mcs) => {
                let mcs = Mcs::ht(mcs.unwrap_or(0)).filter(|it| it.streams() == 1);
                Some(mcs.ok_or(fail(
                    "802.11n has --mcs 0 to 7 for one stream; --phy vht has up to 9",
                ))?)
            }
        };
        checked.fixed = mcs.map(|mcs| self.with_options(TxVector::new(mcs, checked.width_of(mcs))));
        let has_options =
            self.preamble.is_some() || self.short_gi || self.ldpc || self.aggregate.is_some();
        let is_vht = self.format == Some(Format::Vht);
        if !is_vht && (self.is_raw || self.group_id.is_some() || self.partial_aid.is_some()) {
            return Err(fail(
                "--raw-psdu, --group-id and --partial-aid take --phy vht",
            ));
        }
        match checked.fixed {
            Some(vector) => vector
                .check()
                .map_err(|error| ChoiceError(error.to_string()))?,
            None if has_options => {
                return Err(fail(
                    "name the format that the options are for, with --phy, --rate or --mcs",
                ));
            }
            None => {}
        }
        Ok(checked)
    }

    fn with_options(self, mut vector: TxVector) -> TxVector {
        vector.preamble = self.preamble.unwrap_or_default();
        vector.guard_interval = if self.short_gi {
            GuardInterval::Short
        } else {
            GuardInterval::Long
        };
        vector.coding = if self.ldpc { Coding::Ldpc } else { Coding::Bcc };
        vector.is_aggregate |= self.aggregate.is_some();
        vector.group_id = self.group_id.unwrap_or(vector.group_id);
        vector.partial_aid = self.partial_aid.unwrap_or(vector.partial_aid);
        vector
    }
}

impl Checked {
    /// A remark if the chosen rate names a modulation by its speed at 20 MHz, and not on the air.
    pub fn warning(&self) -> Option<String> {
        let (mbps, vector) = self.choice.rate_mbps.zip(self.fixed)?;
        let is_meant = [1.0, self.speed]
            .iter()
            .any(|it| (vector.mbps() * it - mbps).abs() < 1e-9);
        let (mhz, carried) = (self.bandwidth.mhz(), vector.mbps());
        (!is_meant).then(|| {
            format!(
                "in a {mhz} MHz channel, the modulation of --rate {mbps} carries {carried} Mb/s"
            )
        })
    }

    /// The older formats take one half of 40 MHz.
    fn width_of(&self, mcs: Mcs) -> Bandwidth {
        if mcs.number().is_some() {
            self.bandwidth
        } else {
            self.narrow()
        }
    }

    fn narrow(&self) -> Bandwidth {
        if self.bandwidth == Bandwidth::Mhz40 {
            Bandwidth::Mhz20
        } else {
            self.bandwidth
        }
    }

    /// The rates of the older formats that the channel has, each with its speed at the width's clock.
    fn rates(&self) -> impl Iterator<Item = (Mcs, f64)> + use<> {
        let (width, has_dsss) = (
            self.narrow(),
            self.narrow() == Bandwidth::Mhz20 && self.speed == 1.0,
        );
        let is_there = move |mcs: &Mcs| {
            mcs.format() == Format::Ofdm || (mcs.format() == Format::Dsss && has_dsss)
        };
        Mcs::all()
            .filter(is_there)
            .map(move |mcs| (mcs, TxVector::new(mcs, width).mbps()))
    }

    fn rate_carrying(&self, mbps: f64) -> Option<Mcs> {
        Some(self.rates().find(|it| (it.1 - mbps).abs() < 1e-9)?.0)
    }

    /// A narrow channel has rates of its own. A figure that is none of them names a modulation by
    /// its speed at 20 MHz.
    fn rate_named(&self, mbps: f64) -> Result<Mcs, ChoiceError> {
        let nominal = || {
            Rate::ALL
                .into_iter()
                .find(|it| f64::from(it.mbps()) == mbps)
                .map(Mcs::from)
        };
        let found = self
            .rate_carrying(mbps / self.speed)
            .or_else(|| self.rate_carrying(mbps));
        found.or_else(nominal).ok_or_else(|| {
            let rates: Vec<_> = self.rates().map(|it| it.1.to_string()).collect();
            ChoiceError(format!(
                "--rate {mbps} is no rate of 802.11: a {} MHz channel has {}",
                self.bandwidth.mhz(),
                rates.join(", ")
            ))
        })
    }

    /// The vector of a frame, and whether the capture had one that cannot be sent.
    fn vector(&self, captured: &Captured) -> (TxVector, bool) {
        if let Some(fixed) = self.fixed {
            return (fixed, false);
        }
        let Some(wanted) = captured.vector else {
            let mcs = captured.rate_mbps.and_then(|mbps| self.rate_carrying(mbps));
            let plain = TxVector::new(mcs.unwrap_or(Rate::Mbps6.into()), self.narrow());
            let mut short = plain;
            short.preamble = Preamble::Short;
            return (
                if captured.has_short_preamble && short.check().is_ok() {
                    short
                } else {
                    plain
                },
                false,
            );
        };
        let (mut vector, number) = (wanted, wanted.mcs.number().unwrap_or(0));
        vector.bandwidth = if wanted.bandwidth == Bandwidth::Mhz40 {
            self.bandwidth
        } else {
            self.narrow()
        };
        let is_wide = vector.bandwidth == Bandwidth::Mhz40;
        let single = match wanted.format() {
            Format::Ht => Mcs::ht(number % 8),
            _ => Mcs::vht(number.min(8 + u8::from(is_wide)), 1),
        };
        (vector.mcs, vector.stbc) = (single.unwrap_or(wanted.mcs), false);
        if vector.guard_interval == GuardInterval::Short {
            vector.preamble = Preamble::Long;
        }
        let is_changed = (vector.mcs, false, vector.preamble, is_wide)
            != (
                wanted.mcs,
                wanted.stbc,
                wanted.preamble,
                wanted.bandwidth == Bandwidth::Mhz40,
            );
        vector.is_aggregate |= captured.aggregate.is_some();
        (vector, is_changed)
    }
}

/// Puts frames into PPDUs.
pub struct Ppdus {
    frames: Frames,
    checked: Checked,
    psdu: Vec<u8>,
    /// The frame that was read ahead, with its vector and the capture's number for its A-MPDU.
    ahead: Vec<u8>,
    next: Option<(TxVector, Option<u32>)>,
    count: u64,
    changed: u64,
}

impl Ppdus {
    /// Starts on `frames`.
    pub fn new(frames: Frames, checked: Checked) -> Self {
        let is_long = checked.fixed.is_some_and(|it| it.mcs.number().is_some());
        Self {
            frames: if is_long {
                frames.up_to(MAX_VHT_MPDU_LEN)
            } else {
                frames
            },
            checked,
            psdu: Vec::new(),
            ahead: Vec::new(),
            next: None,
            count: 0,
            changed: 0,
        }
    }

    /// Where the frames come from.
    pub fn frames(&self) -> &Frames {
        &self.frames
    }

    /// How many frames have been read.
    pub fn count(&self) -> u64 {
        self.count
    }

    /// The next PSDU and its vector, or `None` at the end. In a channel of 40 MHz, a vector may
    /// have 20.
    pub fn read(&mut self) -> Result<Option<(TxVector, &[u8])>, frames::Error> {
        if self.next.is_none() {
            self.read_ahead()?;
        }
        let Some(first @ (mut vector, reference)) = self.next.take() else {
            return Ok(None);
        };
        let (choice, is_vht) = (self.checked.choice, vector.format() == Format::Vht);
        let longest = if is_vht {
            MAX_VHT_MPDU_LEN
        } else {
            MAX_HT_MPDU_LEN
        };
        vector.is_aggregate &= self.ahead.len() <= longest;
        self.psdu.clear();
        if !vector.is_aggregate || choice.is_raw {
            return Ok(Some((vector, &self.ahead)));
        }
        let follows_capture = reference.is_some() && self.checked.fixed.is_none();
        let most = choice
            .aggregate
            .unwrap_or(if follows_capture { usize::MAX } else { 1 });
        let (mut count, room) = (0, vector.max_psdu_len());
        loop {
            ampdu::append(&mut self.psdu, &self.ahead, false);
            (count, self.next) = (count + 1, None);
            if count < most {
                self.read_ahead()?;
            }
            let end =
                self.psdu.len().next_multiple_of(DELIMITER_LEN) + DELIMITER_LEN + self.ahead.len();
            let belongs = self
                .next
                .is_some_and(|next| next == first || !follows_capture);
            if !belongs || end > room || self.ahead.len() > longest {
                break;
            }
        }
        if is_vht && count == 1 {
            let mpdu = self.psdu.split_off(DELIMITER_LEN);
            self.psdu.clear();
            ampdu::append(&mut self.psdu, &mpdu, true);
        }
        Ok(Some((vector, &self.psdu)))
    }

    fn read_ahead(&mut self) -> Result<(), frames::Error> {
        if let Some(frame) = self.frames.read()? {
            let (vector, is_changed) = self.checked.vector(&frame.captured);
            self.ahead.clear();
            self.ahead.extend_from_slice(frame.psdu);
            self.next = Some((vector, frame.captured.aggregate));
            (self.count, self.changed) = (self.count + 1, self.changed + u64::from(is_changed));
        }
        Ok(())
    }

    /// What was left out or changed, once all has been read.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = self.frames.warnings();
        if self.changed > 0 {
            warnings.push(format!(
                "{}: {} of its frames had several streams, STBC or a wider channel, and were sent on one \
                 stream in {} MHz or less",
                self.frames.name(),
                self.changed,
                self.checked.bandwidth.mhz()
            ));
        }
        warnings
    }
}
