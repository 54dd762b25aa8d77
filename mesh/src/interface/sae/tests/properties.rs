//! The parsers on any bytes, and the parent process on what an honest station would not send.

use std::time::Duration;

use p256::Scalar;
use proptest::collection::vec;
use proptest::option;
use proptest::prelude::*;
use softmesh_mac::wire::Elements;
use softmesh_mac::{Instant, Key, MacAddress};
use softmesh_testkit::cases;

use crate::StationConfig;
use crate::env::Env;
use crate::interface::egress::{self, Egress};
use crate::interface::sae::authenticator::Authenticator;
use crate::interface::sae::clogging::Tokens;
use crate::interface::sae::dragonfly::{Commitment, Party};
use crate::interface::sae::element::{self, Element};
use crate::interface::sae::message::{Commit, Message, unwrap_token, wrap_token};
use crate::interface::sae::rsn;
use crate::interface::sae::sealed::{Ampe, GroupKeys, Igtk};
use crate::sae::{Method, SaeConfig};

const METHODS: [Method; 2] = [Method::HuntingAndPecking, Method::HashToElement];

fn station() -> (Env, Egress) {
    let config = StationConfig::new(MacAddress::local(1), "lab".parse().unwrap());
    egress::for_test(config)
}

fn point() -> Element {
    element::hash_to_point(b"password", b"lab")
}

fn party(rand: u64, mask: u64) -> Party {
    Party::new(&point(), &rand.into(), &mask.into()).unwrap()
}

fn commit<'a>(method: Method, token: &'a [u8], rejected_groups: &'a [u8]) -> Message<'a> {
    static COMMITMENT: std::sync::LazyLock<Commitment> =
        std::sync::LazyLock::new(|| party(2, 3).commitment);
    Message::Commit(Commit {
        method,
        commitment: *COMMITMENT,
        token,
        rejected_groups,
    })
}

#[test]
fn scalars_out_of_range_and_points_off_the_curve_are_refused() {
    let good: [u8; 96] = party(2, 3).commitment.to_bytes().try_into().unwrap();
    assert!(Commitment::from_bytes(&good).is_some());
    let order =
        hex::decode("ffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551").unwrap();
    let one = [&[0; 31][..], &[1]].concat();
    for (at, field) in [
        (0, &[0; 32][..]),
        (0, &one),
        (0, &order),
        (32, &[0; 64]),
        (32, &[0xff; 32]),
        (64, &one),
    ] {
        let mut bad = good;
        bad[at..at + field.len()].copy_from_slice(field);
        assert_eq!(Commitment::from_bytes(&bad), None, "{at}: {field:?}");
    }
}

#[test]
fn a_reflection_and_a_commit_that_cancels_the_secret_give_no_key() {
    let ours = party(2, 3);
    assert!(ours.agree(party(4, 5).commitment, &[]).is_some());
    assert!(ours.agree(ours.commitment, &[]).is_none());
    let cancelling = Party::new(&point(), &Scalar::ZERO, &7u64.into()).unwrap();
    assert!(ours.agree(cancelling.commitment, &[]).is_none());
}

#[test]
fn a_forged_refusal_of_our_group_is_noticed() {
    let parses =
        |groups| Message::parse(&commit(Method::HashToElement, &[], groups).to_bytes()).is_ok();
    assert!(parses(&[20, 0, 21, 0]));
    assert!(!parses(&[20, 0, 19, 0]) && !parses(&[20]));
}

#[test]
fn a_token_serves_one_address_for_a_while() {
    let (tokens, [a, b]) = (
        Tokens(station().0.secrets.secret()),
        [1, 2].map(MacAddress::local),
    );
    let at = |seconds| Instant::ZERO + Duration::from_secs(seconds);
    let token = tokens.issue(at(1199), a);
    let admits = |seconds, peer| tokens.admits(at(seconds), peer, token.expose());
    assert!(admits(1199, a) && admits(1799, a));
    assert!(!admits(1199, b) && !admits(1800, a) && !tokens.admits(at(1199), a, &[]));
}

#[test]
fn a_flood_that_returns_its_tokens_is_bounded_too() {
    let (env, egress) = &mut station();
    let mut authenticator = Authenticator::new(env, &SaeConfig::new("password"));
    // The same seed gives the same tokens.
    let tokens = Tokens(station().0.secrets.secret());
    let mut most = 0;
    for number in 2..5002 {
        env.set_now(env.now() + Duration::from_millis(1));
        let peer = MacAddress::local(number);
        let token = tokens.issue(env.now(), peer);
        authenticator.handle(
            env,
            egress,
            peer,
            commit(Method::HashToElement, token.expose(), &[]),
        );
        authenticator.handle_timeout(env, egress);
        most = most.max(authenticator.len());
    }
    assert_eq!((most, env.counters.sae_tokens_demanded), (32, 0));
    assert!(env.counters.sae_started <= 16 + 50, "{:?}", env.counters);
    while authenticator.len() > 0 {
        env.set_now(authenticator.deadline());
        authenticator.handle_timeout(env, egress);
    }
    assert!(env.now() < Instant::ZERO + Duration::from_secs(10));
}

#[test]
fn the_field_of_the_rsn_element_that_differs_is_named() {
    let named =
        |body: &[u8]| rsn::mismatch(&Elements::new(&[&[48, body.len() as u8], body].concat()));
    assert_eq!(named(&rsn::OURS), None);
    for (at, field) in [
        (0, "version"),
        (5, "group cipher"),
        (11, "pairwise"),
        (17, "key management"),
        (6, "cut short"),
    ] {
        let mut body = rsn::OURS;
        body[at] = 9;
        assert!(named(&body).unwrap().contains(field), "{field}");
    }
    let with_cipher = |cipher| named(&[&rsn::OURS[..], &[0, 0, 0, 0x0f, 0xac, cipher]].concat());
    assert_eq!(with_cipher(6), None);
    assert!(with_cipher(12).unwrap().contains("management cipher"));
}

prop_compose! {
    fn any_keys()(
        (mgtk, counter, expires_in_s) in any::<([u8; 16], u64, u32)>(),
        igtk in option::of((4..6u8, 0..1u64 << 48, any::<[u8; 16]>())),
    ) -> GroupKeys {
        let igtk = igtk.map(|(id, counter, key)| Igtk { id, counter, key: Key::new(key) });
        GroupKeys { mgtk: Key::new(mgtk), counter, expires_in_s, igtk }
    }
}

proptest! {
    #![proptest_config(cases(200))]

    #[test]
    fn messages_survive_the_air_and_damage_panics_no_parser(
        method in prop::sample::select(&METHODS[..]),
        token in vec(any::<u8>(), 1..255),
        (count, proof, at, byte, len) in any::<(u16, [u8; 32], prop::sample::Index, u8, prop::sample::Index)>(),
    ) {
        let wrapped = wrap_token(method, &token);
        prop_assert_eq!(unwrap_token(method, &wrapped), Some(&token[..]));
        for message in [
            commit(method, &[], &[]),
            commit(method, &token, &[]),
            Message::Confirm { count, proof },
            Message::TokenRequired(&wrapped),
            Message::ForeignGroup(20),
            Message::GroupUnsupported(19),
        ] {
            let mut bytes = message.to_bytes();
            prop_assert_eq!(Message::parse(&bytes), Ok(Some(message)));
            *at.get_mut(&mut bytes) = byte;
            let _ = (Message::parse(&bytes), Message::parse(&bytes[..len.index(bytes.len())]));
            let _ = rsn::mismatch(&Elements::new(&[&[48, token.len() as u8], &token[..]].concat()));
        }
    }

    #[test]
    fn ampe_elements_survive_the_air_and_none_that_is_cut_short_does(
        (suite, sender_nonce, receiver_nonce, replay_counter) in any::<([u8; 4], [u8; 32], [u8; 32], Option<u64>)>(),
        keys in option::of(any_keys()),
        (at, byte) in any::<(prop::sample::Index, u8)>(),
    ) {
        let ampe = Ampe { suite, sender_nonce, receiver_nonce, replay_counter, keys };
        let (mut bytes, has_counter) = (ampe.to_bytes(), replay_counter.is_some());
        prop_assert_eq!(Ampe::parse(&bytes, has_counter), Ok(ampe));
        prop_assert!(Ampe::parse(&bytes[..at.index(bytes.len())], has_counter).is_err());
        *at.get_mut(&mut bytes) = byte;
        let _ = Ampe::parse(&bytes, has_counter);
    }
}
