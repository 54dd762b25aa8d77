//! What the user can ask of MSA, and learn from it.

use softmesh_mac::MacAddress;

use super::holders::Mkd;
use super::{DistributorInfo, EapAnswer, EapRequest, KeyInfo, KeyKind, Msa};
use crate::CommandError;
use crate::context::Context;

impl Msa {
    pub(crate) fn keys(&self, cx: &Context) -> Vec<KeyInfo> {
        let mut keys = Vec::new();
        self.store.list(cx.now, &mut keys);
        self.holder.list(cx, &mut keys);
        for (link, session) in &self.sessions {
            if let Some(secured) = session.in_use() {
                let kind = match session.is_abbreviated() {
                    true => KeyKind::Tk,
                    false => KeyKind::Ptk,
                };
                let left = secured.pmk.expires - cx.now;
                keys.push(KeyInfo::new(
                    KeyKind::PmkMa,
                    secured.pmk.name,
                    link.peer,
                    left,
                ));
                keys.push(KeyInfo::new(kind, secured.keys.name, link.peer, left));
            }
        }
        keys.sort_by_key(|key| (key.kind, key.station, key.name));
        keys.dedup_by_key(|key| key.name);
        keys
    }

    pub(crate) fn distributor(&self) -> Option<DistributorInfo> {
        self.holder.home().map(|domain| DistributorInfo {
            address: domain.mkd,
            domain: domain.id,
            is_connected: self.holder.is_connected(),
        })
    }

    pub(crate) fn revoked(&self) -> Vec<MacAddress> {
        self.holder
            .mkd()
            .into_iter()
            .flat_map(Mkd::revoked)
            .collect()
    }

    pub(crate) fn revoke(&mut self, cx: &Context, station: MacAddress) -> Result<(), CommandError> {
        self.command(cx)?.revoke(station)
    }

    pub(crate) fn reinstate(
        &mut self,
        cx: &Context,
        station: MacAddress,
    ) -> Result<(), CommandError> {
        self.command(cx)?.reinstate(station)
    }

    pub(crate) fn answer_eap(&mut self, cx: &mut Context, request: &EapRequest, answer: EapAnswer) {
        if let Ok(mkd) = self.command(cx) {
            mkd.answer_eap(cx, request, answer);
        }
    }

    fn command(&mut self, cx: &Context) -> Result<&mut Mkd, CommandError> {
        self.wake = cx.now;
        self.holder.mkd_mut().ok_or(CommandError::NotDistributor)
    }
}
