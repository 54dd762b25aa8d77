//! The signals at one antenna, and the power that one of them needs among the others.
//!
//! Times are nanoseconds at the antenna, and powers are ratios to the noise.

use rand::RngCore;
use softmesh_phy::Rate;

use crate::medium::AirFrame;
use crate::tables::{ErrorModel, HEADER_SAMPLES, Luck, Overlap};
use crate::topology::Path;

/// Samples from a frame's start to its long training field. What ends before does it no harm.
const TRAINING_START: u64 = 160;
const PAYLOAD_START: u64 = HEADER_SAMPLES as u64;
/// Any overlap counts for at least the bytes of the smallest symbol.
const LEAST_BYTES: f32 = 3.0;
/// Of several frames over a payload, those below this share of the strongest only add their power.
const MINOR_SHARE: f32 = 0.3;

/// A frame as it reaches one node.
#[derive(Clone, Copy)]
pub(super) struct Signal {
    pub(super) start: u64,
    pub(super) end: u64,
    pub(super) id: u32,
    pub(super) power: f32,
    /// Its luck with the preamble and the header, if the receiver may notice it at all.
    pub(super) luck: Option<Luck>,
    /// What its SIGNAL field says.
    header: (Rate, u16),
    /// How far its channel is from ours.
    quarters: u8,
    is_flat: bool,
}

impl Signal {
    pub(super) fn new(
        id: u32,
        frame: &AirFrame,
        [start, end]: [u64; 2],
        path: &Path<'_>,
        power: f32,
    ) -> Self {
        Self {
            start,
            end,
            id,
            power,
            luck: None,
            header: (frame.rate, frame.psdu.len() as u16),
            quarters: path.quarters.unsigned_abs(),
            is_flat: path.is_flat(),
        }
    }

    /// The share of `from..to` in which it is on the air.
    fn share_of(&self, from: u64, to: u64) -> f32 {
        let common = self.end.min(to).saturating_sub(self.start.max(from));
        common as i64 as f32 / (to - from).max(1) as i64 as f32
    }
}

/// One signal among all at its antenna.
pub(super) struct Scene<'a> {
    pub(super) own: &'a Signal,
    pub(super) all: &'a [Signal],
    pub(super) period_ns: u64,
    pub(super) errors: &'a ErrorModel,
}

impl Scene<'_> {
    /// Whether the preamble stands out from what else is on the air at `now`.
    #[inline]
    pub(super) fn is_detected(&self, now: u64, luck: Luck) -> bool {
        if let [alone] = self.all {
            return alone.power >= self.errors.detection(luck);
        }
        let (mut signal, mut rest) = (self.own.power, 1.0);
        for other in self.others(now, now + 1) {
            match self.overlap(other) {
                Overlap::Twin(_) => signal += other.power,
                _ => rest += other.power,
            }
        }
        signal >= rest * self.errors.detection(luck)
    }

    /// The header's SINR, if it is read. `followed` is the signal that is being received, with the
    /// SINR of its own header.
    #[inline]
    pub(super) fn read_header(&self, followed: Option<(u32, f32)>, luck: Luck) -> Option<f32> {
        match self.all {
            _ if self.own.quarters > 0 => None,
            [alone] => Some(alone.power).filter(|&snr| snr >= self.errors.header(luck)),
            _ => self.read_overlapped_header(followed, luck),
        }
    }

    #[inline(never)]
    fn read_overlapped_header(&self, followed: Option<(u32, f32)>, luck: Luck) -> Option<f32> {
        let own = self.own;
        let (training, payload) = (self.after(TRAINING_START), self.after(PAYLOAD_START));
        let (mut total, mut strongest) = (0.0, None::<(f32, &Signal)>);
        for other in self.others(training, payload) {
            // The tables take in that a frame starts late, but not that it ends early.
            let power = other.power * other.share_of(training.max(other.start), payload);
            total += power;
            if strongest.is_none_or(|it| power > it.0) {
                strongest = Some((power, other));
            }
        }
        let needed = match strongest {
            None => self.errors.header(luck),
            Some((_, other)) => {
                let followed_sinr = followed.filter(|it| it.0 == other.id).map(|it| it.1);
                let mut level = total;
                let overlap = match self.overlap(other) {
                    // Twins are one frame to the receiver.
                    Overlap::Twin(_) if followed_sinr.is_some() => return None,
                    // If their headers are the same they add up, and the stronger stands for both.
                    Overlap::Twin(_) if other.header == own.header => {
                        let sinr = (own.power + other.power) / (1.0 + total - other.power).max(1.0);
                        let is_read = own.power >= other.power && sinr >= self.errors.header(luck);
                        return is_read.then_some(own.power / (1.0 + total));
                    }
                    // The receiver holds on to a frame as firmly as it saw its preamble clearly.
                    Overlap::Earlier(aligned) if followed_sinr.is_some() => {
                        level = followed_sinr.unwrap_or(total).min(total);
                        Overlap::Followed(aligned)
                    }
                    overlap => overlap,
                };
                self.errors.overlapped_header(overlap, level, luck)
            }
        };
        Some(own.power / (1.0 + total)).filter(|&sinr| sinr >= needed)
    }

    /// Whether the payload is so strong that no draw could lose it in a flat channel.
    #[inline]
    pub(super) fn is_ample(&self) -> bool {
        let others = self.others(self.after(TRAINING_START), self.own.end);
        let total: f32 = others.map(|other| other.power).sum();
        self.own.power >= self.errors.ample(self.own.header.0) * (1.0 + total)
    }

    /// Draws the power that the payload needs in a flat channel: in noise alone, and as it is.
    #[inline(never)]
    pub(super) fn payload_needs(&self, rng: &mut impl RngCore) -> [f32; 2] {
        let (own, errors) = (self.own, self.errors);
        let (rate, bytes) = (own.header.0, f32::from(own.header.1));
        let luck = Luck::draw(rng);
        let alone = errors.payload(rate, bytes, luck);
        if own.power < alone && own.is_flat {
            return [alone; 2];
        }
        let (training, payload) = (self.after(TRAINING_START), self.after(PAYLOAD_START));
        let others = || self.others(training, own.end);
        let strongest = others().map(|it| it.power).fold(0.0, f32::max);
        let (mut needed, mut shared_luck) = (alone, Some(luck));
        for other in others().filter(|it| it.power >= MINOR_SHARE * strongest) {
            let (from, to) = (other.start.max(training), other.end.min(own.end));
            // A stronger one has its own turn.
            let beside = |it: &Signal| it.power.min(other.power) * it.share_of(from, to);
            let power: f32 = others().map(beside).sum();
            let covered = (bytes * other.share_of(payload, own.end)).max(LEAST_BYTES);
            // Each frame meets ours with a phase of its own.
            let its_luck = shared_luck.take().unwrap_or_else(|| Luck::draw(rng));
            let under = (self.overlap(other), power);
            needed = needed.max(errors.overlapped_payload(under, rate, covered, [luck, its_luck]));
        }
        [alone, needed]
    }

    fn after(&self, samples: u64) -> u64 {
        self.own.start + samples * self.period_ns
    }

    /// The other signals that are on the air at some time in `from..to`.
    fn others(&self, from: u64, to: u64) -> impl Iterator<Item = &Signal> {
        (self.all.iter()).filter(move |it| it.id != self.own.id && it.start < to && it.end > from)
    }

    fn overlap(&self, other: &Signal) -> Overlap {
        if other.quarters > 0 {
            return Overlap::beside(
                other.quarters,
                other.share_of(self.after(PAYLOAD_START), self.own.end),
            );
        }
        let offset = (other.start as i64 - self.own.start as i64) / self.period_ns as i64;
        Overlap::at(offset, other.is_flat && self.own.is_flat)
    }
}
