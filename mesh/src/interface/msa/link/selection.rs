//! Key selection and role selection (11A.4.2.2.2). Both ends work from the same two Opens.

use softmesh_mac::MacAddress;

use crate::interface::msa::derive::{self, Name};
use crate::wire::Reason;
use crate::wire::msa::{SecurityElements, Suite};

/// A station, and the elements of its Open.
#[derive(Clone, Copy, Debug)]
pub(super) struct Party<'a>(pub(super) MacAddress, pub(super) &'a SecurityElements);

/// How MSA authentication is to go.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Plan {
    pub(super) authenticator: MacAddress,
    /// That of the supplicant's credential.
    pub(super) akm: Suite,
    /// The PMK-MA, from the supplicant's hierarchy. `None` stands for Initial MSA Authentication.
    pub(super) key: Option<Name>,
}

impl Party<'_> {
    /// PMK-MAName(sender).
    fn own_key(self, other: Self) -> Option<Name> {
        let hierarchy = self.1.msaie.pmk_mkd_name?;
        Some(derive::pmk_ma_name(&hierarchy, other.0, self.0))
    }

    fn has_key_of(self, other: Self) -> bool {
        (other.own_key(self)).is_some_and(|name| self.1.rsn.pmkids.contains(&name))
    }

    /// An MKD has nowhere to fetch a key from that it does not list.
    fn can_fetch_key_of(self, other: Self) -> bool {
        self.1.mscie.is_connected
            && self.1.msaie.mkd != Some(self.0)
            && other.1.msaie.pmk_mkd_name.is_some()
    }

    fn can_authenticate(self, other: Self) -> bool {
        self.1.mscie.is_connected && [Suite::PSK, Suite::EAP].contains(&other.1.msaie.akm)
    }

    fn requests(self) -> bool {
        self.1.msaie.requests_authentication
    }
}

/// The first of the two stations that is fit to be the authenticator, with the other.
fn first_fit<'a>(
    [a, b]: [Party<'a>; 2],
    is_fit: impl Fn(Party<'a>, Party<'a>) -> bool,
) -> Option<(Party<'a>, Party<'a>)> {
    [(a, b), (b, a)].into_iter().find(|&(a, b)| is_fit(a, b))
}

/// Table s46, and the roles that go with its result.
pub(super) fn select(mut parties: [Party<'_>; 2]) -> Result<Plan, Reason> {
    // The Selector MP comes first, and so wins every tie.
    parties.sort_by_key(|party| std::cmp::Reverse(party.0));
    let existing = first_fit(parties, Party::has_key_of)
        .or_else(|| first_fit(parties, Party::can_fetch_key_of))
        .filter(|_| !parties.into_iter().any(Party::requests));
    let (authenticator, supplicant) = existing
        .or_else(|| first_fit(parties, |a, b| a.can_authenticate(b) && b.requests()))
        .or_else(|| first_fit(parties, Party::can_authenticate))
        .ok_or(Reason::AUTHENTICATION_IMPOSSIBLE)?;
    Ok(Plan {
        authenticator: authenticator.0,
        akm: supplicant.1.msaie.akm,
        key: existing.and_then(|_| supplicant.own_key(authenticator)),
    })
}

/// Whether we can work with the suites that a peer lists.
pub(super) fn check_policy(theirs: &SecurityElements) -> Result<(), Reason> {
    let SecurityElements { rsn, mscie, msaie } = theirs;
    let supported = [Suite::ABBREVIATED, Suite::EAP, Suite::PSK];
    let is_listed = |akm| rsn.akms.contains(akm);
    let has_akm = match msaie.akm {
        Suite::NONE => supported.iter().any(is_listed),
        ref akm => supported.contains(akm) && is_listed(akm),
    };
    if !mscie.has_default_roles {
        Err(Reason::ROLE_NEGOTIATION_DIFFERS)
    } else if rsn.group != Suite::CCMP {
        Err(Reason::INVALID_GROUP_CIPHER)
    } else if !rsn.pairwise.contains(&Suite::CCMP) {
        Err(Reason::INVALID_PAIRWISE_CIPHER)
    } else if !has_akm {
        Err(Reason::INVALID_AKM)
    } else {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::msa::{Msaie, Mscie, Rsn};

    /// The second is the Selector MP.
    const STATIONS: [MacAddress; 2] = [MacAddress::local(1), MacAddress::local(2)];

    fn key(owner: usize) -> Name {
        derive::pmk_ma_name(&[owner as u8; 16], STATIONS[1 - owner], STATIONS[owner])
    }

    fn open(station: usize, is_connected: bool, has_peer_key: bool) -> SecurityElements {
        let cached = has_peer_key.then(|| key(1 - station));
        SecurityElements {
            rsn: Rsn::new([key(station)].into_iter().chain(cached).collect()),
            mscie: Mscie {
                is_connected,
                has_default_roles: true,
                ..Mscie::default()
            },
            msaie: Msaie {
                akm: Suite::PSK,
                pmk_mkd_name: Some([station as u8; 16]),
                ..Msaie::default()
            },
        }
    }

    /// The authenticator and the key, on which both ends must agree.
    fn selected(opens: &[SecurityElements; 2]) -> Option<(MacAddress, Option<Name>)> {
        let [a, b] = [0, 1].map(|index| Party(STATIONS[index], &opens[index]));
        assert_eq!(select([a, b]), select([b, a]));
        select([a, b]).ok().map(|it| (it.authenticator, it.key))
    }

    #[test]
    fn keys_are_selected_as_table_s46_says() {
        for inputs in 0..32 {
            let [
                valid_local,
                cached_peer,
                peer_connected,
                connected,
                is_selector,
            ] = [0, 1, 2, 3, 4].map(|bit| inputs >> bit & 1 == 1);
            let (local, peer) = (usize::from(is_selector), usize::from(!is_selector));
            let owner = match (
                valid_local,
                cached_peer,
                peer_connected,
                connected,
                is_selector,
            ) {
                (false, false, false, false, _) => None,
                (false, false, false, true, _) => Some(peer),
                (false, false, true, false, _) => Some(local),
                (false, false, true, true, true) => Some(peer),
                (false, false, true, true, false) => Some(local),
                (false, true, ..) => Some(peer),
                (true, false, ..) => Some(local),
                (true, true, _, _, true) => Some(peer),
                (true, true, _, _, false) => Some(local),
            };
            let mut opens = [
                open(local, connected, cached_peer),
                open(peer, peer_connected, valid_local),
            ];
            opens.rotate_left(local);
            let expected = owner.map(|owner| (STATIONS[1 - owner], Some(key(owner))));
            assert_eq!(selected(&opens), expected, "{inputs:05b}");
        }
    }

    #[test]
    fn roles_in_initial_authentication_are_selected_as_the_draft_says() {
        for inputs in 0..16 {
            let bits = |shift: u8| [0, 1].map(|bit| inputs >> (shift + bit) & 1 == 1);
            let (connected, requests) = (bits(0), bits(2));
            let opens = [0, 1].map(|station| {
                let mut open = open(station, connected[station], false);
                (open.rsn.pmkids, open.msaie.pmk_mkd_name) = (Vec::new(), None);
                open.msaie.requests_authentication = requests[station];
                open
            });
            let authenticator = match (connected, requests) {
                ([false, false], _) => None,
                ([true, false], _) | ([true, true], [false, true]) => Some(0),
                _ => Some(1),
            };
            assert_eq!(
                selected(&opens),
                authenticator.map(|it| (STATIONS[it], None))
            );
        }
    }

    #[test]
    fn each_unfit_suite_has_its_reason() {
        const TKIP: Suite = Suite([0x00, 0x0f, 0xac, 2]);
        let check = |change: fn(&mut SecurityElements)| {
            let mut theirs = open(0, true, false);
            change(&mut theirs);
            check_policy(&theirs).err()
        };
        assert_eq!(check(|it| it.rsn.pairwise.insert(0, TKIP)), None);
        assert_eq!(
            check(|it| it.rsn.pairwise[0] = TKIP),
            Some(Reason::INVALID_PAIRWISE_CIPHER)
        );
        assert_eq!(
            check(|it| it.rsn.group = TKIP),
            Some(Reason::INVALID_GROUP_CIPHER)
        );
        assert_eq!(check(|it| it.msaie.akm = TKIP), Some(Reason::INVALID_AKM));
        assert_eq!(
            check(|it| it.mscie.has_default_roles = false),
            Some(Reason::ROLE_NEGOTIATION_DIFFERS)
        );
    }
}
