//! TLS messages in pieces that fit an EAP packet (RFC 5216, 2.1.5).

const LENGTH_INCLUDED: u8 = 0x80;
const MORE_FRAGMENTS: u8 = 0x40;
pub(super) const START: u8 = 0x20;

/// With its headers, a fragment stays within the 1,020 bytes that every carrier of EAP must take.
const FRAGMENT_LEN: usize = 1000;
const MAX_MESSAGE_LEN: usize = 1 << 16;

/// Fragments that do not add up, or add up to too much.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Malformed;

#[derive(Default)]
pub(super) struct Incoming {
    message: Vec<u8>,
    announced_len: Option<usize>,
}

impl Incoming {
    /// Takes the data of a Request, and gives the message that it completes.
    pub(super) fn push(&mut self, data: &[u8]) -> Result<Option<Vec<u8>>, Malformed> {
        let (&flags, mut fragment) = data.split_first().ok_or(Malformed)?;
        if flags & LENGTH_INCLUDED != 0 {
            let (len, rest) = fragment.split_first_chunk().ok_or(Malformed)?;
            (self.announced_len).get_or_insert(u32::from_be_bytes(*len) as usize);
            fragment = rest;
        }
        if fragment.is_empty() || self.message.len() + fragment.len() > MAX_MESSAGE_LEN {
            return Err(Malformed);
        }
        self.message.extend_from_slice(fragment);
        if flags & MORE_FRAGMENTS != 0 {
            return Ok(None);
        }
        let whole = std::mem::take(self);
        match whole.announced_len {
            Some(len) if len != whole.message.len() => Err(Malformed),
            _ => Ok(Some(whole.message)),
        }
    }
}

#[derive(Default)]
pub(super) struct Outgoing {
    message: Vec<u8>,
    sent: usize,
}

impl Outgoing {
    pub(super) const fn new(message: Vec<u8>) -> Self {
        Self { message, sent: 0 }
    }

    pub(super) const fn is_done(&self) -> bool {
        self.sent == self.message.len()
    }

    /// The data of the next Response. With nothing left, that is an acknowledgement.
    pub(super) fn next_fragment(&mut self) -> Vec<u8> {
        let left = &self.message[self.sent..];
        let mut data = vec![0];
        if left.len() > FRAGMENT_LEN {
            data[0] = MORE_FRAGMENTS;
            if self.sent == 0 {
                data[0] |= LENGTH_INCLUDED;
                data.extend((left.len() as u32).to_be_bytes());
            }
        }
        let fragment = &left[..left.len().min(FRAGMENT_LEN)];
        data.extend_from_slice(fragment);
        self.sent += fragment.len();
        data
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_message_has_a_limit_and_must_be_as_long_as_announced() {
        let mut incoming = Incoming::default();
        let accepted = (0..100).take_while(|_| incoming.push(&[MORE_FRAGMENTS; 1025]).is_ok());
        assert_eq!(accepted.count(), 64);
        let short = [LENGTH_INCLUDED, 0, 0, 0, 2, 7];
        assert_eq!(Incoming::default().push(&short), Err(Malformed));
    }

    proptest! {
        #![proptest_config(softmesh_testkit::cases(64))]

        #[test]
        fn fragments_add_up_to_their_message(message in vec(any::<u8>(), 1..3500)) {
            let (mut outgoing, mut incoming) = (Outgoing::new(message.clone()), Incoming::default());
            while !outgoing.is_done() {
                let whole = incoming.push(&outgoing.next_fragment()).unwrap();
                prop_assert_eq!(whole.as_ref(), outgoing.is_done().then_some(&message));
            }
            prop_assert_eq!(outgoing.next_fragment(), [0]);
        }
    }
}
