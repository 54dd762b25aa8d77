//! A bulk transfer between two TCP stacks. Both are smoltcp, with CUBIC.

use std::collections::VecDeque;
use std::net::Ipv4Addr;

use smoltcp::iface::{Config, Interface, SocketHandle, SocketSet};
use smoltcp::phy::{self, DeviceCapabilities, Medium};
use smoltcp::socket::tcp::{CongestionControl, Socket, SocketBuffer};
use smoltcp::wire::{HardwareAddress, IpCidr, Ipv4Packet, TcpPacket};
use softmesh_mac::Instant;

/// IPv4.
pub(crate) const ETHER_TYPE: u16 = 0x0800;
/// The IPv4 and TCP headers, and the 48 bytes of the shortest segment that smoltcp agrees to.
pub(crate) const MIN_BYTES: usize = 88;
/// Each flow has a /30 of the range that RFC 2544 sets aside for benchmarks.
const NETWORK: Ipv4Addr = Ipv4Addr::new(198, 18, 0, 0);
const PREFIX_LEN: u32 = 15;
const PORTS: [u16; 2] = [49152, 5001];
/// Packets that wait for room in the station. It is Linux's default for an interface.
const MAX_WAITING: usize = 1000;

/// One end of a transfer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum End {
    Sender,
    Receiver,
}

/// What the headers of a transfer's packet say.
#[derive(Clone, Copy)]
pub(crate) struct Segment {
    pub(crate) flow: usize,
    pub(crate) from: End,
    /// If it carries data, the low bits of its number among such packets, from IPv4's Identification.
    pub(crate) id: Option<u16>,
}

/// Both ends of one connection, and their applications.
pub(crate) struct Transfer {
    stacks: [Stack; 2],
    /// Bytes that the sending application has written.
    written: u64,
    /// Bytes that the receiving application has read.
    pub(super) read: u64,
    /// Reads that held other bytes than were written.
    pub(super) corrupted: u64,
    /// Segments that began with data which had been sent before.
    pub(super) retransmissions: u64,
    /// The sequence number after the highest that was sent.
    sent_until: Option<smoltcp::wire::TcpSeqNumber>,
    /// When the task is due that polls it next. Others in the queue are ignored.
    pub(crate) timer: Option<Instant>,
}

struct Stack {
    interface: Interface,
    sockets: SocketSet<'static>,
    socket: SocketHandle,
    port: Port,
}

/// A stack's network interface.
struct Port {
    mtu: usize,
    arrived: Option<Vec<u8>>,
    waiting: VecDeque<Vec<u8>>,
}

impl Segment {
    /// `packet` may be cut short after its headers, as in a first fragment.
    pub(crate) fn parse(packet: &[u8]) -> Option<Self> {
        let (ip, tcp) = packet.get(..40)?.split_at(20);
        let (ip, tcp) = (Ipv4Packet::new_unchecked(ip), TcpPacket::new_unchecked(tcp));
        let host = ip.src_addr().to_bits().wrapping_sub(NETWORK.to_bits());
        let from = match host % 4 {
            _ if host >> (32 - PREFIX_LEN) != 0 => return None,
            1 => End::Sender,
            2 => End::Receiver,
            _ => return None,
        };
        let has_data = ip.total_len() > 20 + u16::from(tcp.header_len());
        Some(Self {
            flow: host as usize / 4,
            from,
            id: has_data.then(|| ip.ident()),
        })
    }
}

impl Transfer {
    /// A connection for `flow`, whose first poll sends the SYN. IP packets have up to `mtu` bytes.
    pub(super) fn new(flow: usize, mtu: usize, window: usize, seed: u64) -> Self {
        let address =
            |end: End| Ipv4Addr::from_bits(NETWORK.to_bits() + 4 * flow as u32 + 1 + end as u32);
        let mut sender = Stack::new(address(End::Sender), mtu, [mtu, window], seed);
        let mut receiver = Stack::new(address(End::Receiver), mtu, [window, 0], !seed);
        let remote = (address(End::Receiver), PORTS[1]);
        let socket = sender.sockets.get_mut::<Socket<'_>>(sender.socket);
        (socket.connect(sender.interface.context(), remote, PORTS[0]))
            .expect("a new socket connects");
        receiver
            .socket()
            .listen(PORTS[1])
            .expect("a new socket listens");
        Self {
            stacks: [sender, receiver],
            written: 0,
            read: 0,
            corrupted: 0,
            retransmissions: 0,
            sent_until: None,
            timer: None,
        }
    }

    /// Lets one end take in `arrived`, serve its application, and send what is due.
    pub(super) fn poll(&mut self, now: Instant, end: End, arrived: Option<Vec<u8>>) {
        let (stack, now) = (&mut self.stacks[end as usize], stack_time(now));
        stack.port.arrived = arrived;
        (stack.interface).poll_ingress_single(now, &mut stack.port, &mut stack.sockets);
        let socket = stack.socket();
        while socket.can_send() {
            let write = |room: &mut [u8]| {
                (room.iter_mut().zip(self.written..)).for_each(|(byte, at)| *byte = content(at));
                (room.len(), room.len())
            };
            self.written += socket.send(write).unwrap_or_default() as u64;
        }
        while socket.can_recv() {
            let read = |bytes: &mut [u8]| {
                let is_intact =
                    (bytes.iter().zip(self.read..)).all(|(&byte, at)| byte == content(at));
                (bytes.len(), (bytes.len(), is_intact))
            };
            let (length, is_intact) = socket.recv(read).unwrap_or_default();
            self.read += length as u64;
            self.corrupted += u64::from(!is_intact);
        }
        stack
            .interface
            .poll(now, &mut stack.port, &mut stack.sockets);
    }

    /// When a timer of either end next expires.
    pub(super) fn next_poll(&mut self, now: Instant) -> Option<Instant> {
        let due = |it: &mut Stack| it.interface.poll_at(stack_time(now), &it.sockets);
        let micros = self.stacks.iter_mut().filter_map(due).min()?.total_micros();
        // The stack counts whole microseconds, and would find nothing due again within this one.
        Some(Instant::from_micros(
            (micros as u64).max(now.as_nanos() / 1000 + 1),
        ))
    }

    pub(super) fn waiting(&self, end: End) -> usize {
        self.stacks[end as usize].port.waiting.len()
    }

    /// The next packet that `end` has to send, and whether it carries data. That gets `number`.
    pub(super) fn take(&mut self, end: End, number: usize) -> Option<(Vec<u8>, bool)> {
        let mut packet = self.stacks[end as usize].port.waiting.pop_front()?;
        let mut ip = Ipv4Packet::new_unchecked(&mut packet[..]);
        let tcp = TcpPacket::new_unchecked(&*ip.payload_mut());
        let (start, length) = (tcp.seq_number(), tcp.payload().len());
        if length > 0 {
            self.retransmissions += u64::from(self.sent_until.is_some_and(|it| start < it));
            self.sent_until = self
                .sent_until
                .filter(|&it| it > start + length)
                .or(Some(start + length));
            ip.set_ident(number as u16);
            ip.fill_checksum();
        }
        Some((packet, length > 0))
    }
}

impl Stack {
    fn new(address: Ipv4Addr, mtu: usize, buffer_lens: [usize; 2], seed: u64) -> Self {
        let mut port = Port {
            mtu,
            arrived: None,
            waiting: VecDeque::new(),
        };
        let mut config = Config::new(HardwareAddress::Ip);
        config.random_seed = seed;
        let mut interface = Interface::new(config, &mut port, smoltcp::time::Instant::ZERO);
        interface.update_ip_addrs(|list| list.extend([IpCidr::new(address.into(), 30)]));
        let [receive, send] = buffer_lens.map(|len| SocketBuffer::new(vec![0; len]));
        let mut socket = Socket::new(receive, send);
        socket.set_congestion_control(CongestionControl::Cubic);
        let mut sockets = SocketSet::new(Vec::new());
        Self {
            socket: sockets.add(socket),
            interface,
            sockets,
            port,
        }
    }

    fn socket(&mut self) -> &mut Socket<'static> {
        self.sockets.get_mut(self.socket)
    }
}

fn stack_time(now: Instant) -> smoltcp::time::Instant {
    smoltcp::time::Instant::from_micros((now.as_nanos() / 1000) as i64)
}

/// The byte at `offset` in the stream. No segment's worth of them repeats another.
fn content(offset: u64) -> u8 {
    (offset.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 56) as u8
}

struct Arrival(Vec<u8>);

struct Departure<'a>(&'a mut VecDeque<Vec<u8>>);

impl phy::Device for Port {
    type RxToken<'a> = Arrival;
    type TxToken<'a> = Departure<'a>;

    fn receive(&mut self, _: smoltcp::time::Instant) -> Option<(Arrival, Departure<'_>)> {
        Some((Arrival(self.arrived.take()?), Departure(&mut self.waiting)))
    }

    fn transmit(&mut self, _: smoltcp::time::Instant) -> Option<Departure<'_>> {
        Some(Departure(&mut self.waiting))
    }

    fn capabilities(&self) -> DeviceCapabilities {
        let mut capabilities = DeviceCapabilities::default();
        (capabilities.medium, capabilities.max_transmission_unit) = (Medium::Ip, self.mtu);
        capabilities
    }
}

impl phy::RxToken for Arrival {
    fn consume<R, F: FnOnce(&[u8]) -> R>(self, read: F) -> R {
        read(&self.0)
    }
}

impl phy::TxToken for Departure<'_> {
    fn consume<R, F: FnOnce(&mut [u8]) -> R>(self, len: usize, write: F) -> R {
        let mut packet = vec![0; len];
        let result = write(&mut packet);
        if self.0.len() < MAX_WAITING {
            self.0.push_back(packet);
        }
        result
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(softmesh_testkit::cases(16))]

        /// Each fate is a packet's: lost, doubled, or passed on.
        #[test]
        fn the_stream_survives_loss_and_copies(
            fates in proptest::collection::vec(0..12u8, 0..150),
            mtu in MIN_BYTES..2296,
            seed: u64,
        ) {
            let (mut transfer, mut fates) = (Transfer::new(9999, mtu, 1 << 14, seed), fates.into_iter());
            let mut now = Instant::ZERO;
            while transfer.read < 200 * mtu as u64 {
                prop_assert!(now < Instant::from_millis(3_600_000));
                let mut is_idle = true;
                for (from, to) in [(End::Sender, End::Receiver), (End::Receiver, End::Sender)] {
                    transfer.poll(now, from, None);
                    while let Some((packet, has_data)) = transfer.take(from, 0x1_0007) {
                        let segment = Segment::parse(&packet).unwrap();
                        prop_assert_eq!((segment.flow, segment.from), (9999, from));
                        prop_assert_eq!(segment.id, has_data.then_some(7));
                        prop_assert!(packet.len() <= mtu);
                        for _ in 0..[0, 2].get(usize::from(fates.next().unwrap_or(2))).map_or(1, |&it| it) {
                            transfer.poll(now, to, Some(packet.clone()));
                        }
                        is_idle = false;
                    }
                }
                now = match is_idle {
                    true => transfer.next_poll(now).unwrap(),
                    false => now + std::time::Duration::from_millis(1),
                };
            }
            prop_assert_eq!(transfer.corrupted, 0);
        }
    }
}
