//! EAP from the supplicant to the server, with a method that only counts its rounds.

use std::sync::Arc;
use std::time::Duration;

use softmesh_mac::{Secret, Timing};
use softmesh_mesh::StationConfig;
use softmesh_mesh::msa::{Credential, EapAnswer, EapMethod, EapRequest, EapSession, KeyKind};

use super::{line, settings};
use crate::air::{Air, address};

const ROUNDS: u8 = 4;
const EXPERIMENTAL: u8 = 255;

/// The longest packet that the mesh carries.
fn packet(code: u8, identifier: u8, round: u8) -> Vec<u8> {
    let mut packet = vec![code, identifier, 0x08, 0x98, EXPERIMENTAL];
    packet.resize(2200, round);
    packet
}

#[derive(Clone, Copy)]
struct Counting {
    round: u8,
    trusts_server: bool,
}

impl EapMethod for Counting {
    fn start(&self) -> Box<dyn EapSession> {
        Box::new(*self)
    }
}

impl EapSession for Counting {
    fn respond(&mut self, request: &[u8]) -> Result<Vec<u8>, String> {
        if request[4] != EXPERIMENTAL {
            return Ok(vec![2, request[1], 0, 6, 1, b'x']);
        } else if !self.trusts_server {
            return Err("unknown\nissuer".into());
        }
        self.round += 1;
        assert_eq!(request[5], self.round, "each Request comes once");
        Ok(packet(2, request[1], self.round))
    }

    fn msk(&self) -> Option<Secret<64>> {
        (self.round == ROUNDS).then(|| Secret::new([7; 64]))
    }
}

fn accept(request: &EapRequest) -> Option<EapAnswer> {
    let identifier = request.message[1];
    Some(match request.message[4..] {
        [EXPERIMENTAL, ROUNDS, ..] => EapAnswer::Accept {
            message: vec![3, identifier, 0, 4],
            msk: Secret::new([7; 64]),
            lifetime: Some(Duration::from_secs(600)),
        },
        [EXPERIMENTAL, round, ..] => {
            EapAnswer::Challenge(packet(1, identifier.wrapping_add(1), round + 1))
        }
        _ => EapAnswer::Challenge(packet(1, identifier.wrapping_add(1), 1)),
    })
}

/// The nodes from `first` on use EAP, and the others their PSKs.
fn eap_from(first: usize, trusts_server: bool) -> impl Fn(usize, &mut StationConfig) {
    move |node, config| {
        let msa = settings(config);
        if let Some(distributor) = &mut msa.distributor {
            distributor.eap = true;
            distributor.psks.retain(|&it, _| it < address(first));
        } else if node >= first {
            msa.credential = Credential::Eap(Arc::new(Counting {
                round: 0,
                trusts_server,
            }));
        }
    }
}

impl Air {
    /// Lets the server look at its requests every `delay_ms`, and returns them all.
    fn serve(
        &mut self,
        millis: u64,
        delay_ms: u64,
        server: impl Fn(&EapRequest) -> Option<EapAnswer>,
    ) -> Vec<EapRequest> {
        let mut all = Vec::new();
        for _ in 0..millis / delay_ms {
            self.run_ms(delay_ms);
            for request in std::mem::take(&mut self.nodes[0].eap) {
                if let Some(answer) = server(&request) {
                    self.nodes[0].station.answer_eap(self.now, &request, answer);
                    self.collect(0);
                }
                all.push(request);
            }
        }
        all
    }
}

#[test]
fn eap_reaches_the_server_from_three_hops_away_and_sets_the_lifetime() {
    let mut air = line(1, 4, 0.0, eap_from(1, true));
    let requests = air.serve(1500, 2, accept);
    assert!(air.is_whole_chain(), "{}", air.account());
    assert_eq!(requests.len(), 3 * (1 + usize::from(ROUNDS)));
    let last = requests.last().unwrap();
    assert_eq!(
        (last.supplicant, last.authenticator),
        (address(3), address(2))
    );
    assert_eq!(last.nas_id, "02:00:00:00:00:01");
    let keys = air.nodes[3].station.keys();
    assert!(
        keys.iter()
            .all(|key| (598..600).contains(&key.expires_in.as_secs()))
    );
    air.assert_carries(3, 0);
}

#[test]
fn eap_survives_loss_and_the_server_sees_no_repeats() {
    for seed in 0..4 {
        let mut air = line(seed, 3, 0.2, |node, config| {
            eap_from(2, true)(node, config);
            config.mac.timing = Timing::NoAck;
        });
        let mut requests = air.serve(15_000, 10, accept);
        assert!(!air.key_names(2, &[KeyKind::PmkMkd], 0).is_empty());
        let count = requests.len();
        requests.dedup();
        assert_eq!(requests.len(), count);
    }
}

#[test]
fn a_slow_server_is_waited_for() {
    let mut air = line(1, 3, 0.0, eap_from(2, true));
    air.serve(30_000, 5000, accept);
    assert!(air.is_whole_chain() && !air.was_told(1, "lost touch"));
}

#[test]
fn a_station_that_the_server_rejects_gets_no_link() {
    let mut air = line(1, 3, 0.0, eap_from(2, true));
    air.serve(2000, 5, |request| match accept(request)? {
        EapAnswer::Accept { .. } => Some(EapAnswer::Reject {
            message: vec![4, 0, 0, 4],
        }),
        challenge => Some(challenge),
    });
    air.assert_shut_out(2, "802.1X authentication failed");
    assert!(air.was_told(0, "a key: 802.1X authentication failed"));
}

#[test]
fn a_station_that_distrusts_the_server_says_why_once() {
    let mut air = line(1, 3, 0.0, eap_from(2, false));
    air.serve(3000, 5, accept);
    air.assert_shut_out(2, "802.1X authentication failed");
    let told = air.told(2);
    assert_eq!(
        told.iter()
            .filter(|it| it.ends_with("unknown issuer"))
            .count(),
        1
    );
}

#[test]
fn a_silent_server_is_named_as_the_cause() {
    let mut air = line(1, 3, 0.0, eap_from(2, true));
    air.serve(17_000, 100, |_| None);
    air.assert_shut_out(2, "the authentication server did not answer");
}

#[test]
fn a_certificate_cannot_take_an_address_that_has_its_own_psk() {
    let mut air = line(1, 3, 0.0, |node, config| {
        eap_from(2, true)(node, config);
        if let Some(distributor) = &mut settings(config).distributor {
            distributor.psks.insert(address(2), super::psk(2));
        }
    });
    assert_eq!(air.serve(2000, 5, accept), []);
    assert_eq!([1, 2].map(|node| air.peers(node)), [vec![0], vec![]]);
}
