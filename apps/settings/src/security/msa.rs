//! The keys that only MSA uses.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use softmesh_mac::{MacAddress, Secret};
use softmesh_mesh::msa::{Credential, Distributor, MsaConfig, Psk};
use softmesh_mesh::wire::MeshId;

use super::secrets::Given;
use super::{Passphrase, Reader, eap, key};
use crate::radius::Server;
use crate::station::read_address;
use crate::{Fault, Key, Section, Value, keys};

keys! {
    pub(super) mod entry;
    /// whose key the table gives, beside one of `passphrase`, `passphrase_file`, `psk` and `psk_file`
    station: Other("a station"), else "required";
}

const ENTRY_SECRETS: &[&Key] = &[
    &key::passphrase,
    &key::passphrase_file,
    &key::psk,
    &key::psk_file,
];
const MAX_STATIONS: usize = 10_000;
const MAX_NAS_ID_LEN: usize = 48;

/// What a station proves itself with. A passphrase becomes a key once the Mesh ID is known.
#[derive(Clone)]
enum Proof {
    Passphrase(Passphrase),
    Key(Psk),
    Certificate(Credential),
}

#[derive(Clone, Default)]
pub(super) struct MsaSettings {
    proof: Option<Proof>,
    pub(super) group_key_lifetime: Option<Duration>,
    pub(super) is_distributor: bool,
    distributor: Distributor,
    stations: BTreeMap<MacAddress, Proof>,
    pub(super) radius: Option<Server>,
}

impl MsaSettings {
    /// Lays the keys of `section` over these. `passphrase` is the one that it gives.
    pub(super) fn read(
        &mut self,
        section: &Section<'_>,
        passphrase: Option<Passphrase>,
        reader: &mut Reader,
    ) -> Result<(), Fault> {
        let files = &mut reader.files;
        let certificate = section.read(key::eap, |value| eap::read_credential(value, files))?;
        let psk = files
            .secret(section, key::psk.name())?
            .map(psk)
            .transpose()?;
        if let Some(server) = section.read(key::radius, |value| eap::read_server(value, files))? {
            self.radius = Some(server);
        }
        self.proof = (certificate.map(Proof::Certificate))
            .or(psk.map(Proof::Key))
            .or(passphrase.map(Proof::Passphrase))
            .or(self.proof.take());
        section.set(&key::group_key_lifetime_s, &mut self.group_key_lifetime)?;
        section.set(&key::mkd, &mut self.is_distributor)?;
        section.update(key::stations, &mut self.stations, |it| stations(it, reader))?;
        let distributor = &mut self.distributor;
        section.update(key::revoked, &mut distributor.revoked, |it| {
            station_set(it, reader)
        })?;
        section.update(key::authenticators, &mut distributor.authenticators, |it| {
            station_set(it, reader).map(Some)
        })?;
        section.set(&key::key_lifetime_s, &mut distributor.key_lifetime)?;
        section.set(&key::nas_id, &mut distributor.nas_id)?;
        section.set(&key::mkd_domain, &mut distributor.domain)
    }

    pub(super) const fn has_credentials(&self) -> bool {
        self.proof.is_some() || self.radius.is_some()
    }

    /// The configuration, or what the station lacks. A distributor takes `shared` from anyone.
    pub(super) fn config(
        &self,
        shared: Option<&Passphrase>,
        mesh_id: &MeshId,
    ) -> Result<MsaConfig, &'static str> {
        let credential = |proof: &Proof| match proof {
            Proof::Passphrase(passphrase) => Credential::Psk(passphrase.psk(mesh_id)),
            Proof::Key(psk) => Credential::Psk(psk.clone()),
            Proof::Certificate(credential) => credential.clone(),
        };
        let mut config = MsaConfig::new(self.proof.as_ref().map_or(Credential::None, credential));
        config.group_key_lifetime = self.group_key_lifetime.unwrap_or(config.group_key_lifetime);
        if !self.is_distributor {
            let lack = "\"passphrase\", \"psk\" or \"eap\"";
            return self.proof.as_ref().map(|_| config).ok_or(lack);
        }
        if shared.is_none() && self.stations.is_empty() && self.radius.is_none() {
            return Err("\"passphrase\", \"stations\" or \"radius\" beside mkd = true");
        }
        let distributor = config.distributor.insert(self.distributor.clone());
        distributor.shared_psk = shared.map(|passphrase| passphrase.psk(mesh_id));
        distributor.eap = self.radius.is_some();
        for (&station, proof) in &self.stations {
            if let Credential::Psk(psk) = credential(proof) {
                distributor.psks.insert(station, psk);
            }
        }
        Ok(config)
    }
}

fn stations(value: Value<'_>, reader: &mut Reader) -> Result<BTreeMap<MacAddress, Proof>, Fault> {
    let what = format!("a list of at most {MAX_STATIONS} tables with \"station\" and its key");
    let mut stations = BTreeMap::new();
    for item in value.list(0..=MAX_STATIONS, &what)? {
        let table = item.table("{ station = ..., psk = ... }", &[entry::ALL, ENTRY_SECRETS])?;
        let proof = match (
            reader.passphrase(&table)?,
            reader.files.secret(&table, key::psk.name())?,
        ) {
            (Some(passphrase), None) => Proof::Passphrase(passphrase),
            (None, Some(key)) => Proof::Key(psk(key)?),
            _ => return Err(item.fault("needs either a passphrase or a PSK for each station")),
        };
        let station = station(table.require(entry::station)?, reader)?;
        if stations.insert(station, proof).is_some() {
            return Err(item.fault(format_args!("lists {station} twice")));
        }
    }
    Ok(stations)
}

fn station_set(value: Value<'_>, reader: &Reader) -> Result<BTreeSet<MacAddress>, Fault> {
    let what = format!("a list of at most {} stations", Distributor::MAX_REVOKED);
    let items = value.list(0..=Distributor::MAX_REVOKED, &what)?;
    items.into_iter().map(|it| station(it, reader)).collect()
}

/// A station by its address or, in a scenario, by its name.
fn station(value: Value<'_>, reader: &Reader) -> Result<MacAddress, Fault> {
    match reader.names {
        Some(address_of) if value.text()?.parse::<MacAddress>().is_err() => address_of(value),
        _ => read_address(value),
    }
}

fn psk((digits, value): Given<'_>) -> Result<Psk, Fault> {
    let mut key = Secret::zero();
    hex::decode_to_slice(digits.as_bytes(), key.expose_mut())
        .map_err(|_| value.fault("must give 64 hexadecimal digits; text is a \"passphrase\""))?;
    Ok(key.into())
}

pub(super) fn read_nas_id(value: Value<'_>) -> Result<String, Fault> {
    match value.text()? {
        id if (1..=MAX_NAS_ID_LEN).contains(&id.len()) => Ok(id.to_owned()),
        _ => Err(value.expected(format_args!("1 to {MAX_NAS_ID_LEN} bytes long"))),
    }
}

pub(super) fn read_domain(value: Value<'_>) -> Result<[u8; 6], Fault> {
    match value.text()?.parse() {
        Ok(MacAddress(id)) if id != [0; 6] => Ok(id),
        _ => Err(value.expected("six bytes, not all zero, as in \"00:00:00:00:00:01\"")),
    }
}
