//! What an authentication server can say to the EAP-TLS supplicant and to the RADIUS client.
//!
//! An input is a series of messages, each behind a byte with its length.

use std::sync::LazyLock;

use hmac::{Hmac, KeyInit, Mac};
use md5::{Digest, Md5};
use softmesh_eap::{EapTls, RadiusClient, Request, TlsCredentials};
use softmesh_mac::{Instant, MacAddress, Secret};

use crate::Target;

const SECRET: &[u8] = b"secret";
const IDENTITY_RESPONSE: [u8; 6] = [2, 0, 0, 6, 1, b'a'];
const TLS_RESPONSE: [u8; 6] = [2, 1, 0, 6, 13, 0];

/// Each message is the type and the data of an EAP Request.
pub(crate) const EAP: Target = Target {
    name: "eap",
    run: supplicant,
    seeds: || {
        let start: [&[u8]; 3] = [&[1], &[4, 0], &[13, 0x20]];
        let fragments: [&[u8]; 2] = [&[13, 0xc0, 0, 0, 0, 7, 21, 3, 3], &[13, 0, 0, 2, 2, 40]];
        let head = [13, 0, 22, 3, 3, 0, 42, 2, 0, 0, 38, 3, 3];
        let server_hello = [&head[..], &[7; 32], &[0, 0xc0, 0x2b, 0]].concat();
        vec![
            series(&[&start[..], &fragments].concat()),
            series(&[&start[..], &[&server_hello]].concat()),
        ]
    },
};

/// Each message is the code and the attributes of an answer, which is signed with the right secret.
pub(crate) const RADIUS: Target = Target {
    name: "radius",
    run: client,
    seeds: || {
        let challenge = [11, 79, 8, 1, 1, 0, 6, 13, 0x20, 24, 3, 9];
        let key = |kind| [&[26, 58, 0, 0, 1, 55, kind, 52][..], &[0x80; 50]].concat();
        let accept = [vec![2, 27, 6, 0, 0, 1, 0], key(16), key(17)].concat();
        vec![
            series(&[&challenge, &accept]),
            series(&[&challenge, &[3, 18, 4, b'n', b'o']]),
        ]
    },
};

/// Its Ed25519 key is all zeros, and its certificate is its own authority.
static METHOD: LazyLock<EapTls> = LazyLock::new(|| {
    let (label, certificate) = ("PRIVATE KEY", include_bytes!("certificate.pem"));
    let zeros = format!("{:A<64}", "MC4CAQAwBQYDK2VwBCIEI");
    let key = format!("-----BEGIN {label}-----\n{zeros}\n-----END {label}-----\n");
    let credentials = TlsCredentials {
        identity: "a",
        authorities: certificate,
        server_name: None,
        certificates: certificate,
        key: key.as_bytes(),
    };
    EapTls::new(credentials).unwrap()
});

fn series(messages: &[&[u8]]) -> Vec<u8> {
    let counted = |message: &&[u8]| [&[message.len() as u8], *message].concat();
    messages.iter().flat_map(counted).collect()
}

fn messages(mut input: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let len = *input.split_off_first()?;
        input.split_off(..input.len().min(len.into()))
    })
}

fn supplicant(input: &[u8]) {
    let _ = METHOD.start().respond(input);
    let mut session = METHOD.start();
    for (message, id) in messages(input).zip(0..=u8::MAX) {
        let len = (4 + message.len() as u16).to_be_bytes();
        if let Ok(response) = session.respond(&[&[1, id], &len, message].concat()) {
            assert_eq!(response[..2], [2, id]);
        }
        assert!(session.msk().is_none(), "a key from an unproven server");
    }
}

fn client(input: &[u8]) {
    let mut client = RadiusClient::new(SECRET, &Secret::zero());
    for answer in messages(input) {
        let is_sent = [TLS_RESPONSE, IDENTITY_RESPONSE].iter().any(|message| {
            let request = Request {
                supplicant: MacAddress::local(2),
                authenticator: MacAddress::local(1),
                nas_id: b"nas",
                message,
            };
            client.send(Instant::ZERO, request, ())
        });
        let request = client.poll_transmit().filter(|_| is_sent).unwrap();
        let Some((&code, attributes)) = answer.split_first() else {
            continue;
        };
        client.handle_datagram(&[&[code, request[1]], attributes].concat());
        assert!(client.poll_answer().is_none(), "an unsigned answer counts");
        client.handle_datagram(&signed(code, attributes, &request));
        client.poll_answer();
    }
}

/// With its Message-Authenticator (RFC 3579) and its Response Authenticator (RFC 2865).
fn signed(code: u8, attributes: &[u8], request: &[u8]) -> Vec<u8> {
    let len = (38 + attributes.len() as u16).to_be_bytes();
    let head = [&[code, request[1]], &len, &request[4..20]].concat();
    let mut answer = [&head[..], &[80, 18], &[0; 16], attributes].concat();
    let signature = Hmac::<Md5>::new_from_slice(SECRET).unwrap();
    let signature = signature.chain_update(&answer).finalize().into_bytes();
    answer[22..38].copy_from_slice(&signature);
    let digest = Md5::digest([&answer, SECRET].concat());
    answer[4..20].copy_from_slice(&digest);
    answer
}
