//! A key distributor's RADIUS socket, which never makes the station wait.

use std::io;

use softmesh_mesh::msa::{EapAnswer, EapRequest};
use softmesh_settings::radius::{Connection, Server};

use crate::{Notice, Observer};

pub(super) struct Radius {
    connection: Connection,
    /// It is not repeated for a station that keeps trying.
    last_complaint: Option<String>,
}

impl Radius {
    pub(super) fn connect(server: &Server) -> io::Result<Self> {
        Ok(Self {
            connection: server.connect()?,
            last_complaint: None,
        })
    }

    pub(super) fn send(&mut self, request: &EapRequest) {
        self.connection.send(request);
    }

    /// The server's next answer, if one has come.
    pub(super) fn poll(&mut self, observer: &mut impl Observer) -> Option<(EapRequest, EapAnswer)> {
        loop {
            let outcome = self.connection.poll()?;
            if let Some(EapAnswer::Accept { .. }) = outcome.answer {
                self.last_complaint = None;
            } else if let Some(complaint) = outcome.complaint
                && self.last_complaint.as_ref() != Some(&complaint)
            {
                observer.notice(&Notice::Warning(complaint.clone()));
                self.last_complaint = Some(complaint);
            }
            if let Some(answer) = outcome.answer {
                return Some((outcome.request, answer));
            }
        }
    }
}
