//! The socket beside a node's control socket, at which it streams its frames as a pcap.

use std::fs::File;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{Receiver, sync_channel};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use softmesh_node::{Sighting, control};
use softmesh_phy::Bandwidth;

use crate::live::recorder::{Files, Recorder};
use crate::output::OutputFile;

/// Further ones are hung up on.
const MAX_WATCHERS: usize = 4;
/// A watcher that takes nothing for so long is dropped.
const PATIENCE: Duration = Duration::from_secs(10);

/// Each watcher has a recorder of its own, so a slow one loses frames and never holds the node up.
pub(super) struct Monitor {
    path: PathBuf,
    bandwidth: Bandwidth,
    arrivals: Receiver<UnixStream>,
    watchers: Vec<Recorder>,
}

/// Where the node with this control socket streams its frames.
pub(crate) fn socket_beside(control_socket: &Path) -> PathBuf {
    let mut path = control_socket.as_os_str().to_owned();
    path.push(".pcap");
    path.into()
}

impl Monitor {
    pub(super) fn listen(control_socket: &Path, bandwidth: Bandwidth) -> Result<Self> {
        let path = socket_beside(control_socket);
        let listener = control::bind(&path)
            .with_context(|| format!("Wireshark cannot follow at {}", path.display()))?;
        let (admit, arrivals) = sync_channel(1);
        thread::Builder::new()
            .name("monitor".to_owned())
            .spawn(move || (listener.incoming().flatten()).try_for_each(|it| admit.send(it)))?;
        Ok(Self {
            path,
            bandwidth,
            arrivals,
            watchers: Vec::new(),
        })
    }

    pub(super) fn add(&mut self, sighting: Sighting, psdu: &[u8]) {
        self.watchers.retain(|it| !it.has_failed());
        if let Ok(stream) = self.arrivals.try_recv()
            && self.watchers.len() < MAX_WATCHERS
            && let Ok(files) = self.open(stream)
        {
            self.watchers
                .push(files.start(None, sighting.start, u64::MAX));
        }
        (self.watchers.iter_mut()).for_each(|it| it.add(sighting, psdu));
    }

    fn open(&self, stream: UnixStream) -> Result<Files> {
        stream.set_write_timeout(Some(PATIENCE))?;
        let out = OutputFile::stream("a watcher", File::from(OwnedFd::from(stream)));
        Files::streaming(out, self.bandwidth)
    }
}

impl Drop for Monitor {
    fn drop(&mut self) {
        let _ = std::fs::remove_file(&self.path);
    }
}
