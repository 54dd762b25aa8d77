//! What the user can ask of MSA, and learn from it.

use softmesh_mac::MacAddress;

use super::Msa;
use super::holders::Mkd;
use crate::CommandError;
use crate::env::Env;
use crate::interface::egress::Egress;
use crate::msa::{DistributorInfo, EapAnswer, EapRequest, KeyInfo, KeyKind};

impl Msa {
    pub(crate) fn keys(&self, env: &Env) -> Vec<KeyInfo> {
        let mut keys = Vec::new();
        self.store.list(env.now(), &mut keys);
        self.holder.list(env, &mut keys);
        for (link, session) in &self.sessions {
            if let Some(secured) = session.in_use() {
                let kind = match session.is_abbreviated() {
                    true => KeyKind::Tk,
                    false => KeyKind::Ptk,
                };
                let left = secured.pmk.expires - env.now();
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

    pub(crate) fn revoke(&mut self, env: &Env, station: MacAddress) -> Result<(), CommandError> {
        self.command(env)?.revoke(station)
    }

    pub(crate) fn reinstate(&mut self, env: &Env, station: MacAddress) -> Result<(), CommandError> {
        self.command(env)?.reinstate(station)
    }

    pub(crate) fn answer_eap(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        request: &EapRequest,
        answer: EapAnswer,
    ) {
        if let Ok(mkd) = self.command(env) {
            mkd.answer_eap(env, egress, request, answer);
        }
    }

    fn command(&mut self, env: &Env) -> Result<&mut Mkd, CommandError> {
        self.deadline = env.now();
        self.holder.mkd_mut().ok_or(CommandError::NotDistributor)
    }
}
