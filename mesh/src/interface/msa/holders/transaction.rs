//! One request of an MA to the MKD, until it is answered (11A.4.6.1, 11A.4.7).

use softmesh_mac::MacAddress;

use super::Query;
use super::channel::Channel;
use crate::env::Env;
use crate::interface::egress::Egress;
use crate::interface::link_security::LinkInstance;
use crate::interface::msa::derive::Name;
use crate::interface::msa::retry::Retry;
use crate::wire::msa::{Control, Encapsulation, HolderMessage};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Purpose {
    Link(LinkInstance),
    Push,
    /// A request for our own key, which an MKD that is there refuses once we have all its revocations.
    Probe,
}

#[derive(Debug)]
pub(super) struct Transaction {
    pub(super) purpose: Purpose,
    pub(super) station: MacAddress,
    pub(super) query: Query,
    /// The counters that it was sent with. The answer to any of them will do.
    pub(super) counters: Vec<u32>,
    pub(super) retry: Retry,
}

impl Transaction {
    pub(super) fn send(&mut self, env: &mut Env, egress: &mut Egress, channel: &mut Channel) {
        let counter = match self.query {
            Query::Eap(_) => channel.eap.next(),
            _ => channel.pulls.next(),
        };
        self.counters.push(counter);
        let station = self.station;
        let request = |hierarchy, nonce| {
            HolderMessage::Request(Control {
                counter,
                station,
                hierarchy,
                nonce,
            })
        };
        let message = match &self.query {
            Query::Key(name) => request(*name, [0; 32]),
            Query::NewKey(token) => request(Name::default(), *token),
            Query::Eap(packet) => HolderMessage::Eap {
                kind: Encapsulation::Request,
                counter,
                station,
                packet: packet.clone(),
            },
        };
        channel.send(env, egress, &message);
    }

    /// Begins again, and takes no answer to what was sent so far.
    pub(super) fn restart(&mut self) {
        self.counters.clear();
        self.retry = Retry::default();
    }
}
