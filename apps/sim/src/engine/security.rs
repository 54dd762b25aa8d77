//! The key distributors' dealings with the outside: their RADIUS servers, and revocation.

use std::io;
use std::time::Duration;

use softmesh_mesh::msa::{EapAnswer, EapRequest};

use super::{Engine, Task};
use crate::scenario::NodeId;

/// The simulated time that a server takes to answer, however long it really does.
const SERVER_DELAY: Duration = Duration::from_millis(1);

pub(super) type Exchange = (EapRequest, EapAnswer);

impl Engine<'_> {
    /// Holds the simulation until the real server has answered.
    pub(super) fn ask_server(&mut self, node: NodeId, request: &EapRequest) {
        let running = &mut self.nodes[node];
        let outcome = running.radius.as_mut().and_then(|server| {
            server.send(request);
            server.wait()
        });
        let Some(mut outcome) = outcome else { return };
        match outcome.answer {
            Some(answer) => {
                let (life, exchange) = (running.life, Box::new((outcome.request, answer)));
                (self.tasks).push(
                    self.now + SERVER_DELAY,
                    Task::Eap {
                        life,
                        node,
                        exchange,
                    },
                );
            }
            // Every further request would block the run for another timeout.
            None => {
                running.radius = None;
                (outcome.complaint.iter_mut())
                    .for_each(|it| it.push_str("; it is not asked again"));
            }
        }
        if let Some(complaint) = outcome.complaint {
            self.warn(node, &complaint);
        }
    }

    pub(super) fn hear_server(&mut self, node: NodeId, exchange: Exchange) -> io::Result<()> {
        self.command(node, |station, now| {
            station.answer_eap(now, &exchange.0, exchange.1);
            Ok(())
        })
    }

    /// Has every key distributor shut `node` out, or let it in again.
    pub(super) fn set_revoked(&mut self, node: NodeId, is_revoked: bool) -> io::Result<()> {
        let nodes = &self.scenario.nodes;
        let address = nodes[node].station.address;
        for distributor in (0..nodes.len()).filter(|&it| it != node && nodes[it].is_distributor()) {
            self.command(distributor, |station, now| match is_revoked {
                true => station.revoke(now, address),
                false => station.reinstate(now, address),
            })?;
        }
        Ok(())
    }
}
