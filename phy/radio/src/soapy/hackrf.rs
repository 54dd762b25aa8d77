//! The zeros that carry a burst through SoapyHackRF and libhackrf.
//!
//! The driver sends only whole buffers. A write that needs a fresh buffer starts the transmitter,
//! which fills its four USB transfers at once with whatever buffers are complete, or with silence.
//! A read stops the transmitter as soon as no complete buffer waits, and cancels those transfers.
//!
//! So a burst is normally the fifth transfer, and needs four more behind it. But if the last burst
//! left a buffer open, by writing one sample into it, that buffer can be completed before the
//! transmitter starts, and is the first transfer. One more buffer then keeps the transmitter on
//! until that transfer has ended.

/// The samples of a buffer. Behind SoapyRemote the stream's transfer unit does not tell.
pub(super) const BUFFER: usize = 1 << 17;
/// libhackrf's USB transfers.
pub(super) const TRANSFERS: usize = 4;
/// The buffers between SoapyHackRF and libhackrf, unless the stream argument `buffers` says more.
pub(super) const RING_BUFFERS: usize = 15;
/// What a HackRF still holds when a transfer has ended, and a little more.
const FIFO: usize = 16_384 + 1024;
/// The longest burst that fits into the first transfer.
pub(super) const QUICK_BURST: usize = BUFFER - FIFO;

/// How a HackRF's transmitter is used.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Turn {
    /// It never stops, since another device receives.
    Never,
    /// A burst is the fifth transfer.
    Slow,
    /// A burst is the first transfer, if it fits.
    Quick,
}

/// The zeros around a burst.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Padding {
    pub(super) before: usize,
    pub(super) after: usize,
    /// For how many samples beyond the burst's own the radio does not receive.
    pub(super) deaf: usize,
}

impl Turn {
    /// The padding of a burst of `len` samples that is the first transfer, if it can be. `fill`
    /// samples of a buffer are written, and the radio is receiving.
    pub(super) fn quick(self, fill: usize, len: usize) -> Option<Padding> {
        // The burst goes last, so that the radio is listening again when an answer comes.
        let before = QUICK_BURST.checked_sub(fill + len)?;
        (self == Self::Quick && fill > 0).then_some(Padding {
            before,
            after: FIFO + BUFFER + 1,
            deaf: BUFFER - len,
        })
    }

    /// The zeros before any other burst. An open buffer would be sent apart from the rest.
    pub(super) fn before(fill: usize) -> usize {
        fill.next_multiple_of(BUFFER) - fill
    }

    /// The zeros after any other burst, which leaves `fill` samples in its last buffer.
    pub(super) fn after(self, fill: usize) -> usize {
        match self {
            Self::Never => Self::before(fill),
            _ => {
                let pushed_out = (fill + FIFO).next_multiple_of(BUFFER) + TRANSFERS * BUFFER;
                pushed_out - fill + usize::from(self == Self::Quick)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_longest_frame_is_quick_and_every_burst_leaves_a_buffer_open() {
        for len in [1, 5000, 109_681 + 356, QUICK_BURST - 1] {
            let padding = Turn::Quick.quick(1, len).unwrap();
            assert_eq!(1 + padding.before + len + padding.after, 2 * BUFFER + 1);
            assert_eq!(len + padding.deaf, BUFFER);
        }
        assert_eq!(Turn::Quick.quick(1, QUICK_BURST), None);
        assert_eq!(Turn::Quick.quick(0, 5000), None);
        for fill in [0, 1, QUICK_BURST, BUFFER - 1] {
            let open = |turn: Turn| (fill + turn.after(fill)) % BUFFER;
            assert_eq!([Turn::Quick, Turn::Slow, Turn::Never].map(open), [1, 0, 0]);
        }
    }
}
