//! MSA in a station with several radios.
//!
//! Each radio has its own links and group keys. The station has one key holder and one store of
//! keys, which go to whichever radio is being served. What the holder says is passed on to the rest.

use super::Msa;
use super::holders::Notice;
use crate::env::Env;
use crate::interface::egress::Egress;

/// What one radio knows of the others.
#[derive(Default)]
pub(super) struct Siblings {
    pub(super) have_links: bool,
    pub(super) are_authenticating: bool,
    /// Notices for them and from them, each with whether it revokes a station for the first time.
    /// Both are emptied within the event that fills them, or the timeout that follows it at once.
    outbox: Vec<(Notice, bool)>,
    inbox: Vec<(Notice, bool)>,
}

impl Msa {
    /// Moves the station's share of the state from radio `from` to radio `to`.
    pub(crate) fn hand_over(env: &Env, radios: &mut [&mut Self], from: usize, to: usize) {
        let notices = std::mem::take(&mut radios[from].siblings.outbox);
        for (index, radio) in radios.iter_mut().enumerate() {
            if index != from && !notices.is_empty() {
                radio.siblings.inbox.extend_from_slice(&notices);
                radio.deadline = env.now();
            }
        }
        let others =
            || (radios.iter().enumerate()).filter_map(|(index, it)| (index != to).then_some(it));
        let have_links = others().any(|it| it.links().next().is_some());
        let are_authenticating = others().any(|it| it.authenticates(env));
        if let Ok([from, to]) = radios.get_disjoint_mut([from, to]) {
            std::mem::swap(&mut from.holder, &mut to.holder);
            std::mem::swap(&mut from.store, &mut to.store);
            (to.siblings.have_links, to.siblings.are_authenticating) =
                (have_links, are_authenticating);
            if to.holder.knows_revocations() {
                to.quarantine.0.clear();
            }
        }
    }

    pub(super) fn tell_siblings(&mut self, env: &Env, notice: &Notice) {
        if !env.config().further_channels.is_empty() {
            let is_new = matches!(notice, Notice::Revoked(it) if !self.store.is_revoked(*it));
            self.siblings.outbox.push((notice.clone(), is_new));
        }
    }

    pub(super) fn follow_siblings(&mut self, env: &mut Env, egress: &mut Egress) {
        for (notice, is_new) in std::mem::take(&mut self.siblings.inbox) {
            if matches!(notice, Notice::Revoked(it) if is_new && self.link_with(it).is_none()) {
                self.group.discard(env.now());
            }
            self.follow_notice(env, egress, notice);
        }
    }
}
