//! What passes between a radio and its driver: a kind, a length, a value and a payload, in the
//! machine's byte order. `drivers/port.hpp` has the same numbers.

pub(crate) const HEADER_LEN: usize = 16;
/// A HackRF's buffer.
pub(crate) const MAX_PAYLOAD_LEN: usize = 1 << 18;

/// Reports carry a time in samples as their value, but a HackRF's carry that of the last stop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    /// Takes the radio for the process with this ID.
    Claim = 1,
    /// Gives a [`Setting`] the `f64` in the payload.
    Set,
    /// Asks for transfers of this many samples. The payload, an `f64`, says how many may wait.
    StartRx,
    StopRx,
    /// Samples to send, with their time unless it is negative. None stand for a HackRF's silent buffer.
    BurstPart,
    /// The same, for the last of a burst.
    BurstEnd,
    /// Cancels what has not been sent yet.
    StopTx,
    /// Brings a [`Fault`] about.
    Inject,
    /// Asks for the radio's time and its [`Status`](crate::Status), or answers with them.
    Status,
    /// The radio's first message: its sample rate, and a byte each for its hardware, whether it is
    /// claimed, and whether it has an external reference.
    Hello,
    Samples,
    Overflow,
    Late,
    Underflow,
    /// A burst or a buffer has left.
    Sent,
}

/// What a driver sets.
#[derive(Clone, Copy)]
pub(crate) enum Setting {
    RxHz,
    TxHz,
    RxGainDb,
    TxGainDb,
    RateHz,
    /// The ratio of a CIC filter that works without its half-band filters, or 1.
    CicRatio,
    /// Whether a HackRF's RF amplifier is on.
    Amplifier,
    /// Whether a fault costs the rest of the burst, and not only one packet.
    DropsBursts,
}

impl Setting {
    pub(crate) const ALL: [Self; 8] = [
        Self::RxHz,
        Self::TxHz,
        Self::RxGainDb,
        Self::TxGainDb,
        Self::RateHz,
        Self::CicRatio,
        Self::Amplifier,
        Self::DropsBursts,
    ];
}

/// Something that can be done to a radio.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// It loses received samples.
    Overflow,
    /// Its next burst comes too late to be sent.
    Late,
    /// It disappears.
    Unplug,
    /// It is back.
    Plug,
}

impl Fault {
    pub(crate) const ALL: [Self; 4] = [Self::Overflow, Self::Late, Self::Unplug, Self::Plug];
}

#[derive(Debug, PartialEq)]
pub(crate) struct Message<'a> {
    pub(crate) kind: Kind,
    pub(crate) value: i64,
    pub(crate) payload: &'a [u8],
}

/// Bytes that no driver sends.
#[derive(Debug, PartialEq)]
pub(crate) struct Malformed;

impl<'a> Message<'a> {
    pub(crate) fn bare(kind: Kind, value: i64) -> Self {
        Self {
            kind,
            value,
            payload: &[],
        }
    }

    /// The payload as one finite number.
    pub(crate) fn number(&self) -> Option<f64> {
        Some(f64::from_ne_bytes(self.payload.try_into().ok()?)).filter(|it| it.is_finite())
    }

    pub(crate) fn header(&self) -> [u8; HEADER_LEN] {
        let mut header = [0; HEADER_LEN];
        header[..4].copy_from_slice(&(self.kind as u32).to_ne_bytes());
        header[4..8].copy_from_slice(&(self.payload.len() as u32).to_ne_bytes());
        header[8..].copy_from_slice(&self.value.to_ne_bytes());
        header
    }

    /// The driver's message at the start of `bytes`, if all of it is there.
    pub(crate) fn parse(bytes: &'a [u8]) -> Result<Option<Self>, Malformed> {
        use Kind::*;
        let Some((&[k0, k1, k2, k3, l0, l1, l2, l3, ref value @ ..], rest)) =
            bytes.split_first_chunk::<HEADER_LEN>()
        else {
            return Ok(None);
        };
        let kinds = [
            Claim, Set, StartRx, StopRx, BurstPart, BurstEnd, StopTx, Inject, Status,
        ];
        let number = u32::from_ne_bytes([k0, k1, k2, k3]);
        let len = u32::from_ne_bytes([l0, l1, l2, l3]) as usize;
        let kind = (kinds.into_iter())
            .find(|&kind| kind as u32 == number && len <= MAX_PAYLOAD_LEN)
            .ok_or(Malformed)?;
        Ok(rest.get(..len).map(|payload| Self {
            kind,
            value: i64::from_ne_bytes(*value),
            payload,
        }))
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(softmesh_testkit::cases(200))]
        #[test]
        fn a_message_is_read_once_it_is_whole(value: i64, payload in vec(any::<u8>(), 0..40), cut in 0..80usize) {
            let message = Message { kind: Kind::BurstEnd, value, payload: &payload };
            let bytes = [&message.header()[..], &payload, &[0xff; 80]].concat();
            let is_whole = cut >= HEADER_LEN + payload.len();
            prop_assert_eq!(Message::parse(&bytes[..cut]), Ok(is_whole.then_some(message)));
            prop_assert_eq!(Message::parse(&bytes[HEADER_LEN + payload.len()..]), Err(Malformed));
        }
    }
}
