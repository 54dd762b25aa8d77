//! One authentication, from the Identity Request to the keys.

use std::fmt;
use std::io::Read;
use std::net::Ipv4Addr;

use rustls::{AlertDescription, CertificateError, ClientConnection, ProtocolVersion};
use softmesh_mac::Secret;

use super::EapTls;
use super::fragments::{Incoming, Malformed, Outgoing, START};
use crate::Msk;
use crate::packet::{IDENTITY, NAK, NOTIFICATION, Packet, REQUEST, RESPONSE, TLS};

/// Why an authentication has failed at the supplicant.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SessionError {
    /// A packet cannot be read, or comes out of turn.
    #[error("the server's EAP packets make no sense")]
    Malformed,
    /// The server has not proved itself.
    #[error("the server's certificate is refused: {0}")]
    ServerRefused(String),
    /// The server sent an alert.
    #[error("the server refuses our certificate: {0}")]
    RefusedByServer(String),
    /// Anything else in TLS.
    #[error("TLS has failed: {0}")]
    Tls(String),
}

impl From<Malformed> for SessionError {
    fn from(_: Malformed) -> Self {
        Self::Malformed
    }
}

impl From<rustls::Error> for SessionError {
    fn from(error: rustls::Error) -> Self {
        use AlertDescription as Alert;
        let by_server = |cause: &str| Self::RefusedByServer(cause.to_owned());
        match error {
            rustls::Error::InvalidCertificate(CertificateError::UnknownIssuer) => {
                Self::ServerRefused("it is from an unknown authority".to_owned())
            }
            rustls::Error::InvalidCertificate(CertificateError::Revoked) => {
                Self::ServerRefused("it is revoked".to_owned())
            }
            rustls::Error::InvalidCertificate(cause) => Self::ServerRefused(cause.to_string()),
            rustls::Error::AlertReceived(alert) => match alert {
                Alert::UnknownCA => by_server("it is from an unknown authority"),
                Alert::CertificateExpired => by_server("it has expired"),
                Alert::CertificateRevoked => by_server("it is revoked"),
                Alert::UnsupportedCertificate => by_server("it is not meant for a client"),
                Alert::BadCertificate | Alert::CertificateUnknown | Alert::DecryptError => {
                    by_server("it is not valid")
                }
                _ => Self::Tls(format!("the server sent the alert {alert:?}")),
            },
            other => Self::Tls(other.to_string()),
        }
    }
}

enum State {
    /// No method has begun.
    Idle,
    Running(Box<Tunnel>),
    Failed(SessionError),
}

struct Tunnel {
    connection: ClientConnection,
    incoming: Incoming,
    outgoing: Outgoing,
    /// TLS 1.3 ends before the server has judged us, so it then sends one zero (RFC 9190, 2.5).
    has_commitment: bool,
}

/// One authentication. Its user passes each Request once, and acts on Success and Failure.
pub struct Session {
    method: EapTls,
    state: State,
    alert: Option<Vec<u8>>,
}

impl Session {
    pub(super) const fn new(method: EapTls) -> Self {
        let state = State::Idle;
        Self {
            method,
            state,
            alert: None,
        }
    }

    /// The Response to an EAP Request. An error ends the session.
    pub fn respond(&mut self, request: &[u8]) -> Result<Vec<u8>, SessionError> {
        self.try_respond(request).inspect_err(|error| {
            let before = std::mem::replace(&mut self.state, State::Failed(error.clone()));
            if let (State::Running(mut tunnel), Some(Packet { id, .. })) =
                (before, Packet::parse(request))
                && tunnel.connection.wants_write()
            {
                let data = &tunnel.next_flight();
                self.alert = Some(
                    Packet {
                        code: RESPONSE,
                        id,
                        method: TLS,
                        data,
                    }
                    .to_bytes(),
                );
            }
        })
    }

    /// After an error: the Response with the TLS alert that tells the server why (RFC 5216, 2.1.3).
    pub fn alert(&self) -> Option<&[u8]> {
        self.alert.as_deref()
    }

    /// The key, once the server has proved itself and the handshake is over.
    pub fn msk(&self) -> Option<Msk> {
        let State::Running(tunnel) = &self.state else {
            return None;
        };
        let connection = &tunnel.connection;
        let (label, context): (&[u8], Option<&[u8]>) = match connection.protocol_version()? {
            _ if connection.is_handshaking() => return None,
            ProtocolVersion::TLSv1_2 => (b"client EAP encryption", None),
            _ if tunnel.has_commitment => (b"EXPORTER_EAP_TLS_Key_Material", Some(&[TLS])),
            _ => return None,
        };
        // The length enters the derivation, so the EMSK must be made too.
        let mut material = Secret::<128>::zero();
        (connection.export_keying_material(material.expose_mut(), label, context)).ok()?;
        Some(material.part(0))
    }

    fn try_respond(&mut self, request: &[u8]) -> Result<Vec<u8>, SessionError> {
        let request = Packet::parse(request).filter(|packet| packet.code == REQUEST);
        let request = request.ok_or(Malformed)?;
        let is_start = request.data.first().is_some_and(|flags| flags & START != 0);
        let (method, data) = match (&mut self.state, request.method) {
            (State::Failed(error), _) => return Err(error.clone()),
            (_, NOTIFICATION) => (NOTIFICATION, Vec::new()),
            (_, IDENTITY) => {
                self.state = State::Idle;
                (IDENTITY, self.method.identity.clone().into_bytes())
            }
            (State::Idle, TLS) if is_start => {
                let mut tunnel = Tunnel::open(&self.method)?;
                let hello = tunnel.next_flight();
                self.state = State::Running(Box::new(tunnel));
                (TLS, hello)
            }
            (State::Running(tunnel), TLS) if !is_start => (TLS, tunnel.respond(request.data)?),
            (State::Idle, other) if other != TLS => (NAK, vec![TLS]),
            _ => return Err(SessionError::Malformed),
        };
        let response = Packet {
            code: RESPONSE,
            id: request.id,
            method,
            data: &data,
        };
        Ok(response.to_bytes())
    }
}

impl Tunnel {
    fn open(method: &EapTls) -> Result<Self, SessionError> {
        // The verifier has the name, if there is one.
        let placeholder = Ipv4Addr::UNSPECIFIED.into();
        Ok(Self {
            connection: ClientConnection::new(method.config.clone(), placeholder)?,
            incoming: Incoming::default(),
            outgoing: Outgoing::default(),
            has_commitment: false,
        })
    }

    fn respond(&mut self, data: &[u8]) -> Result<Vec<u8>, SessionError> {
        if !self.outgoing.is_done() {
            let is_acknowledgement = data.len() == 1;
            let next = is_acknowledgement.then(|| self.outgoing.next_fragment());
            return next.ok_or(SessionError::Malformed);
        }
        let message = self.incoming.push(data)?.unwrap_or_default();
        let mut records = &message[..];
        while !records.is_empty() {
            let Ok(1..) = self.connection.read_tls(&mut records) else {
                return Err(SessionError::Malformed);
            };
            self.connection.process_new_packets()?;
        }
        let mut text = [1; 2];
        match self.connection.reader().read(&mut text) {
            Ok(1) if text[0] == 0 => self.has_commitment = true,
            Ok(_) => return Err(SessionError::Malformed),
            Err(_) => {}
        }
        Ok(self.next_flight())
    }

    /// The first fragment of what TLS has to say, or else an acknowledgement.
    fn next_flight(&mut self) -> Vec<u8> {
        let mut flight = Vec::new();
        while self.connection.wants_write() && self.connection.write_tls(&mut flight).is_ok() {}
        self.outgoing = Outgoing::new(flight);
        self.outgoing.next_fragment()
    }
}

impl fmt::Debug for Session {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Session").finish_non_exhaustive()
    }
}
