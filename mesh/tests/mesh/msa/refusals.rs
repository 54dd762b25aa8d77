//! Stations that must get no link, get none, and the log says why.

use softmesh_mac::MacAddress;
use softmesh_mesh::msa::{Credential, KeyKind};
use softmesh_mesh::{CommandError, Security};

use super::{chain, distributor, line, psk, settings};
use crate::air::{Air, address};

impl Air {
    #[track_caller]
    pub(super) fn assert_shut_out(&mut self, node: usize, why: &str) {
        self.nodes.iter_mut().for_each(|it| it.delivered.clear());
        let _ = self.send(node, Self::msdu(node, MacAddress::BROADCAST, 1));
        self.flow(0, MacAddress::BROADCAST, 2..3, 100);
        assert!(self.peers(node).is_empty() && self.received(node).is_empty());
        for other in 0..self.nodes.len() {
            assert!(!self.peers(other).contains(&node) && !self.received(other).contains(&1));
        }
        for told in [node - 1, node] {
            let mut events = self.nodes[told].events.iter();
            let is_explained = events.any(|it| it.is_warning() && it.to_string().contains(why));
            assert!(is_explained, "{}", self.account());
        }
    }

    fn revoke(&mut self, node: usize) {
        self.nodes[0]
            .station
            .revoke(self.now, address(node))
            .unwrap();
        self.collect(0);
    }
}

#[test]
fn a_wrong_psk_gets_no_link() {
    for last in [1, 3] {
        let mut air = line(1, last + 1, 0.0, |node, config| {
            if node == last {
                settings(config).credential = Credential::Psk(psk(99));
            }
        });
        air.run_ms(5000);
        air.assert_shut_out(last, "wrong PSK");
        assert!(air.key_names(0, &[KeyKind::PmkMkd], last).is_empty());
        assert!(air.told(last).len() <= 2, "{:?}", air.told(last));
    }
}

#[test]
fn a_station_that_the_distributor_does_not_know_gets_no_link() {
    let mut air = line(1, 3, 0.0, |node, config| {
        if node == 0 {
            settings(config).distributor = distributor([1]);
        }
    });
    air.run_ms(2000);
    air.assert_shut_out(2, "no credential");
    assert!(air.was_told(0, "refused 02:00:00:00:00:03 a key"));
}

#[test]
fn an_open_station_gets_no_link() {
    let mut air = line(1, 2, 0.0, |node, config| {
        if node == 1 {
            config.security = Security::Open;
        }
    });
    air.run_ms(1000);
    air.assert_shut_out(1, "its authentication is");
}

#[test]
fn a_station_that_is_revoked_from_the_start_gets_no_link() {
    let mut air = line(1, 3, 0.0, |_, config| {
        if let Some(distributor) = &mut settings(config).distributor {
            distributor.revoked.insert(address(2));
        }
    });
    air.run_ms(2000);
    air.assert_shut_out(2, "revoked");
}

#[test]
fn a_revoked_station_loses_the_links_that_it_authenticated_too_until_it_is_reinstated() {
    let mut air = chain(6, |_, _| {});
    air.revoke(3);
    air.wait(500, |air| air.peers(3).is_empty());
    air.run_ms(5000);
    air.assert_shut_out(3, "revoked");
    assert!(air.is_linked(4, 5) && air.was_told(5, "02:00:00:00:00:04 has been revoked"));
    assert!(air.key_names(2, &[KeyKind::PmkMa], 3).is_empty());
    assert_eq!(air.nodes[0].station.revoked(), [address(3)]);

    air.nodes[0].station.reinstate(air.now, address(3)).unwrap();
    air.wait(10_000, Air::is_whole_chain);
    air.assert_carries(5, 0);
}

#[test]
fn a_station_that_was_away_learns_of_a_revocation() {
    let mut air = chain(4, |_, _| {});
    air.part(1, 2);
    air.revoke(2);
    air.run_ms(10_000);
    assert!(air.is_linked(2, 3));
    air.link(1, 3, 0.0);
    air.wait(5000, |air| air.peers(3) == [1]);
}

#[test]
fn the_group_keys_that_a_revoked_station_knew_are_replaced() {
    let chain = || {
        chain(3, |_, config| {
            config
                .extensions
                .set(softmesh_mesh::Extension::GroupCopies, false)
        })
    };
    let mut air = chain();
    air.revoke(2);
    air.run_ms(1000);
    let start = air.log.len();
    air.flow(1, MacAddress::BROADCAST, 0..1, 10);
    assert_eq!(air.received(0), [0]);
    let frames = air.log[start..]
        .iter()
        .filter(|it| it.from == 1)
        .filter_map(|it| it.mpdu());
    let broadcast = frames
        .into_iter()
        .find(|it| it.header.carries_data())
        .unwrap();

    // The same run without the revocation leaves node 2 with the keys that it had.
    let mut twin = chain();
    let refused = |air: &Air| {
        let counters = air.nodes[2].station.mac_counters();
        counters.mic_failures + counters.unknown_key_drops
    };
    let before = refused(&twin);
    twin.inject(2, &broadcast);
    assert_eq!((refused(&twin), twin.received(2).len()), (before + 1, 0));
}

#[test]
fn only_a_distributor_revokes_and_only_others() {
    let mut air = chain(2, |_, _| {});
    let now = air.now;
    let mut revoke = |node: usize, station| air.nodes[node].station.revoke(now, station);
    assert_eq!(revoke(1, address(0)), Err(CommandError::NotDistributor));
    for unfit in [address(0), MacAddress::BROADCAST] {
        assert!(matches!(
            revoke(0, unfit),
            Err(CommandError::Revocation(..))
        ));
    }
    let taken = (100..2000).filter(|&node| revoke(0, address(node)).is_ok());
    assert_eq!(taken.count(), 1024);
    let result = air.nodes[0].station.reinstate(now, address(1));
    assert_eq!(result, Err(CommandError::NotRevoked(address(1))));
    // One by one they would take a second.
    air.wait(100, |air| {
        air.told(1)
            .iter()
            .filter(|it| it.contains("revoked"))
            .count()
            == 1024
    });
}
