//! The tables `eap` and `radius`: a station's certificate, and a key distributor's server.

use std::sync::Arc;

use softmesh_eap::{CredentialError, EapTls, Session, TlsCredentials};
use softmesh_mac::Secret;
use softmesh_mesh::msa::{Credential, EapMethod, EapSession};

use super::secrets::Files;
use crate::radius::Server;
use crate::{Fault, Value, keys};

keys! {
    pub(super) mod supplicant;
    /// RADIUS's User-Name
    identity: Text = "anonymous";
    /// the authorities that may vouch for the server, in PEM
    ca_file: Other("a path"), else "required";
    /// a name in the server's subjectAltName. Without it, any holder of a certificate from those
    /// authorities that is not limited to clients can pass for the server
    server_name: Text, else "any";
    /// revocation lists in PEM, read at the start. A server whose certificate is in one is refused
    crl_file: Other("a path");
    /// the station's certificate, then any intermediate ones
    certificate_file: Other("a path"), else "required";
    /// its key, without a password: RSA, P-256, P-384 or Ed25519
    key_file: Concealed("a path"), else "required";
}

keys! {
    pub(super) mod server;
    /// a host, with a port if that is not 1812
    server: Other("text"), else "required";
    /// shared with the server
    secret: Concealed("text"), else "required";
    /// a file that holds `secret`
    secret_file: Concealed("a path");
}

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

    fn last_response(&self) -> Option<Vec<u8>> {
        self.0.alert().map(Vec::from)
    }

    fn msk(&self) -> Option<Secret<64>> {
        self.0.msk()
    }
}

pub(super) fn read_credential(value: Value<'_>, files: &mut Files) -> Result<Credential, Fault> {
    let table = value.table("eap = { ... }", &[supplicant::ALL])?;
    let server_name = table.given(&supplicant::server_name)?;
    if server_name.is_none() {
        let cause = "has no server_name, so another certificate from the same authority may pass for the server";
        files.warnings.push(value.fault(cause));
    }
    let lists = table.read(supplicant::crl_file, |it| files.public(it))?;
    let credentials = TlsCredentials {
        identity: &table.value(&supplicant::identity)?,
        authorities: &files.public(table.require(supplicant::ca_file)?)?,
        server_name: server_name.as_deref(),
        certificates: &files.public(table.require(supplicant::certificate_file)?)?,
        key: &files.private(table.require(supplicant::key_file)?)?,
    };
    let method = EapTls::with_revocations(credentials, lists.as_ref().map(|it| &it[..]));
    let method = method.map_err(|error| {
        let key = match error {
            CredentialError::Identity => supplicant::identity.name(),
            CredentialError::Authorities => supplicant::ca_file.name(),
            CredentialError::ServerName => supplicant::server_name.name(),
            CredentialError::Certificates => supplicant::certificate_file.name(),
            CredentialError::Revocations => supplicant::crl_file.name(),
            _ => supplicant::key_file.name(),
        };
        table.get(key).unwrap_or(value).fault(error)
    })?;
    Ok(Credential::Eap(Arc::new(Method(method))))
}

pub(super) fn read_server(value: Value<'_>, files: &mut Files) -> Result<Server, Fault> {
    let table = value.table("radius = { ... }", &[server::ALL])?;
    let secret = match files.secret(&table, server::secret.name())? {
        None => return Err(table.fault("needs \"secret\" or \"secret_file\"")),
        Some((secret, value)) if secret.is_empty() => return Err(value.fault("is empty")),
        Some((secret, _)) => secret,
    };
    let address = table.require(server::server)?;
    Server::new(address.text()?, &secret)
        .ok_or_else(|| address.expected("a host, with or without a port, as in \"10.0.0.9:1812\""))
}
