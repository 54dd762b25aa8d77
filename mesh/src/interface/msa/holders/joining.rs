//! The MA's side of the key holder handshake (11A.4.5.2).

use softmesh_mac::MacAddress;

use super::channel::{self, Channel};
use crate::env::Env;
use crate::interface::egress::Egress;
use crate::interface::msa::derive::Name;
use crate::interface::msa::hierarchy::Hierarchy;
use crate::interface::msa::retry::{Due, Retry};
use crate::wire::msa::{HolderHandshake, HolderMessage, Signed, Status, Suite};

pub(super) enum Progress {
    GoesOn,
    Failed,
    Done(Channel),
}

/// A handshake in progress.
#[derive(Debug)]
pub(super) struct Joining {
    pub(super) hierarchy: Hierarchy,
    /// Message 1 or 3.
    ours: HolderHandshake,
    channel: Option<Channel>,
    /// The peer that the first message 1 can go through without a path discovery.
    via: Option<MacAddress>,
    pub(super) retry: Retry,
}

impl Joining {
    pub(super) fn new(env: &mut Env, hierarchy: &Hierarchy, via: Option<MacAddress>) -> Self {
        Self {
            ours: HolderHandshake {
                mesh_id: env.config().mesh_id,
                domain: hierarchy.domain.id,
                sequence: 1,
                ma_nonce: env.secrets.bytes(),
                mkd_nonce: channel::padded(&hierarchy.name),
                ma: hierarchy.station,
                mkd: hierarchy.domain.mkd,
                transports: Vec::new(),
                status: Status::Success,
            },
            hierarchy: hierarchy.clone(),
            channel: None,
            via,
            retry: Retry::default(),
        }
    }

    /// Sends our message if that is due, and says whether there is still hope.
    pub(super) fn advance(&mut self, env: &mut Env, egress: &mut Egress) -> bool {
        let due = self.retry.poll_joining(env, egress);
        if due == Due::Send {
            let message = HolderMessage::Handshake(self.ours.clone());
            match &self.channel {
                Some(channel) => channel.send(env, egress, &message),
                None => channel::send_bare(egress, self.ours.mkd, self.via.take(), &message),
            }
        }
        due != Due::GiveUp
    }

    /// Whether the MKD has proved itself, in message 2.
    pub(super) const fn is_answered(&self) -> bool {
        self.channel.is_some()
    }

    /// What an MKD that cannot go on says that it does not know.
    pub(super) fn label(&self) -> Name {
        (self.channel.as_ref()).map_or(self.hierarchy.name, Channel::label)
    }

    /// `None` if the message is refused.
    pub(super) fn handle(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        theirs: HolderHandshake,
        signed: &Signed<'_>,
    ) -> Option<Progress> {
        // An old message 2 has a good MIC too, and must not end this handshake.
        if (theirs.sequence, theirs.ma_nonce) != (self.ours.sequence + 1, self.ours.ma_nonce) {
            return None;
        }
        if self.channel.is_none() {
            return self.handle_second(env, egress, theirs, signed);
        }
        let channel = self.channel.take_if(|it| it.verifies(signed))?;
        let is_echo = self.ours
            == HolderHandshake {
                sequence: 3,
                ..theirs
            };
        Some(match is_echo {
            true => Progress::Done(channel),
            false => Progress::Failed,
        })
    }

    fn handle_second(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        theirs: HolderHandshake,
        signed: &Signed<'_>,
    ) -> Option<Progress> {
        let channel = Some(Channel::new(&self.hierarchy, &theirs));
        let channel = channel.filter(|it| it.verifies(signed))?;
        let status = status_of(&self.ours, &theirs);
        let chosen = (status == Status::Success).then_some(Suite::TRANSPORT);
        self.ours = HolderHandshake {
            sequence: 3,
            transports: chosen.into_iter().collect(),
            status,
            ..theirs
        };
        (self.channel, self.retry) = (Some(channel), Retry::default());
        self.advance(env, egress);
        Some(chosen.map_or(Progress::Failed, |_| Progress::GoesOn))
    }
}

/// What either end makes of the answer to its message.
pub(super) fn status_of(ours: &HolderHandshake, theirs: &HolderHandshake) -> Status {
    let parties = |it: &HolderHandshake| (it.mesh_id, it.domain, it.ma_nonce, it.ma, it.mkd);
    if parties(ours) != parties(theirs) {
        Status::Malformed
    } else if !theirs.transports.contains(&Suite::TRANSPORT) {
        Status::NoTransport
    } else {
        Status::Success
    }
}
