//! Talks to a running node from another thread or program.

use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::time::Duration;

use super::protocol::{Reply, socket_folders};
use super::{Report, Request};

/// How long a node gets to answer.
const PATIENCE: Duration = Duration::from_secs(15);

/// The way to one node. Each request makes a connection of its own.
#[derive(Clone, Debug)]
pub struct Client {
    socket: PathBuf,
}

/// Why a request has no report for an answer.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ClientError {
    /// The usual folders hold no socket that fits.
    #[error("no such node is running")]
    NoNode,
    /// They hold these, and no interface was named.
    #[error("several nodes are running: choose among {0:?}")]
    SeveralNodes(Vec<PathBuf>),
    /// The socket, or its folder, cannot be opened.
    #[error("cannot reach {}: {}", .0.display(), cause(.1))]
    Unreachable(PathBuf, io::Error),
    /// The node has hung up or kept silent, or what it says is no reply.
    #[error("{} gives no answer: {}", .0.display(), .1)]
    NoAnswer(PathBuf, io::Error),
    /// The node refuses, for this reason.
    #[error("{0}")]
    Refused(String),
}

impl Client {
    /// The client of the node whose control socket is `socket`.
    pub fn new(socket: impl Into<PathBuf>) -> Self {
        Self {
            socket: socket.into(),
        }
    }

    /// Looks in the usual folders for the node of `interface`, or else for the only node.
    pub fn find(interface: Option<&str>) -> Result<Self, ClientError> {
        let mut sockets = Vec::new();
        for folder in socket_folders() {
            match folder.read_dir() {
                Ok(entries) => sockets.extend(entries.flatten().map(|entry| entry.path())),
                Err(error) if error.kind() == ErrorKind::PermissionDenied && sockets.is_empty() => {
                    return Err(ClientError::Unreachable(folder, error));
                }
                Err(_) => {}
            }
        }
        sockets.retain(|path| {
            let is_named = |name| path.file_stem().is_some_and(|stem| stem == name);
            path.extension().is_some_and(|it| it == "sock") && interface.is_none_or(is_named)
        });
        match &sockets[..] {
            [] => Err(ClientError::NoNode),
            [first, rest @ ..] if rest.is_empty() || interface.is_some() => Ok(Self::new(first)),
            _ => Err(ClientError::SeveralNodes(sockets)),
        }
    }

    /// The node's control socket.
    pub fn socket(&self) -> &std::path::Path {
        &self.socket
    }

    /// Has the node obey `request`, and gives its state afterwards.
    pub fn ask(&self, request: &Request) -> Result<Report, ClientError> {
        let mut node = UnixStream::connect(&self.socket)
            .map_err(|error| ClientError::Unreachable(self.socket.clone(), error))?;
        let mut exchange = || -> io::Result<Reply> {
            node.set_read_timeout(Some(PATIENCE))?;
            node.write_all((serde_json::to_string(request)? + "\n").as_bytes())?;
            let mut reply = Vec::new();
            node.read_to_end(&mut reply)?;
            Ok(serde_json::from_slice(&reply)?)
        };
        let reply =
            exchange().map_err(|error| ClientError::NoAnswer(self.socket.clone(), error))?;
        reply.map_err(ClientError::Refused)
    }
}

fn cause(error: &io::Error) -> String {
    match error.kind() {
        ErrorKind::PermissionDenied => "only the user who started the node may use it".to_owned(),
        ErrorKind::NotFound | ErrorKind::ConnectionRefused => "no node is running there".to_owned(),
        _ => error.to_string(),
    }
}
