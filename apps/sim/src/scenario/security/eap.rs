//! The tables `eap` and `radius`: a station's certificate, and a key distributor's server.

use std::sync::Arc;

use softmesh_eap::{CredentialError, EapTls, Session, TlsCredentials};
use softmesh_mac::Secret;
use softmesh_mesh::msa::{Credential, EapMethod, EapSession};

use super::secrets::Files;
use crate::radius::Server;
use crate::scenario::error::Fault;
use crate::scenario::section::Value;

const EAP_KEYS: &[&str] = &[
    "identity",
    "ca_file",
    "server_name",
    "certificate_file",
    "key_file",
];
const RADIUS_KEYS: &[&str] = &["server", "secret", "secret_file"];

struct Method(EapTls);

struct Conversation(Session);

impl EapMethod for Method {
    fn start(&self) -> Box<dyn EapSession> {
        Box::new(Conversation(self.0.start()))
    }
}

impl EapSession for Conversation {
    fn respond(&mut self, request: &[u8]) -> Result<Vec<u8>, String> {
        self.0.respond(request).map_err(|error| error.to_string())
    }

    fn msk(&self) -> Option<Secret<64>> {
        self.0.msk()
    }
}

pub(super) fn read_credential(value: Value<'_>, files: &mut Files) -> Result<Credential, Fault> {
    let table = value.table("eap = { ... }", &[EAP_KEYS])?;
    let method = EapTls::new(TlsCredentials {
        identity: table.read("identity", Value::text)?.unwrap_or("anonymous"),
        authorities: &files.public(table.require("ca_file")?)?,
        server_name: table.read("server_name", Value::text)?,
        certificates: &files.public(table.require("certificate_file")?)?,
        key: &files.private(table.require("key_file")?)?,
    });
    let method = method.map_err(|error| {
        let key = match error {
            CredentialError::Identity => "identity",
            CredentialError::Authorities => "ca_file",
            CredentialError::ServerName => "server_name",
            CredentialError::Certificates => "certificate_file",
            _ => "key_file",
        };
        table.get(key).unwrap_or(value).fault(error)
    })?;
    Ok(Credential::Eap(Arc::new(Method(method))))
}

pub(super) fn read_server(value: Value<'_>, files: &mut Files) -> Result<Server, Fault> {
    let table = value.table("radius = { ... }", &[RADIUS_KEYS])?;
    let secret = match files.secret(&table, "secret")? {
        None => return Err(table.fault("needs \"secret\" or \"secret_file\"")),
        Some((secret, value)) if secret.is_empty() => return Err(value.fault("is empty")),
        Some((secret, _)) => secret,
    };
    let address = table.require("server")?;
    Server::new(address.text()?, &secret)
        .ok_or_else(|| address.expected("a host, with or without a port, as in \"10.0.0.9:1812\""))
}
