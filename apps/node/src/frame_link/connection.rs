//! One stream of frames: each is two octets of length, the high one first, and an MPDU without FCS.

use std::collections::BTreeMap;
use std::io::{self, BufReader, Read, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender, bounded};
use softmesh_mac::MacAddress;
use softmesh_mac::wire::Frame;
use softmesh_radio::Counter;

const MAX_CONNECTIONS: usize = 64;
/// The frames that may wait for the station, and for each connection.
const QUEUE_FRAMES: usize = 1024;
/// The stations that are remembered for each connection.
const MAX_STATIONS: usize = 256;
/// A station that has sent nothing for this long acknowledges nothing either.
const SILENCE: Duration = Duration::from_secs(10);
/// The longest PSDU, less its FCS.
const MAX_FRAME_LEN: usize = 4091;

#[derive(Default)]
pub(super) struct Counters {
    pub(super) frames_in: Counter,
    /// Frames that were malformed, were control frames or found no room.
    pub(super) dropped_in: Counter,
    /// Frames count once for each connection.
    pub(super) frames_out: Counter,
    pub(super) dropped_out: Counter,
    pub(super) connections_refused: Counter,
}

/// A frame that has come in, and when.
pub(super) type Incoming = (Instant, Vec<u8>);

struct Connection {
    outgoing: Sender<Vec<u8>>,
    /// When each station behind it was last heard.
    heard: BTreeMap<MacAddress, Instant>,
}

impl Connection {
    fn hear(&mut self, station: MacAddress, now: Instant) {
        self.heard.insert(station, now);
        if self.heard.len() > MAX_STATIONS
            && let Some((&oldest, _)) = self.heard.iter().min_by_key(|&(_, at)| at)
        {
            self.heard.remove(&oldest);
        }
    }
}

/// What the station's thread shares with those of the connections.
pub(super) struct Connections {
    pub(super) counters: Counters,
    open: Mutex<BTreeMap<usize, Connection>>,
    incoming: Sender<Incoming>,
    station: Thread,
}

impl Connections {
    /// Each frame that comes in unparks the calling thread.
    pub(super) fn new() -> (Arc<Self>, Receiver<Incoming>) {
        let (incoming, frames) = bounded(QUEUE_FRAMES);
        let connections = Self {
            counters: Counters::default(),
            open: Mutex::default(),
            incoming,
            station: thread::current(),
        };
        (Arc::new(connections), frames)
    }

    pub(super) fn len(&self) -> usize {
        self.lock().len()
    }

    pub(super) fn is_full(&self) -> bool {
        self.len() >= MAX_CONNECTIONS
    }

    pub(super) fn is_drained(&self) -> bool {
        self.lock().values().all(|it| it.outgoing.is_empty())
    }

    /// Queues a frame on every connection. Says whether one of those leads to `receiver`.
    pub(super) fn send(&self, receiver: MacAddress, frame: &[u8]) -> bool {
        let record = [&(frame.len() as u16).to_be_bytes(), frame].concat();
        let mut is_on_its_way = false;
        for connection in self.lock().values() {
            if connection.outgoing.try_send(record.clone()).is_ok() {
                self.counters.frames_out.add(1);
                let heard = connection.heard.get(&receiver);
                is_on_its_way |= heard.is_some_and(|at| at.elapsed() < SILENCE);
            } else {
                self.counters.dropped_out.add(1);
            }
        }
        is_on_its_way
    }

    /// Carries frames both ways until the other end hangs up.
    pub(super) fn serve(&self, stream: &UnixStream) {
        let (outgoing, records) = bounded::<Vec<u8>>(QUEUE_FRAMES);
        let heard = BTreeMap::new();
        let mut open = self.lock();
        let Some(id) = (0..MAX_CONNECTIONS).find(|id| !open.contains_key(id)) else {
            return self.counters.connections_refused.add(1);
        };
        open.insert(id, Connection { outgoing, heard });
        drop(open);
        thread::scope(|scope| {
            let mut writer = stream;
            scope.spawn(move || records.iter().try_for_each(|it| writer.write_all(&it)));
            let mut reader = BufReader::new(stream);
            while let Ok(frame) = read_frame(&mut reader) {
                self.counters.frames_in.add(1);
                self.counters.dropped_in.add((!self.take(id, frame)).into());
            }
            self.lock().remove(&id);
            // This frees a writer that is blocked. It fails only if the other end has done so.
            let _ = stream.shutdown(Shutdown::Both);
        });
    }

    fn take(&self, id: usize, frame: Vec<u8>) -> bool {
        let sender = match Frame::parse(&frame) {
            _ if frame.len() > MAX_FRAME_LEN => return false,
            Ok(Frame::Management { header, .. } | Frame::Data { header, .. }) => header.transmitter,
            _ => return false,
        };
        let now = Instant::now();
        if let Some(connection) = self.lock().get_mut(&id) {
            connection.hear(sender, now);
        }
        let is_queued = self.incoming.try_send((now, frame)).is_ok();
        self.station.unpark();
        is_queued
    }

    fn lock(&self) -> MutexGuard<'_, BTreeMap<usize, Connection>> {
        self.open.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn read_frame(reader: &mut impl Read) -> io::Result<Vec<u8>> {
    let mut len = [0; 2];
    reader.read_exact(&mut len)?;
    let mut frame = vec![0; u16::from_be_bytes(len).into()];
    reader.read_exact(&mut frame)?;
    Ok(frame)
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(softmesh_testkit::cases(40))]
        #[test]
        fn no_frame_puts_the_stream_out_of_step(junk in vec(vec(any::<u8>(), 0..60), 0..8), cut in 0..26usize) {
            let beacon = [&[0x80, 0, 0, 0][..], &[0xff; 6], &[2; 12], &[0; 2]].concat();
            let too_long = [&beacon[..], &[0; MAX_FRAME_LEN]].concat();
            let record = |it: &Vec<u8>| [&(it.len() as u16).to_be_bytes(), &it[..]].concat();
            let mut bytes: Vec<_> = junk.iter().chain([&too_long, &beacon]).flat_map(record).collect();
            bytes.extend(&record(&beacon)[..cut]);
            let (ours, mut theirs) = UnixStream::pair().unwrap();
            theirs.write_all(&bytes).unwrap();
            drop(theirs);

            let (connections, incoming) = Connections::new();
            connections.serve(&ours);
            let taken: Vec<_> = incoming.try_iter().map(|(_, frame)| frame).collect();
            let Counters { frames_in, dropped_in, .. } = &connections.counters;
            prop_assert_eq!(frames_in.get(), junk.len() as u64 + 2);
            prop_assert_eq!(frames_in.get() - dropped_in.get(), taken.len() as u64);
            prop_assert_eq!(taken.last(), Some(&beacon));
            prop_assert!(!taken.contains(&too_long));
            prop_assert_eq!(connections.len(), 0);
        }
    }
}
