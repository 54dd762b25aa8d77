//! The Unix socket at which a node answers its clients. Only its owner can use it.

use std::fs::{self, DirBuilder, Permissions};
use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::os::unix::fs::{DirBuilderExt, FileTypeExt, PermissionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::thread::{self, Thread};
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender, bounded};

use super::Request;
use super::protocol::{Reply, socket_folders};
use crate::{Error, InterfaceConfig, Result};

const MAX_REQUEST_BYTES: u64 = 4096;
/// How long one client may keep the others waiting.
const PATIENCE: Duration = Duration::from_secs(2);

type Question = (Request, Sender<Reply>);

pub(crate) struct Server {
    path: PathBuf,
    questions: Receiver<Question>,
}

impl Server {
    /// Starts to listen. Each request unparks the calling thread.
    pub(crate) fn listen(config: &InterfaceConfig) -> Result<Self> {
        let usual = || {
            Some(
                socket_folders()
                    .next()?
                    .join(format!("{}.sock", config.name)),
            )
        };
        let path = config
            .control_socket
            .clone()
            .or_else(usual)
            .unwrap_or_default();
        let listener = bind(&path).map_err(|error| Error::ControlSocket(path.clone(), error))?;
        let (ask, questions) = bounded(1);
        let station = thread::current();
        thread::Builder::new()
            .name("control".to_owned())
            .spawn(move || {
                for client in listener.incoming().flatten() {
                    // A client that has gone away is its own loss.
                    let _ = converse(&client, &ask, &station);
                }
            })?;
        Ok(Self { path, questions })
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    /// Has `obey` answer the request that waits, if one does.
    pub(crate) fn answer(&self, obey: impl FnOnce(Request) -> Reply) {
        if let Ok((request, reply)) = self.questions.try_recv() {
            let _ = reply.send(obey(request));
        }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

/// Listens at `path`, for its owner only. The socket is made in a private folder and then moved, so
/// that it is never open to others.
pub fn bind(path: &Path) -> io::Result<UnixListener> {
    match fs::symlink_metadata(path) {
        Ok(there) if !there.file_type().is_socket() => {
            return Err(io::Error::other("a file of that name is in the way"));
        }
        Ok(_) => match UnixStream::connect(path) {
            // A node that was killed has left it.
            Err(error) if error.kind() == ErrorKind::ConnectionRefused => {}
            _ => return Err(io::Error::other("another node uses it")),
        },
        Err(_) => {}
    }
    std::os::unix::net::SocketAddr::from_pathname(path)?;
    let folder = path.parent().filter(|it| !it.as_os_str().is_empty());
    let folder = folder.unwrap_or(Path::new("."));
    DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(folder)?;
    let private = (tempfile::Builder::new().prefix("."))
        .permissions(Permissions::from_mode(0o700))
        .tempdir_in(folder)?;
    let draft = private.path().join("s");
    let listener = UnixListener::bind(&draft)?;
    fs::set_permissions(&draft, Permissions::from_mode(0o600))?;
    fs::rename(draft, path)?;
    Ok(listener)
}

fn converse(mut client: &UnixStream, ask: &Sender<Question>, station: &Thread) -> io::Result<()> {
    client.set_read_timeout(Some(PATIENCE))?;
    client.set_write_timeout(Some(PATIENCE))?;
    let mut line = Vec::new();
    BufReader::new(client.take(MAX_REQUEST_BYTES)).read_until(b'\n', &mut line)?;
    let relay = |request| {
        let (reply, replies) = bounded(1);
        ask.send((request, reply)).ok()?;
        station.unpark();
        replies.recv().ok()
    };
    let reply = match serde_json::from_slice(&line) {
        Ok(request) => relay(request).unwrap_or_else(|| Err("the node is stopping".to_owned())),
        Err(error) => Err(format!("the node does not understand the request: {error}")),
    };
    client.write_all(&serde_json::to_vec(&reply)?)
}
