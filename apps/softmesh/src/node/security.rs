//! What a secured station needs of the host: a RADIUS server, and a file for exported keys.

use std::path::Path;

use anyhow::Result;
use softmesh_mac::Key;
use softmesh_mesh::msa::{EapAnswer, EapRequest};
use softmesh_sim::radius::{Connection, Server};
use softmesh_sim::settings::NodeSecurity;

use crate::key_file::KeyFile;
use crate::terminal;

pub(super) struct Services {
    radius: Option<Connection>,
    /// It is not repeated for a station that keeps trying.
    last_complaint: Option<String>,
    keys: Option<KeyFile>,
}

impl Services {
    /// `export` is the file for the keys, which must be none of the node's `others`.
    pub(super) fn open(
        security: &NodeSecurity,
        export: Option<&Path>,
        others: &[&Path],
    ) -> Result<Self> {
        Ok(Self {
            radius: security.radius.as_ref().map(Server::connect).transpose()?,
            last_complaint: None,
            keys: export
                .map(|path| KeyFile::create(path, others))
                .transpose()?,
        })
    }

    pub(super) const fn exports_keys(&self) -> bool {
        self.keys.is_some()
    }

    pub(super) fn export(&mut self, key: &Key) {
        // The mesh matters more than a full disk.
        if let Some(Err(error)) = self.keys.as_mut().map(|file| file.add(key)) {
            terminal::warn(format_args!("the export of keys has ended: {error}"));
            self.keys = None;
        }
    }

    pub(super) fn ask_server(&mut self, request: &EapRequest) {
        if let Some(server) = &mut self.radius {
            server.send(request);
        }
    }

    /// The server's next answer, if one has come.
    pub(super) fn poll_server(&mut self) -> Option<(EapRequest, EapAnswer)> {
        loop {
            let outcome = self.radius.as_mut()?.poll()?;
            if let Some(EapAnswer::Accept { .. }) = outcome.answer {
                self.last_complaint = None;
            } else if outcome.complaint.is_some() && outcome.complaint != self.last_complaint {
                outcome.complaint.iter().for_each(terminal::warn);
                self.last_complaint = outcome.complaint;
            }
            if let Some(answer) = outcome.answer {
                return Some((outcome.request, answer));
            }
        }
    }
}
