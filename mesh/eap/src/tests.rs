//! The supplicant and the client together, with FreeRADIUS between them.

use std::net::UdpSocket;
use std::time::Duration;

use proptest::collection::vec;
use proptest::prelude::*;
use softmesh_mac::{Instant, MacAddress, Secret};
use softmesh_testkit::FreeRadius;

use super::*;

const WHO: &[u8] = &[1, 0, 0, 5, 1];

fn method(
    server: &FreeRadius,
    [authority, certificates, key]: [&str; 3],
    server_name: Option<&str>,
) -> Result<EapTls, CredentialError> {
    let read = |name: &str| std::fs::read(server.folder().join(name)).unwrap();
    EapTls::new(TlsCredentials {
        identity: "b",
        authorities: &read(authority),
        server_name,
        // The surplus makes a flight of several fragments.
        certificates: &read(certificates).repeat(4),
        key: &read(key),
    })
}

fn authenticate(server: &FreeRadius, session: &mut Session) -> Result<Answer, SessionError> {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.connect(server.address()).unwrap();
    socket
        .set_read_timeout(Some(Duration::from_secs(120)))
        .unwrap();
    let mut seed = Secret::zero();
    seed.expose_mut()[..2].copy_from_slice(&socket.local_addr().unwrap().port().to_le_bytes());
    let mut client = RadiusClient::new(FreeRadius::SECRET.as_bytes(), &seed);
    let (mut challenge, mut buffer) = (WHO.to_vec(), [0; 4096]);
    loop {
        let request = Request {
            supplicant: MacAddress::local(2),
            authenticator: MacAddress::local(1),
            nas_id: b"nas",
            message: &session.respond(&challenge)?,
        };
        assert!(client.send(Instant::ZERO, request, ()));
        socket.send(&client.poll_transmit().unwrap()).unwrap();
        let len = socket.recv(&mut buffer).unwrap();
        client.handle_datagram(&buffer[..len]);
        match client.poll_answer().unwrap().1.unwrap() {
            Answer::Challenge(next) => challenge = next,
            verdict => return Ok(verdict),
        }
    }
}

fn check_version(version: &str) {
    let Some(server) = FreeRadius::start(version) else {
        return;
    };
    let good = ["ca.pem", "station.pem", "station.key"];
    for name in [None, Some("radius.test")] {
        let mut session = method(&server, good, name).unwrap().start();
        let Ok(Answer::Accept { msk, lifetime, .. }) = authenticate(&server, &mut session) else {
            panic!("a good certificate is refused");
        };
        assert_eq!(
            (Some(msk), lifetime),
            (session.msk(), Some(Duration::from_secs(3600)))
        );
    }
    for (files, name, cause) in [
        (
            ["ca.pem", "stranger.pem", "stranger.key"],
            None,
            "unable to get local issuer certificate",
        ),
        (
            ["ca.pem", "expired.pem", "expired.key"],
            None,
            "certificate has expired",
        ),
        (
            ["other-ca.pem", "station.pem", "station.key"],
            None,
            "is refused: it is from an unknown",
        ),
        (
            good,
            Some("other.test"),
            "is refused: certificate not valid for name",
        ),
    ] {
        let mut session = method(&server, files, name).unwrap().start();
        let reason = match authenticate(&server, &mut session) {
            Ok(Answer::Reject { reason, .. }) => reason,
            Err(error) => error.to_string(),
            Ok(other) => panic!("{files:?}: {other:?}"),
        };
        assert!(reason.contains(cause), "{files:?}: {reason}");
    }
}

#[test]
fn over_tls_1_2_both_ends_get_one_key_or_the_reason_why_not() {
    check_version("1.2");
}

#[test]
fn over_tls_1_3_both_ends_get_one_key_or_the_reason_why_not() {
    check_version("1.3");
}

#[test]
fn a_revoked_server_is_refused_and_told_so() {
    let Some(server) = FreeRadius::start("1.2") else {
        return;
    };
    let read = |name: &str| std::fs::read(server.folder().join(name)).unwrap();
    let credentials = TlsCredentials {
        identity: "b",
        authorities: &read("ca.pem"),
        server_name: None,
        certificates: &read("station.pem"),
        key: &read("station.key"),
    };
    let method = |lists| EapTls::with_revocations(credentials, Some(&read(lists)));
    assert_eq!(method("ca.pem").err(), Some(CredentialError::Revocations));
    let verdict = authenticate(&server, &mut method("expired.crl").unwrap().start());
    assert!(matches!(verdict, Ok(Answer::Accept { .. })));

    let mut session = method("server.crl").unwrap().start();
    let error = authenticate(&server, &mut session).unwrap_err();
    assert!(error.to_string().ends_with("it is revoked"), "{error}");
    // A record of type 21 with a fatal certificate_revoked (RFC 5246, 7.2).
    assert_eq!(session.alert().unwrap()[6..], [21, 3, 3, 0, 2, 2, 44]);
}

#[test]
fn useless_files_are_named_and_nonsense_gives_no_key() {
    let Some(server) = FreeRadius::start("1.3") else {
        return;
    };
    for (files, error) in [
        (
            ["ca.key", "station.pem", "station.key"],
            CredentialError::Authorities,
        ),
        (
            ["ca.pem", "station.key", "station.key"],
            CredentialError::Certificates,
        ),
        (
            ["ca.pem", "station.pem", "station.pem"],
            CredentialError::Key,
        ),
        (
            ["ca.pem", "station.pem", "stranger.key"],
            CredentialError::KeyMismatch,
        ),
    ] {
        assert_eq!(method(&server, files, None).err(), Some(error));
    }
    let method = method(&server, ["ca.pem", "station.pem", "station.key"], None).unwrap();
    let kinds = prop::sample::select(&[1, 2, 4, 13, 13, 13, 13, 13][..]);
    let bytes = prop::sample::select(&[0, 0, 1, 3, 3, 21, 22, 23, 0x20, 0x40, 0x80, 0xc0][..]);
    proptest!(softmesh_testkit::cases(256), |(requests in vec((kinds, vec(bytes, 0..12)), 0..6))| {
        let mut session = method.start();
        session.respond(&[1, 0, 0, 6, 13, 0x20]).unwrap();
        for (id, (method, data)) in (1..).zip(requests) {
            let request = packet::Packet { code: 1, id, method, data: &data };
            if let Ok(response) = session.respond(&request.to_bytes()) {
                prop_assert_eq!(&response[..2], [2, id]);
            }
            prop_assert_eq!(session.msk(), None);
        }
    });
}
