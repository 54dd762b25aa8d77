//! The MKD's side of the key holder handshake, and its orders to one MA (11A.4.6.2, 11A.4.6.3).

use std::collections::VecDeque;

use softmesh_mac::{Instant, MacAddress};

use super::channel::Channel;
use super::joining;
use crate::StationConfig;
use crate::env::Env;
use crate::interface::egress::Egress;
use crate::interface::msa::derive::Name;
use crate::interface::msa::hierarchy::Hierarchy;
use crate::interface::msa::retry::{self, Due, Retry};
use crate::wire::msa::{Control, HolderHandshake, HolderMessage, Status, Suite};

/// The most stations in a list of revocations.
const MAX_LISTED: usize = 200;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Order {
    /// Fetch the key from this hierarchy of this station.
    Fetch(MacAddress, Name),
    /// Delete all that is shared with this station.
    Revoke(MacAddress),
}

impl Order {
    const fn station(self) -> MacAddress {
        let (Self::Fetch(station, _) | Self::Revoke(station)) = self;
        station
    }
}

/// An association with one MA, from message 2 of the handshake on.
#[derive(Debug)]
pub(super) struct Association {
    pub(super) channel: Channel,
    /// Message 2.
    ours: HolderHandshake,
    /// One for each station at most, revocations first.
    orders: VecDeque<Order>,
    takes_lists: bool,
    /// The counter with which the orders under way were first sent.
    first_counter: Option<u32>,
    retry: Retry,
    failures: u32,
}

impl Association {
    pub(super) fn new(env: &mut Env, hierarchy: &Hierarchy, first: HolderHandshake) -> Self {
        let ours = HolderHandshake {
            sequence: 2,
            mkd_nonce: env.secrets.bytes(),
            transports: vec![Suite::TRANSPORT],
            status: Status::Success,
            ..first
        };
        Self {
            channel: Channel::new(hierarchy, &ours),
            ours,
            orders: VecDeque::new(),
            takes_lists: false,
            first_counter: None,
            retry: Retry::default(),
            failures: 0,
        }
    }

    pub(super) fn was_begun_by(&self, first: &HolderHandshake) -> bool {
        self.ours.ma_nonce == first.ma_nonce && first.mkd_nonce.starts_with(&self.channel.hierarchy)
    }

    pub(super) fn send_second(&self, env: &mut Env, egress: &mut Egress) {
        let message = HolderMessage::Handshake(self.ours.clone());
        self.channel.send(env, egress, &message);
    }

    /// Answers a message 3 whose MIC is good, and says whether the handshake has succeeded.
    pub(super) fn answer_third(
        &self,
        env: &mut Env,
        egress: &mut Egress,
        mut third: HolderHandshake,
    ) -> bool {
        if third.status != Status::Success {
            return false;
        }
        let status = joining::status_of(&self.ours, &third);
        third.transports.retain(|_| status == Status::Success);
        (third.sequence, third.status) = (4, status);
        self.channel
            .send(env, egress, &HolderMessage::Handshake(third));
        status == Status::Success
    }

    pub(super) fn order(&mut self, order: Order) {
        self.withdraw(order.station());
        match order {
            Order::Revoke(_) => {
                self.orders.push_front(order);
                self.begin();
            }
            Order::Fetch(..) if self.orders.len() < StationConfig::PEER_LIMIT => {
                self.orders.push_back(order);
            }
            Order::Fetch(..) => {}
        }
    }

    pub(super) fn withdraw(&mut self, station: MacAddress) {
        if self.under_way().any(|it| it == station) {
            self.begin();
        }
        self.orders.retain(|it| it.station() != station);
    }

    /// The stations that the next message is about.
    fn under_way(&self) -> impl Iterator<Item = MacAddress> {
        let revocations = self
            .orders
            .partition_point(|it| matches!(it, Order::Revoke(_)));
        let most = if self.takes_lists { MAX_LISTED } else { 1 };
        let orders = self.orders.iter().take(revocations.clamp(1, most));
        orders.map(|it| it.station())
    }

    /// Whether the MA has yet to acknowledge a revocation.
    pub(super) fn is_revoking(&self) -> bool {
        matches!(self.orders.front(), Some(Order::Revoke(_)))
    }

    /// Takes in a request whose MIC is good.
    pub(super) fn handle_request(&mut self, control: &Control) {
        if self
            .orders
            .contains(&Order::Fetch(control.station, control.hierarchy))
        {
            self.withdraw(control.station);
        } else if self.failures > 0 {
            // The MA is back.
            (self.retry, self.failures) = (Retry::default(), 0);
        }
    }

    /// `None` unless `control` acknowledges the order that is under way.
    pub(super) fn handle_acknowledgement(&mut self, control: &Control) -> Option<()> {
        let is_awaited = self.orders.front() == Some(&Order::Revoke(control.station))
            && control.counter >= self.first_counter?;
        is_awaited.then(|| {
            self.orders.drain(..self.under_way().count());
            self.takes_lists = control.nonce == Control::TAKES_LISTS;
            self.begin();
        })
    }

    /// Sends an order if that is due, and says when to look again.
    pub(super) fn advance(&mut self, env: &mut Env, egress: &mut Egress) -> Instant {
        while let Some(&order) = self.orders.front() {
            match (self.retry.poll_transport(env, egress), order) {
                (Due::Nothing, _) => return self.retry.deadline.min(self.channel.expires),
                (Due::Send, _) => self.send(env, egress, order),
                (Due::GiveUp, Order::Fetch(station, _)) => self.withdraw(station),
                (Due::GiveUp, Order::Revoke(_)) => {
                    self.failures = self.failures.saturating_add(1);
                    self.retry = Retry::default();
                    self.retry.deadline = env.now() + retry::backoff(env, self.failures) * 4;
                }
            }
        }
        self.channel.expires
    }

    fn begin(&mut self) {
        (self.first_counter, self.retry, self.failures) = (None, Retry::default(), 0);
    }

    fn send(&mut self, env: &mut Env, egress: &mut Egress, order: Order) {
        let counter = self.channel.orders.next();
        self.first_counter.get_or_insert(counter);
        let control = |hierarchy| Control {
            counter,
            station: order.station(),
            hierarchy,
            nonce: [0; 32],
        };
        let message = match order {
            Order::Fetch(_, hierarchy) => HolderMessage::Notification(control(hierarchy)),
            Order::Revoke(_) if self.under_way().count() > 1 => {
                HolderMessage::Revocations(counter, self.under_way().collect())
            }
            Order::Revoke(_) => HolderMessage::Delete(control(Name::default())),
        };
        self.channel.send(env, egress, &message);
    }
}
