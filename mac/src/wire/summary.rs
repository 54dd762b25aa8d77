//! A frame in a few words, for logs.

use std::fmt;

use super::{Frame, FrameControl, FrameKind, fcs};

/// Displays the header of a PSDU. It shows nothing of the body, which may hold keys.
pub(crate) struct Summary<'a>(pub(crate) &'a [u8]);

impl fmt::Display for Summary<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let header = match fcs::strip(self.0).map(Frame::parse) {
            Some(Ok(Frame::Management { header, .. } | Frame::Data { header, .. })) => header,
            Some(Ok(Frame::Control(it))) => return write!(f, "{:?} to {}", it.kind, it.receiver),
            _ => return f.write_str("malformed"),
        };
        match header.kind() {
            FrameKind::Management(subtype) => write!(f, "{subtype:?}")?,
            _ if header.carries_data() => f.write_str("Data")?,
            _ => f.write_str("Null")?,
        }
        let (from, to) = (header.transmitter, header.receiver);
        write!(f, " from {from} to {to}, sequence {}", header.sequence)?;
        if header.control.has(FrameControl::RETRY) {
            f.write_str(", retry")?;
        }
        Ok(())
    }
}
