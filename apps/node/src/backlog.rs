//! Packets from the kernel that wait until the station has room.
//!
//! A TAP device cannot slow its senders down, and all their packets come in one line. So only a few
//! wait, and those for other destinations pass. What a fair queue takes does not wait at all: it
//! keeps each conversation short by itself, and lets a ping overtake a transfer to the same host.

use std::collections::VecDeque;

use softmesh_mesh::{Extension, Msdu, Station};

/// Enough for the fragments of the longest IP datagram.
const MAX_PACKETS: usize = 64;

#[derive(Default)]
pub(crate) struct Backlog(VecDeque<Msdu>);

impl Backlog {
    /// Takes a packet, and says whether there was space. Call [`Self::pop`] next.
    pub(crate) fn push(&mut self, station: &Station, msdu: Msdu) -> bool {
        let has_space = self.0.len() < MAX_PACKETS || may_go(station, &msdu);
        if has_space {
            self.0.push_back(msdu);
        }
        has_space
    }

    /// The oldest packet for which the station has room.
    pub(crate) fn pop(&mut self, station: &Station) -> Option<Msdu> {
        let first = self.0.iter().position(|it| may_go(station, it))?;
        self.0.remove(first)
    }
}

fn may_go(station: &Station, msdu: &Msdu) -> bool {
    let is_fair = station.config().extensions.has(Extension::FairQueueing);
    is_fair && !msdu.destination.is_group() || station.has_room(msdu.destination, msdu.priority)
}

#[cfg(test)]
mod tests {
    use softmesh_mac::{Instant, MacAddress};
    use softmesh_mesh::StationConfig;

    use super::*;

    /// Of 500 packets at once for each of `destinations`: how many the station gets, and how many wait.
    fn offer(is_fair: bool, destinations: &[MacAddress]) -> (Vec<usize>, usize) {
        let mut config = StationConfig::new(MacAddress::local(1), "lab".parse().unwrap());
        config.extensions.set(Extension::FairQueueing, is_fair);
        let mut station = Station::new(config, 1, Instant::ZERO).unwrap();
        let mut backlog = Backlog::default();
        let burst = |&destination: &MacAddress| {
            let mut sent = 0;
            for _ in 0..500 {
                let msdu = Msdu {
                    destination,
                    source: MacAddress::local(1),
                    ether_type: 0x0800,
                    priority: Default::default(),
                    payload: vec![0; 100],
                };
                backlog.push(&station, msdu);
                while let Some(msdu) = backlog.pop(&station) {
                    sent += usize::from(station.send(Instant::ZERO, msdu).is_ok());
                }
            }
            sent
        };
        (destinations.iter().map(burst).collect(), backlog.0.len())
    }

    #[test]
    fn packets_wait_for_room_and_hold_up_no_others() {
        let destinations = [MacAddress::BROADCAST, MacAddress::local(2)];
        assert_eq!(offer(true, &destinations), (vec![4, 500], MAX_PACKETS));
        let (sent, waiting) = offer(false, &destinations);
        assert_eq!((sent[0], waiting), (16, MAX_PACKETS));
        assert!((1..500).contains(&sent[1]), "{sent:?}");
    }
}
