//! One radio: its ports, its streams and its faults.

use std::collections::{BTreeMap, VecDeque};
use std::os::unix::net::UnixListener;

use softmesh_phy::Sample;

use crate::Fault;
use crate::front_end::FrontEnd;
use crate::message::{Kind, Message};
use crate::port::Port;
use crate::process::Process;
use crate::timeline::Timeline;

const MAX_PORTS: usize = 16;
/// With this many samples to send, the radio takes no more for now.
const MAX_HELD: usize = 1 << 20;
/// The packets that an injected overflow costs a USRP.
const OVERFLOW_PACKETS: u32 = 16;
/// Later than any run lasts.
const MAX_POSITION: i64 = 1 << 56;

type PortId = u64;

pub(crate) struct Radio {
    listener: UnixListener,
    ports: BTreeMap<PortId, Port>,
    next_port: PortId,
    sample_rate_hz: f64,
    pub(crate) state: State,
}

/// All that the driver's messages change.
pub(crate) struct State {
    pub(crate) front_end: FrontEnd,
    /// Samples between antenna and host.
    latency: i64,
    /// The radio's clock.
    pub(crate) now: i64,
    pub(crate) rx_hz: f64,
    pub(crate) tx_hz: f64,
    owner: Option<(PortId, Process)>,
    reception: Option<Reception>,
    burst: Burst,
    /// The end of what is to be sent.
    sends_until: i64,
    /// The reports that are to come, each with its time.
    reports: VecDeque<(i64, Kind)>,
    /// The value of a HackRF's last stop.
    session: i64,
    is_unplugged: bool,
    spoils_next_burst: bool,
}

struct Reception {
    port: PortId,
    /// How many transfers may wait for the host.
    room: usize,
    /// The next sample to hear.
    position: i64,
    transfer: Vec<u8>,
    /// Transfers that are yet to be lost, and whether any has been.
    to_lose: u32,
    has_lost: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Burst {
    None,
    Open,
    /// It came late, and the rest of it is dropped.
    Dropped,
}

impl Radio {
    pub(crate) fn new(
        listener: UnixListener,
        front_end: FrontEnd,
        rate_hz: f64,
        latency: i64,
    ) -> Self {
        Self {
            listener,
            ports: BTreeMap::new(),
            next_port: 0,
            sample_rate_hz: rate_hz,
            state: State {
                front_end,
                latency,
                now: 0,
                rx_hz: 0.0,
                tx_hz: 0.0,
                owner: None,
                reception: None,
                burst: Burst::None,
                sends_until: 0,
                reports: VecDeque::new(),
                session: 0,
                is_unplugged: false,
                spoils_next_burst: false,
            },
        }
    }

    pub(crate) fn accept(&mut self) {
        while self.ports.len() < MAX_PORTS
            && let Ok((socket, _)) = self.listener.accept()
        {
            let state = &self.state;
            let model = state.front_end as u8 * u8::from(!state.is_unplugged);
            let mut port = Port::new(socket);
            port.send(&Message {
                kind: Kind::Hello,
                value: self.sample_rate_hz as i64,
                payload: &[model, state.owner.is_some().into()],
            });
            port.flush();
            self.next_port += 1;
            self.ports.insert(self.next_port, port);
        }
    }

    /// Exchanges what can be with the driver, and returns whether that was anything.
    pub(crate) fn serve(&mut self, sent: &mut Timeline) -> bool {
        let state = &mut self.state;
        let was_unplugged = state.is_unplugged;
        let owner = state.owner.as_ref().map(|(port, _)| *port);
        while let Some(&(time, kind)) = state.reports.front().filter(|it| it.0 <= state.now) {
            state.reports.pop_front();
            if let Some(port) = owner.and_then(|id| self.ports.get_mut(&id)) {
                port.send(&Message::bare(kind, state.stamp(time)));
            }
        }
        let mut has_moved = false;
        for (&id, port) in &mut self.ports {
            has_moved |= port.flush();
            while (Some(id) != owner || sent.held() < MAX_HELD)
                && port.receive(|message| state.obey(id, &message, sent))
            {
                has_moved = true;
            }
        }
        self.ports.retain(|&id, port| {
            let stays = !port.is_closed && (was_unplugged || !state.is_unplugged);
            if !stays {
                state.release(id, sent);
            }
            stays
        });
        has_moved
    }

    /// Whether the program that has the radio has work to do.
    pub(crate) fn is_host_busy(&mut self) -> bool {
        (self.state.owner.as_mut()).is_some_and(|(_, process)| process.is_busy())
    }

    /// Where the samples start that are now due at the host, and how many they are.
    pub(crate) fn due(&self) -> Option<(i64, usize)> {
        let state = &self.state;
        let start = state.reception.as_ref()?.position;
        Some((start, (state.now - state.latency - start).try_into().ok()?))
    }

    /// Passes the samples that were due on to the host.
    pub(crate) fn hear(&mut self, mut samples: &[Sample]) {
        let front_end = self.state.front_end;
        let (transfer_samples, transfer_bytes) = front_end.transfer();
        let Some(mut reception) = self.state.reception.take() else {
            return;
        };
        while let Some(port) = self.ports.get_mut(&reception.port)
            && !samples.is_empty()
        {
            let room =
                (transfer_bytes - reception.transfer.len()) * transfer_samples / transfer_bytes;
            let taken;
            (taken, samples) = samples.split_at(room.min(samples.len()));
            front_end.digitise(taken, &mut reception.transfer);
            reception.position += taken.len() as i64;
            if taken.len() == room {
                let stamp = self
                    .state
                    .stamp(reception.position - transfer_samples as i64);
                reception.deliver(port, front_end, stamp);
            }
        }
        self.state.reception = Some(reception);
    }
}

impl Reception {
    fn deliver(&mut self, port: &mut Port, front_end: FrontEnd, stamp: i64) {
        if self.to_lose > 0 || port.unsent_len() >= self.room * self.transfer.len() {
            // A HackRF does not tell of what is lost on its way over USB.
            self.has_lost |= self.to_lose > 0 || front_end == FrontEnd::Usrp;
            self.to_lose = self.to_lose.saturating_sub(1);
        } else {
            if std::mem::take(&mut self.has_lost) {
                port.send(&Message::bare(Kind::Overflow, stamp));
            }
            port.send(&Message {
                kind: Kind::Samples,
                value: stamp,
                payload: &self.transfer,
            });
        }
        self.transfer.clear();
    }
}

impl State {
    fn stamp(&self, time: i64) -> i64 {
        match self.front_end {
            FrontEnd::Usrp => time,
            FrontEnd::HackRf => self.session,
        }
    }

    fn obey(&mut self, port: PortId, message: &Message<'_>, sent: &mut Timeline) {
        let value = message.value;
        match message.kind {
            Kind::Claim if self.owner.is_none() => self.owner = Some((port, Process::new(value))),
            Kind::TuneRx => self.rx_hz = value as f64,
            Kind::TuneTx => self.tx_hz = value as f64,
            Kind::StartRx => {
                self.reception = Some(Reception {
                    port,
                    room: value.clamp(1, 2048) as usize,
                    position: self.now,
                    transfer: Vec::new(),
                    to_lose: 0,
                    has_lost: false,
                });
            }
            Kind::StopRx => (self.reception, self.session) = (None, value),
            Kind::StopTx => {
                self.session = value;
                self.stop_sending(sent);
            }
            Kind::BurstPart | Kind::BurstEnd => match self.front_end {
                FrontEnd::Usrp => self.send_packet(message, sent),
                FrontEnd::HackRf => self.send_buffer(message.payload, sent),
            },
            Kind::Inject => match Fault::ALL.get(value as usize) {
                Some(Fault::Overflow) => {
                    let is_usrp = self.front_end == FrontEnd::Usrp;
                    let transfers = if is_usrp { OVERFLOW_PACKETS } else { 1 };
                    (self.reception.iter_mut()).for_each(|it| it.to_lose = transfers);
                }
                Some(Fault::Late) => self.spoils_next_burst = true,
                Some(Fault::Unplug) => self.is_unplugged = true,
                Some(Fault::Plug) => self.is_unplugged = false,
                None => {}
            },
            _ => {}
        }
    }

    fn send_packet(&mut self, message: &Message<'_>, sent: &mut Timeline) {
        let earliest = self.sends_until.max(self.now + self.latency);
        let mut start = earliest;
        match self.burst {
            Burst::None => {
                if message.value >= 0 {
                    start = message.value.min(MAX_POSITION);
                }
                self.burst = Burst::Open;
                if std::mem::take(&mut self.spoils_next_burst) || start < earliest {
                    self.burst = Burst::Dropped;
                    self.reports.push_front((self.now, Kind::Late));
                }
            }
            Burst::Open if self.sends_until >= self.now => start = self.sends_until,
            Burst::Open => self.reports.push_front((self.now, Kind::Underflow)),
            Burst::Dropped => {}
        }
        if self.burst == Burst::Open {
            let samples = self.front_end.convert(message.payload);
            self.sends_until = start + samples.len() as i64;
            sent.add(start, samples);
        }
        if message.kind == Kind::BurstEnd
            && std::mem::replace(&mut self.burst, Burst::None) == Burst::Open
        {
            self.reports.push_back((self.sends_until, Kind::Sent));
        }
    }

    fn send_buffer(&mut self, bytes: &[u8], sent: &mut Timeline) {
        let start = self.sends_until.max(self.now + self.latency);
        let is_silent = bytes.iter().fold(0, |bits, byte| bits | byte) == 0;
        if !is_silent && !std::mem::take(&mut self.spoils_next_burst) {
            sent.add(start, self.front_end.convert(bytes));
        }
        self.sends_until = start + bytes.len() as i64 / 2;
        self.reports.push_back((self.sends_until, Kind::Sent));
    }

    fn stop_sending(&mut self, sent: &mut Timeline) {
        sent.cancel_from(self.now);
        self.reports.clear();
        (self.burst, self.sends_until) = (Burst::None, self.now);
    }

    fn release(&mut self, port: PortId, sent: &mut Timeline) {
        self.reception.take_if(|reception| reception.port == port);
        if self.owner.take_if(|(owner, _)| *owner == port).is_some() {
            self.session = 0;
            self.stop_sending(sent);
        }
    }
}
