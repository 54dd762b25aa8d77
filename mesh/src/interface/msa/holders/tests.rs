//! An MA and an MKD with nothing between them but the test.

use std::time::Duration;

use softmesh_mac::Secret;

use super::*;
use crate::interface::egress::MultihopMessage;
use crate::interface::msa::hierarchy::Hierarchy;
use crate::msa::{EapAnswer, KeyKind, Psk};
use crate::wire::LinkId;
use crate::{Output, StationConfig};

const MKD: MacAddress = MacAddress::local(1);
const MA: MacAddress = MacAddress::local(2);
const SUPPLICANT: MacAddress = MacAddress::local(3);

const fn link(peer: MacAddress) -> LinkInstance {
    let id = LinkId(1);
    LinkInstance { peer, id }
}

struct End {
    env: Env,
    egress: Egress,
    holder: Holder,
    store: Store,
}

impl End {
    fn new(address: MacAddress, distributor: Option<&Distributor>) -> Self {
        let config = StationConfig::new(address, "lab".parse().unwrap());
        let (env, egress) = crate::interface::egress::for_test(config);
        Self {
            holder: Holder::new(&env, distributor),
            store: Store::default(),
            env,
            egress,
        }
    }

    fn takes(&mut self, source: MacAddress, message: &[u8]) -> bool {
        (self.holder).handle_message(
            &mut self.env,
            &mut self.egress,
            &mut self.store,
            source,
            message,
        ) == Ok(true)
    }

    fn outbox(&mut self) -> Vec<MultihopMessage> {
        std::iter::from_fn(|| self.egress.poll_multihop()).collect()
    }

    fn sent(&mut self) -> Vec<Vec<u8>> {
        self.outbox().into_iter().map(|it| it.content).collect()
    }

    fn ask_for_new_key(&mut self, peer: MacAddress) {
        let query = Query::new_key(&mut self.env, Suite::PSK, &[0; 32]);
        self.holder
            .ask(&mut self.env, &mut self.egress, link(peer), query);
    }

    fn answer(&mut self) -> Answer {
        match self.holder.poll() {
            Some(Notice::Answer(_, answer)) => answer,
            other => panic!("{other:?}"),
        }
    }

    fn key(&mut self) -> (PmkMa, Nonce) {
        match self.answer() {
            Answer::Key(key, anonce) => (key, anonce),
            other => panic!("{other:?}"),
        }
    }

    fn association(&self) -> Vec<Name> {
        let mut keys = Vec::new();
        self.holder.list(&self.env, &mut keys);
        keys.retain(|key| key.kind == KeyKind::MptkKd);
        keys.iter().map(|key| key.name).collect()
    }
}

struct Pair {
    ma: End,
    mkd: End,
    /// Every message so far, with its sender.
    log: Vec<(MacAddress, Vec<u8>)>,
}

impl Pair {
    fn new() -> Self {
        let settings = Distributor {
            shared_psk: Some(Psk::new([1; 32])),
            eap: true,
            ..Distributor::default()
        };
        let mut pair = Self {
            ma: End::new(MA, None),
            mkd: End::new(MKD, Some(&settings)),
            log: Vec::new(),
        };
        pair.authenticate();
        pair
    }

    /// Gives the MA a new hierarchy, with which it joins.
    fn authenticate(&mut self) {
        self.mkd.ask_for_new_key(MA);
        let (key, anonce) = self.mkd.key();
        let (domain, psk) = (self.mkd.holder.home().unwrap(), Secret::new([1; 32]));
        let hierarchy = Hierarchy::new(&self.ma.env, domain, MA, &psk, anonce, key.expires);
        self.ma.store.add(&mut self.ma.env, hierarchy);
        self.run();
        assert!(self.ma.holder.is_connected());
    }

    /// The sender and the receiver.
    fn ends(&mut self, sender: MacAddress) -> (&mut End, &mut End) {
        match sender {
            MA => (&mut self.ma, &mut self.mkd),
            _ => (&mut self.mkd, &mut self.ma),
        }
    }

    fn tick(&mut self, millis: u64) {
        for End {
            env,
            egress,
            holder,
            store,
        } in [&mut self.ma, &mut self.mkd]
        {
            env.set_now(env.now() + Duration::from_millis(millis));
            holder.advance(env, egress, store, true);
        }
    }

    /// Carries messages for a while. Each comes after all its damaged forms, and is reflected.
    fn run(&mut self) {
        for sender in [MA, MKD].repeat(8) {
            self.tick(1);
            for message in self.ends(sender).0.sent() {
                let (from, to) = self.ends(sender);
                let earlier = to.outbox();
                let is_signed = HolderMessage::parse(&message).unwrap().1.is_some();
                let cut = (0..message.len()).map(|len| message[..len].to_vec());
                let flipped = (0..8 * message.len() * usize::from(is_signed)).map(|bit| {
                    let mut changed = message.clone();
                    changed[bit / 8] ^= 1 << (bit % 8);
                    changed
                });
                for damaged in cut.chain(flipped) {
                    assert!(!to.takes(sender, &damaged), "{damaged:02x?}");
                }
                assert!(!to.takes(SUPPLICANT, &message));
                let receiver = to.env.address();
                assert!(!from.takes(receiver, &message));
                let mut answers = to
                    .outbox()
                    .into_iter()
                    .filter(|it| it.destination == sender);
                assert!(answers.all(|it| !from.takes(receiver, &it.content)));
                for it in earlier {
                    to.egress.send_multihop(it);
                }
                assert!(to.takes(sender, &message), "{message:02x?}");
                self.log.push((sender, message));
            }
        }
    }

    /// Plays all messages again, and carries whatever that brings forth.
    fn replay(&mut self) {
        let before = self.ma.association();
        for (sender, message) in self.log.clone() {
            let (from, to) = self.ends(sender);
            // Handshake messages 1 and 3 are answered, as their answers may have been lost.
            assert!(!to.takes(sender, &message) || message[0] == 0);
            let receiver = to.env.address();
            assert!(to.sent().iter().all(|it| !from.takes(receiver, it)));
        }
        assert!(self.ma.holder.poll().is_none() && self.mkd.holder.poll().is_none());
        assert_eq!(
            [self.ma.association(), self.mkd.association()],
            [before.clone(), before]
        );
    }
}

#[test]
fn no_message_is_taken_when_cut_changed_reflected_or_replayed() {
    let mut pair = Pair::new();

    pair.ma.ask_for_new_key(SUPPLICANT);
    pair.run();
    let (first, _) = pair.ma.key();
    let mkd = pair.mkd.holder.mkd_mut().unwrap();
    mkd.confirm(SUPPLICANT, &first.hierarchy);

    pair.mkd.ask_for_new_key(SUPPLICANT);
    let (second, _) = pair.mkd.key();
    let mkd = pair.mkd.holder.mkd_mut().unwrap();
    mkd.confirm(SUPPLICANT, &second.hierarchy);
    pair.run();
    let pushed = pair.ma.store.cached(SUPPLICANT).unwrap();
    assert!(pushed.hierarchy == second.hierarchy && pushed.key != second.key);

    let End {
        env,
        egress,
        holder,
        ..
    } = &mut pair.ma;
    holder.ask(
        env,
        egress,
        link(SUPPLICANT),
        Query::Eap(vec![2, 0, 0, 5, 1]),
    );
    pair.run();
    let Some((_, Output::Eap(request))) = std::iter::from_fn(|| pair.mkd.env.poll_output()).last()
    else {
        panic!("the server is not asked");
    };
    let challenge = EapAnswer::Challenge(vec![1, 1, 0, 5, 13]);
    (pair.mkd.holder.mkd_mut().unwrap()).answer_eap(
        &mut pair.mkd.env,
        &mut pair.mkd.egress,
        &request,
        challenge,
    );
    pair.run();
    assert!(matches!(pair.ma.answer(), Answer::Challenge(it) if it == [1, 1, 0, 5, 13]));

    pair.mkd
        .holder
        .mkd_mut()
        .unwrap()
        .revoke(SUPPLICANT)
        .unwrap();
    pair.run();
    for end in [&mut pair.ma, &mut pair.mkd] {
        assert!(matches!(
            end.holder.poll(),
            Some(Notice::Revoked(SUPPLICANT))
        ));
    }
    let mut actions: Vec<_> = pair.log.iter().map(|(_, message)| message[0]).collect();
    actions.sort_unstable();
    actions.dedup();
    assert_eq!(actions, [0, 1, 2, 3, 4, 5]);

    pair.replay();
    pair.authenticate();
    while pair.ma.holder.poll().is_some() {}
    pair.replay();
}

#[test]
fn a_repeated_request_gets_the_same_hierarchy_and_a_new_one_a_new_nonce() {
    let mut pair = Pair::new();
    pair.ma.ask_for_new_key(SUPPLICANT);
    let mut nonces = Vec::new();
    for _ in 0..3 {
        pair.tick(200);
        assert!(pair.mkd.takes(MA, &pair.ma.sent()[0]));
        match HolderMessage::parse(&pair.mkd.sent()[0]) {
            Ok((HolderMessage::Response(Outcome::Delivered, control, _), _)) => {
                nonces.push(control.nonce)
            }
            other => panic!("{other:?}"),
        }
    }
    nonces.dedup();
    pair.ma.ask_for_new_key(SUPPLICANT);
    pair.run();
    assert!(nonces.len() == 1 && pair.ma.key().1 != nonces[0]);
}

#[test]
fn hierarchies_that_nobody_confirms_displace_no_confirmed_one() {
    let mut pair = Pair::new();
    let name = |pair: &Pair| pair.mkd.holder.mkd().unwrap().key_for(MA).unwrap().name;
    let before = name(&pair);
    pair.mkd.ask_for_new_key(SUPPLICANT);
    let (oldest, _) = pair.mkd.key();
    for station in (10..1100).map(MacAddress::local).chain([MA; 20]) {
        pair.mkd.ask_for_new_key(station);
        pair.mkd.key();
    }
    assert_eq!(name(&pair), before);
    let End {
        env,
        egress,
        holder,
        ..
    } = &mut pair.mkd;
    holder.ask(env, egress, link(SUPPLICANT), Query::Key(oldest.hierarchy));
    assert!(matches!(
        pair.mkd.answer(),
        Answer::Refused(Reason::UNKNOWN_KEY)
    ));
}

#[test]
fn eap_start_is_answered_with_a_request_for_the_identity() {
    let mut pair = Pair::new();
    let End {
        env,
        egress,
        holder,
        ..
    } = &mut pair.ma;
    holder.ask(env, egress, link(SUPPLICANT), Query::Eap(Vec::new()));
    pair.run();
    assert!(matches!(pair.ma.answer(), Answer::Challenge(it) if matches!(it[..], [1, _, 0, 5, 1])));
}
