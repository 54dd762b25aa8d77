//! One radio: its ports, its settings and its faults.

use std::collections::BTreeMap;
use std::os::unix::net::UnixListener;

use rand::Rng;
use softmesh_phy::Sample;

use crate::front_end::Droop;
use crate::message::{Kind, Message, Setting};
use crate::port::Port;
use crate::process::Process;
use crate::reception::Reception;
use crate::timeline::Timeline;
use crate::transmission::Transmission;
use crate::{Fault, Hardware, RadioSetup, Status};

const MAX_PORTS: usize = 16;

type PortId = u64;

pub(crate) struct Radio {
    listener: UnixListener,
    ports: BTreeMap<PortId, Port>,
    next_port: PortId,
    pub(crate) state: State,
}

/// All that the driver's messages change.
pub(crate) struct State {
    hardware: Hardware,
    setup: RadioSetup,
    pub(crate) rate_hz: f64,
    pub(crate) rx_hz: f64,
    pub(crate) tx_hz: f64,
    /// Its clock and gains. The transmitter keeps its own counts.
    status: Status,
    owner: Option<(PortId, Process)>,
    reception: Option<(PortId, Reception)>,
    rx_droop: Option<Droop>,
    /// When the last sample that the host got was heard, while it has the receiver stopped.
    deaf_since_s: Option<f64>,
    transmission: Transmission,
    /// The value of a HackRF's last stop.
    session: i64,
    is_unplugged: bool,
}

impl Radio {
    pub(crate) fn new(
        listener: UnixListener,
        hardware: Hardware,
        setup: RadioSetup,
        rate_hz: f64,
    ) -> Self {
        Self {
            listener,
            ports: BTreeMap::new(),
            next_port: 0,
            state: State {
                hardware,
                rate_hz,
                rx_hz: 0.0,
                tx_hz: 0.0,
                status: Status {
                    rx_gain_db: setup.rx_gain_db,
                    tx_gain_db: setup.tx_gain_db,
                    ..Status::default()
                },
                owner: None,
                reception: None,
                rx_droop: None,
                deaf_since_s: None,
                transmission: Transmission::new(hardware, &setup),
                session: 0,
                is_unplugged: false,
                setup,
            },
        }
    }

    pub(crate) fn accept(&mut self) {
        while self.ports.len() < MAX_PORTS
            && let Ok((socket, _)) = self.listener.accept()
        {
            let state = &self.state;
            let mut port = Port::new(socket);
            port.send(&Message {
                kind: Kind::Hello,
                value: state.rate_hz as i64,
                payload: &[
                    state.hardware as u8 * u8::from(!state.is_unplugged),
                    state.owner.is_some().into(),
                    state.setup.has_reference.into(),
                ],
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
        while let Some((time, kind)) = state.transmission.poll_report(state.now()) {
            if let Some(port) = owner.and_then(|id| self.ports.get_mut(&id)) {
                port.send(&Message::bare(kind, state.session().unwrap_or(time)));
            }
        }
        let streams = [owner, state.reception.as_ref().map(|(port, _)| *port)];
        let mut has_moved = false;
        for (&id, port) in &mut self.ports {
            if state.is_stalled() && streams.contains(&Some(id)) {
                continue;
            }
            let mut is_asked = false;
            while (Some(id) != owner || state.transmission.has_room(sent))
                && port.receive(|message| {
                    is_asked |= message.kind == Kind::Status;
                    state.obey(id, &message, sent);
                })
            {
                has_moved = true;
            }
            if is_asked {
                port.send(&Message {
                    kind: Kind::Status,
                    value: state.now(),
                    payload: state.status().to_bytes().as_flattened(),
                });
            }
            has_moved |= port.flush();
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

    /// The program that has the radio.
    pub(crate) fn host(&mut self) -> Option<&mut Process> {
        self.state.owner.as_mut().map(|(_, process)| process)
    }

    /// Passes the samples that were due on to the host.
    pub(crate) fn hear(&mut self, samples: &mut [Sample], random: &mut impl Rng) {
        if let Some((id, reception)) = &mut self.state.reception
            && let Some(port) = self.ports.get_mut(id)
        {
            (self.state.rx_droop.iter_mut()).for_each(|it| it.apply(samples));
            reception.hear(samples, port, random);
        }
    }
}

impl State {
    pub(crate) fn advance(&mut self, clock_s: f64) {
        self.status.clock_s = clock_s;
        self.transmission.advance(self.now());
    }

    /// Where the samples start that are now due at the host, and how many they are.
    pub(crate) fn due(&self) -> Option<(i64, usize)> {
        let start = self.reception.as_ref()?.1.position;
        Some((
            start,
            (self.now() - self.latency() - start).try_into().ok()?,
        ))
    }

    /// The receiver's gain, relative to the reference.
    pub(crate) fn rx_amplitude(&self) -> f32 {
        amplitude(self.status.rx_gain_db - self.setup.rx_gain_db)
    }

    /// The radio's clock, in samples.
    fn now(&self) -> i64 {
        (self.status.clock_s * self.rate_hz).round() as i64
    }

    /// The samples between antenna and host.
    fn latency(&self) -> i64 {
        (self.setup.latency.as_secs_f64() * self.rate_hz) as i64
    }

    fn session(&self) -> Option<i64> {
        (self.hardware == Hardware::HackRf).then_some(self.session)
    }

    /// The host stalls at the end of each period.
    fn is_stalled(&self) -> bool {
        let period_s = self.setup.stall_period.as_secs_f64();
        self.status.clock_s % period_s > period_s - self.setup.stall.as_secs_f64()
    }

    fn status(&self) -> Status {
        Status {
            bursts: self.transmission.bursts,
            late_packets: self.transmission.late_packets,
            partial_bursts: self.transmission.partial_bursts,
            ..self.status
        }
    }

    fn obey(&mut self, port: PortId, message: &Message<'_>, sent: &mut Timeline) {
        let (value, now, latency) = (message.value, self.now(), self.latency());
        match message.kind {
            Kind::Claim if self.owner.is_none() => {
                self.owner = Some((port, Process::new(value as i32)))
            }
            Kind::Set => {
                if let Some((&setting, number)) =
                    Setting::ALL.get(value as usize).zip(message.number())
                {
                    self.set(setting, number, sent);
                }
            }
            Kind::StartRx => {
                if let Some(since_s) = self.deaf_since_s.take() {
                    self.status.deaf_s += self.status.clock_s - since_s;
                }
                let (loss, session) = (self.setup.rx_loss, self.session());
                let mut reception = Reception::new(self.hardware, message, loss, session, now);
                reception.to_miss = (self.setup.turn.as_secs_f64() * self.rate_hz) as usize;
                self.reception = Some((port, reception));
            }
            Kind::StopRx => {
                self.session = value;
                if let Some((_, reception)) = self.reception.take() {
                    self.deaf_since_s = Some(reception.delivered_until() as f64 / self.rate_hz);
                }
            }
            Kind::StopTx => {
                self.session = value;
                self.transmission.stop(now, sent);
            }
            Kind::BurstPart | Kind::BurstEnd => self.transmission.send(message, now, latency, sent),
            Kind::Inject => match Fault::ALL.get(value as usize) {
                Some(Fault::Overflow) => self.reception.iter_mut().for_each(|it| it.1.overflow()),
                Some(Fault::Late) => self.transmission.spoils_next_burst = true,
                Some(Fault::Unplug) => self.is_unplugged = true,
                Some(Fault::Plug) => self.is_unplugged = false,
                None => {}
            },
            _ => {}
        }
    }

    fn set(&mut self, setting: Setting, number: f64, sent: &mut Timeline) {
        let gain_db = number.clamp(-200.0, 200.0);
        match setting {
            Setting::RxHz => self.rx_hz = number,
            Setting::TxHz => self.tx_hz = number,
            Setting::RxGainDb => self.status.rx_gain_db = gain_db,
            Setting::TxGainDb => {
                self.status.tx_gain_db = gain_db;
                self.transmission.gain = amplitude(gain_db - self.setup.tx_gain_db);
            }
            Setting::RateHz if number == self.rate_hz => {}
            Setting::RateHz => {
                // The clock counts samples, so every position loses its meaning.
                self.rate_hz = number.clamp(1e5, 200e6);
                let now = self.now();
                *sent = Timeline::default();
                self.transmission.stop(now, sent);
                (self.reception.iter_mut()).for_each(|it| it.1.position = now);
            }
            Setting::CicRatio => {
                self.rx_droop = (number > 1.0).then(|| Droop::new(number));
                self.transmission.droop.clone_from(&self.rx_droop);
            }
            Setting::Amplifier => self.status.amplifier_was_on |= number != 0.0,
            Setting::DropsBursts => self.transmission.drops_bursts = number != 0.0,
        }
    }

    fn release(&mut self, port: PortId, sent: &mut Timeline) {
        self.reception.take_if(|(id, _)| *id == port);
        if self.owner.take_if(|(owner, _)| *owner == port).is_some() {
            (self.session, self.deaf_since_s) = (0, None);
            self.transmission.drops_bursts = false;
            self.transmission.stop(self.now(), sent);
        }
    }
}

fn amplitude(db: f64) -> f32 {
    10f64.powf(db / 20.0) as f32
}
