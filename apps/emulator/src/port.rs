//! A connection from a driver. The air never waits for one.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::net::UnixStream;

use crate::message::{HEADER_LEN, MAX_PAYLOAD_LEN, Message};

/// Beyond this a driver's unread reports are dropped, as a real radio's are.
const MAX_UNSENT: usize = 1 << 25;

pub(crate) struct Port {
    socket: UnixStream,
    received: Box<[u8]>,
    received_len: usize,
    unsent: VecDeque<u8>,
    pub(crate) is_closed: bool,
}

impl Port {
    pub(crate) fn new(socket: UnixStream) -> Self {
        Self {
            is_closed: socket.set_nonblocking(true).is_err(),
            socket,
            received: vec![0; HEADER_LEN + MAX_PAYLOAD_LEN].into(),
            received_len: 0,
            unsent: VecDeque::new(),
        }
    }

    pub(crate) fn unsent_len(&self) -> usize {
        self.unsent.len()
    }

    pub(crate) fn send(&mut self, message: &Message<'_>) {
        if self.unsent.len() < MAX_UNSENT {
            self.unsent.extend(&message.header());
            self.unsent.extend(message.payload);
        }
    }

    /// Writes what the socket takes, and returns whether that was anything.
    pub(crate) fn flush(&mut self) -> bool {
        let before = self.unsent.len();
        while !self.unsent.is_empty() {
            let (first, second) = self.unsent.as_slices();
            match (self.socket).write_vectored(&[first, second].map(io::IoSlice::new)) {
                Ok(count) => drop(self.unsent.drain(..count)),
                Err(error) if is_passing(&error) => break,
                // What the driver sent before it left is still to be read.
                Err(_) => self.unsent.clear(),
            }
        }
        self.unsent.len() < before
    }

    /// Reads once and hands over the messages that are whole. Returns whether anything came.
    pub(crate) fn receive(&mut self, mut take: impl FnMut(Message<'_>)) -> bool {
        match self.socket.read(&mut self.received[self.received_len..]) {
            Ok(count @ 1..) => self.received_len += count,
            other => {
                self.is_closed |= !other.is_err_and(|error| is_passing(&error));
                return false;
            }
        }
        let mut start = 0;
        loop {
            match Message::parse(&self.received[start..self.received_len]) {
                Ok(Some(message)) => {
                    start += HEADER_LEN + message.payload.len();
                    take(message);
                }
                Ok(None) => break,
                Err(_) => {
                    self.is_closed = true;
                    break;
                }
            }
        }
        self.received.copy_within(start..self.received_len, 0);
        self.received_len -= start;
        !self.is_closed
    }
}

fn is_passing(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted)
}
