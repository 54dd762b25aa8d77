//! Sending frames that ask for no acknowledgement, and pacing them under no-ack timing.

use std::time::Duration;

use softmesh_phy::TxVector;

use super::Mac;
use crate::flow::FlowId;
use crate::wire::AckPolicy;
use crate::{Instant, TxOutcome};

impl Mac {
    pub(super) fn send_without_ack(&mut self, id: FlowId, vector: TxVector, at: Instant) {
        self.set_timestamp(id, at);
        let psdu = self.encode(id, 0, usize::MAX, AckPolicy::NoAck, Duration::ZERO);
        self.transmit(at, vector, psdu);
        if self.extensions.pacing
            && !self.config.acknowledges()
            && matches!(id, FlowId::Data(_, priority) if !priority.is_stream())
        {
            let (aifs, backoff) = self
                .contention
                .waits(self.contention.function(id.category()));
            let airtime = self.committed_until - at + aifs + backoff / 2;
            self.pacer.charge(at, airtime, self.sharers(id));
        }
        self.finish_first(id, TxOutcome::Sent);
    }

    /// How many stations need the medium while a flow's first frame travels: this one, those that
    /// it has heard sending or else the receiver if that is to relay it, and one that it cannot hear.
    fn sharers(&self, id: FlowId) -> u32 {
        const MOST: u32 = 16;
        let Some(first) = self.queues.get(id).and_then(|it| it.frames.front()) else {
            return 1;
        };
        let header = &first.frame.header;
        let is_relayed = header.address4.is_some() && header.address3 != header.receiver;
        let receiver = self.neighbours.get(header.receiver);
        let has_hidden = receiver.is_some_and(|it| it.has_hidden_peers);
        let heard = self.neighbours.senders_since(self.now - self.lifetime) as u32;
        (1 + heard.max(is_relayed.into()) + u32::from(has_hidden)).min(MOST)
    }
}
