//! The peers that reach a destination through this station (D7.03 9.22.2.2.2).

use std::time::Duration;

use softmesh_mac::Instant;

use crate::NextHop;

/// The most precursors listed for a path.
const CAPACITY: usize = 8;

#[derive(Clone, Copy, Debug)]
struct Precursor {
    peer: NextHop,
    expires: Instant,
    /// Until then it counts as sending data along the path.
    sends_until: Instant,
}

/// The precursor list of one path. Each entry has a lifetime of its own.
#[derive(Debug, Default)]
pub(super) struct Precursors(Vec<Precursor>);

impl Precursors {
    /// Lists `peer` for at least `lifetime`, if there is room.
    pub(super) fn add(&mut self, now: Instant, peer: NextHop, lifetime: Duration) {
        self.entry(now, peer, lifetime);
    }

    /// As [`Self::add`], for a peer from which data has come.
    pub(super) fn add_sender(&mut self, now: Instant, peer: NextHop, lifetime: Duration) {
        if let Some(precursor) = self.entry(now, peer, lifetime) {
            precursor.sends_until = now + lifetime;
        }
    }

    pub(super) fn all(&self, now: Instant) -> impl Iterator<Item = NextHop> {
        let listed = self.0.iter().filter(move |it| now < it.expires);
        listed.map(|it| it.peer)
    }

    pub(super) fn senders(&self, now: Instant) -> impl Iterator<Item = NextHop> {
        let senders = self.0.iter().filter(move |it| now < it.sends_until);
        senders.map(|it| it.peer)
    }

    fn entry(&mut self, now: Instant, peer: NextHop, lifetime: Duration) -> Option<&mut Precursor> {
        self.0.retain(|it| now < it.expires);
        if self.0.len() < CAPACITY && self.0.iter().all(|it| it.peer != peer) {
            self.0.push(Precursor {
                peer,
                expires: now,
                sends_until: now,
            });
        }
        let precursor = self.0.iter_mut().find(|it| it.peer == peer)?;
        precursor.expires = precursor.expires.max(now + lifetime);
        Some(precursor)
    }
}

#[cfg(test)]
mod tests {
    use softmesh_mac::MacAddress;

    use super::*;
    use crate::InterfaceId;

    #[test]
    fn each_precursor_lasts_its_own_lifetime_and_then_makes_room() {
        let peer = |number| NextHop::new(InterfaceId::FIRST, MacAddress([2, 0, 0, 0, 0, number]));
        let at = |seconds| Instant::ZERO + Duration::from_secs(seconds);
        let lifetime = Duration::from_secs(5);
        let mut precursors = Precursors::default();
        (0..20).for_each(|number| precursors.add(at(0), peer(number), lifetime));
        assert_eq!(precursors.all(at(4)).count(), CAPACITY);
        precursors.add_sender(at(4), peer(1), lifetime);
        precursors.add(at(6), peer(19), lifetime);
        assert!(precursors.all(at(8)).eq([peer(1), peer(19)]));
        assert!(precursors.senders(at(8)).eq([peer(1)]));
        assert!(precursors.all(at(9)).eq([peer(19)]));
    }
}
