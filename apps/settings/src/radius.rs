//! A key distributor's way to its RADIUS server, for simulated nodes and live ones.

use std::fmt;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs, UdpSocket};
use std::time::Duration;

use softmesh_eap::{Answer, RadiusClient, RadiusError, Request};
use softmesh_mac::{Instant, MacAddress, Secret};
use softmesh_mesh::msa::{EapAnswer, EapRequest};
use zeroize::Zeroizing;

const USUAL_PORT: u16 = 1812;
const MAX_DATAGRAM_LEN: usize = 4096;
/// The most datagrams that are read before the caller gets its turn again.
const DATAGRAMS_PER_TURN: usize = 32;

/// A RADIUS server, and the secret that we share with it. It displays as its address.
#[derive(Clone)]
pub struct Server {
    host: String,
    port: u16,
    secret: Zeroizing<Vec<u8>>,
}

/// What has become of a request.
#[derive(Debug)]
#[non_exhaustive]
pub struct Outcome {
    /// The request.
    pub request: EapRequest,
    /// For the station, unless the server gave none.
    pub answer: Option<EapAnswer>,
    /// For the user, if the supplicant does not get in.
    pub complaint: Option<String>,
}

/// A socket and the conversations on it. It keeps time by the host's clock, as the server does.
#[derive(Debug)]
pub struct Connection {
    server: String,
    socket: UdpSocket,
    client: RadiusClient<EapRequest>,
    opened: std::time::Instant,
}

impl Server {
    /// `None` unless `address` is a host, with or without a port.
    pub(crate) fn new(address: &str, secret: &str) -> Option<Self> {
        let is_plain = |it: char| it.is_ascii_alphanumeric() || "-._".contains(it);
        let (host, port) = if let Ok(both) = address.parse::<SocketAddr>() {
            (both.ip().to_string(), both.port())
        } else if address.parse::<IpAddr>().is_ok() {
            (address.to_owned(), USUAL_PORT)
        } else {
            let (name, port) = match address.split_once(':') {
                Some((name, port)) => (name, port.parse().ok()?),
                None => (address, USUAL_PORT),
            };
            let is_name = !name.is_empty() && name.chars().all(is_plain);
            (is_name.then(|| name.to_owned())?, port)
        };
        let secret = secret.as_bytes().to_vec().into();
        (port != 0).then_some(Self { host, port, secret })
    }

    /// Looks the server up and opens a socket for it. Nothing is sent yet.
    pub fn connect(&self) -> io::Result<Connection> {
        self.try_connect().map_err(|error| {
            let cause = format!("cannot reach the RADIUS server {self}: {error}");
            io::Error::new(error.kind(), cause)
        })
    }

    fn try_connect(&self) -> io::Result<Connection> {
        // A server that has both kinds of address is likelier to listen on IPv4.
        let addresses = (self.host.as_str(), self.port).to_socket_addrs()?;
        let address = (addresses.min_by_key(SocketAddr::is_ipv6)).ok_or(io::ErrorKind::NotFound)?;
        let socket = match address {
            SocketAddr::V4(_) => UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 0))?,
            SocketAddr::V6(_) => UdpSocket::bind((Ipv6Addr::UNSPECIFIED, 0))?,
        };
        socket.connect(address)?;
        socket.set_nonblocking(true)?;
        let mut seed = Secret::zero();
        getrandom::fill(seed.expose_mut()).map_err(|error| io::Error::other(error.to_string()))?;
        Ok(Connection {
            server: self.to_string(),
            socket,
            client: RadiusClient::new(&self.secret, &seed),
            opened: std::time::Instant::now(),
        })
    }
}

impl fmt::Display for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.host.contains(':') {
            true => write!(f, "[{}]:{}", self.host, self.port),
            false => write!(f, "{}:{}", self.host, self.port),
        }
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Server({self})")
    }
}

impl Connection {
    /// Sends a request, which is repeated until it has an outcome. One that is malformed, or part of
    /// no conversation, is dropped.
    pub fn send(&mut self, request: &EapRequest) {
        let parts = Request {
            supplicant: request.supplicant,
            authenticator: request.authenticator,
            nas_id: request.nas_id.as_bytes(),
            message: &request.message,
        };
        self.client.send(self.now(), parts, request.clone());
        self.flush();
    }

    /// Whether a request has yet to have its outcome.
    pub fn is_waiting(&self) -> bool {
        self.client.poll_timeout().is_some()
    }

    /// The next outcome, if there is one by now. It never blocks.
    pub fn poll(&mut self) -> Option<Outcome> {
        if self.is_waiting() {
            self.receive();
            self.client.handle_timeout(self.now());
            self.flush();
        }
        let (request, answer) = self.client.poll_answer()?;
        let complaint = complaint(request.supplicant, &answer);
        Some(Outcome {
            request,
            answer: answer.ok().map(for_station),
            complaint: complaint.map(|it| format!("the RADIUS server {} {it}", self.server)),
        })
    }

    /// Waits for the next outcome, unless none is to come.
    pub fn wait(&mut self) -> Option<Outcome> {
        loop {
            match self.poll() {
                None if self.is_waiting() => std::thread::sleep(Duration::from_micros(500)),
                outcome => return outcome,
            }
        }
    }

    fn now(&self) -> Instant {
        Instant::ZERO + self.opened.elapsed()
    }

    fn receive(&mut self) {
        let mut buffer = [0; MAX_DATAGRAM_LEN];
        for _ in 0..DATAGRAMS_PER_TURN {
            let Ok(len) = self.socket.recv(&mut buffer) else {
                return;
            };
            self.client.handle_datagram(&buffer[..len]);
        }
    }

    fn flush(&mut self) {
        while let Some(datagram) = self.client.poll_transmit() {
            // A datagram that cannot leave is as one that is lost: repeated, and then reported.
            let _ = self.socket.send(&datagram);
        }
    }
}

fn complaint(supplicant: MacAddress, answer: &Result<Answer, RadiusError>) -> Option<String> {
    match answer {
        Ok(Answer::Reject { reason, .. }) if reason.is_empty() => Some(format!(
            "refuses the identity or the certificate of {supplicant}; its log says why"
        )),
        Ok(Answer::Reject { reason, .. }) => Some(format!("refuses {supplicant}: {reason:?}")),
        Ok(_) => None,
        Err(error) => Some(error.to_string()),
    }
}

fn for_station(answer: Answer) -> EapAnswer {
    match answer {
        Answer::Challenge(message) => EapAnswer::Challenge(message),
        Answer::Reject { message, .. } => EapAnswer::Reject { message },
        Answer::Accept {
            message,
            msk,
            lifetime,
        } => EapAnswer::Accept {
            message,
            msk,
            lifetime,
        },
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_server_is_a_host_with_or_without_a_port() {
        for (text, shown) in [
            ("10.0.0.9", Some("10.0.0.9:1812")),
            ("radius.lab:11812", Some("radius.lab:11812")),
            ("::1", Some("[::1]:1812")),
            ("[::1]:7", Some("[::1]:7")),
            ("radius:0", None),
            ("radius:65536", None),
            (":1812", None),
            ("two words", None),
        ] {
            let server = Server::new(text, "secret").map(|it| it.to_string());
            assert_eq!(server.as_deref(), shown);
        }
    }
}
