//! The client's own conduct. That a real server understands it is in the crate's tests.

use hmac::Mac;
use proptest::collection::vec;
use proptest::prelude::*;

use super::wire::{ACCESS_ACCEPT, ACCESS_CHALLENGE, EAP_MESSAGE, MESSAGE_AUTHENTICATOR, STATE};
use super::*;

const SECRET: &[u8] = b"shared";
const WHO: &[u8] = b"\x02\x07\x00\x06\x01b";
const MORE: &[u8] = b"\x02\x08\x00\x06\x0d\x00";

fn client() -> RadiusClient<()> {
    RadiusClient::new(SECRET, &Secret::zero())
}

fn ask(client: &mut RadiusClient<()>, station: u32, message: &[u8]) -> Option<Vec<u8>> {
    let request = Request {
        supplicant: MacAddress::local(station),
        authenticator: MacAddress::local(0),
        nas_id: b"nas",
        message,
    };
    let now = Instant::ZERO + Duration::from_micros(station.into());
    client
        .send(now, request, ())
        .then(|| client.poll_transmit())?
}

fn reply(request: &[u8], code: u8, attributes: &[u8], is_signed: bool) -> Vec<u8> {
    let mut packet = [&request[..20], attributes].concat();
    if is_signed {
        packet.extend([MESSAGE_AUTHENTICATOR, 18].into_iter().chain([0; 16]));
    }
    let len = packet.len();
    (packet[0], packet[2], packet[3]) = (code, (len >> 8) as u8, len as u8);
    if is_signed {
        let signature = wire::hmac(SECRET).chain_update(&packet).finalize();
        packet[len - 16..].copy_from_slice(&signature.into_bytes());
    }
    let digest = wire::md5(&[&packet, SECRET]);
    packet[4..20].copy_from_slice(&digest[..]);
    packet
}

/// The times of the repeats, and the end of the request.
fn wait_out(
    client: &mut RadiusClient<()>,
    request: &[u8],
) -> (Vec<u128>, Result<Answer, RadiusError>) {
    let mut repeats_ms = Vec::new();
    while let Some(due) = client.poll_timeout() {
        client.handle_timeout(due);
        if let Some(repeat) = client.poll_transmit() {
            assert_eq!(repeat, request);
            repeats_ms.push((due - Instant::ZERO).as_millis());
        }
    }
    (repeats_ms, client.poll_answer().unwrap().1)
}

#[test]
fn a_request_is_repeated_unchanged_and_then_given_up() {
    let mut client = client();
    let request = ask(&mut client, 1, WHO).unwrap();
    let expected = (vec![500, 1500, 3500], Err(RadiusError::Silent));
    assert_eq!(wait_out(&mut client, &request), expected);
}

#[test]
fn only_an_intact_signed_answer_counts_and_only_once() {
    let mut client = client();
    let request = ask(&mut client, 1, WHO).unwrap();
    let attributes = [EAP_MESSAGE, 4, 1, 8, STATE, 5, 9, 9, 9, EAP_MESSAGE, 3, 0];
    let good = reply(&request, ACCESS_CHALLENGE, &attributes, true);
    client.handle_datagram(&reply(&request, ACCESS_CHALLENGE, &attributes, false));
    for bit in 0..good.len() * 8 {
        let mut changed = good.clone();
        changed[bit / 8] ^= 1 << (bit % 8);
        client.handle_datagram(&changed);
        client.handle_datagram(&good[..bit / 8]);
    }
    assert_eq!(client.poll_answer(), None);
    client.handle_datagram(&good);
    assert_eq!(
        client.poll_answer().unwrap().1,
        Ok(Answer::Challenge(vec![1, 8, 0]))
    );

    let next = ask(&mut client, 1, MORE).unwrap();
    assert!(next.windows(5).any(|it| it == [STATE, 5, 9, 9, 9]));
    let mut stale = good;
    stale[1] = next[1];
    client.handle_datagram(&stale);
    assert_eq!(wait_out(&mut client, &next).1, Err(RadiusError::Unsigned));
}

#[test]
fn conversations_are_bounded_and_never_share_an_identifier() {
    let mut client = client();
    assert_eq!(ask(&mut client, 1, MORE), None);
    for station in 0..1000 {
        ask(&mut client, station, WHO).unwrap();
        ask(&mut client, station, MORE).unwrap();
        ask(&mut client, station, MORE).unwrap();
    }
    let ids: std::collections::BTreeSet<_> = client.pending().map(|it| it.id).collect();
    assert_eq!(
        [ids.len(), client.conversations.len()],
        [MAX_CONVERSATIONS; 2]
    );
}

proptest! {
    #![proptest_config(softmesh_testkit::cases(512))]

    #[test]
    fn an_accept_without_good_keys_lets_nobody_in(
        keys in vec((16..18u8, vec(any::<u8>(), 0..40)), 0..4),
        tail in vec(0..30u8, 0..4),
    ) {
        let mut attributes = Vec::new();
        for (kind, value) in keys {
            let len = value.len() as u8;
            attributes.extend([wire::VENDOR_SPECIFIC, len + 8, 0, 0, 1, 55, kind, len + 2]);
            attributes.extend(value);
        }
        let mut client = client();
        let request = ask(&mut client, 1, WHO).unwrap();
        client.handle_datagram(&reply(&request, ACCESS_ACCEPT, &[attributes, tail].concat(), true));
        prop_assert!(wait_out(&mut client, &request).1.is_err());
    }
}
