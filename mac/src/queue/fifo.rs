//! First in, first out.

use std::collections::VecDeque;

use super::{Packet, QueueDiscipline, Turn};

#[derive(Debug, Default)]
pub(super) struct Fifo(VecDeque<Packet>);

impl QueueDiscipline for Fifo {
    fn enqueue(&mut self, packet: Packet) {
        self.0.push_back(packet);
    }

    fn dequeue(&mut self, turn: &Turn<'_>, _: &mut Vec<Packet>) -> Option<Packet> {
        let first = self.0.iter().position(|it| turn.allows(it))?;
        self.0.remove(first)
    }

    fn remove(&mut self, is_meant: &dyn Fn(&Packet) -> bool) -> Vec<Packet> {
        let (removed, kept): (Vec<_>, Vec<_>) = self.0.drain(..).partition(is_meant);
        self.0 = kept.into();
        removed
    }

    fn packets(&self) -> Box<dyn Iterator<Item = &Packet> + '_> {
        Box::new(self.0.iter())
    }

    fn len(&self) -> usize {
        self.0.len()
    }
}
