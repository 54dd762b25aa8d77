//! What passes between the station, the medium and the TAP device.
//!
//! The station's time is the position of the last decoded sample plus half the host latency, and its
//! frames start another half later at the earliest. [`DriverTiming`](softmesh_mac::DriverTiming) has these rules, for the
//! simulator too. No other clock is read. With several radios, it is that of the one furthest behind.

use std::time::Duration;

use softmesh_mac::Instant;
use softmesh_mesh::{InterfaceId, Output, Station, StationConfig};
use softmesh_phy::{Bandwidth, Channel, Indication, Rate, RxPpdu, RxVector, TxRequest, TxVector};
use softmesh_settings::logs::{log_event, station_span};

use crate::backlog::Backlog;
use crate::medium::Medium;
use crate::port::{Health, Port};
use crate::radio::{NAP, duration_of, samples_in};
use crate::radius::Radius;
use crate::tap::Tap;
use crate::{Notice, Observer, Result, Sighting};

/// The most packets that are taken from the TAP device before the radio is heard again.
const PACKETS_PER_TURN: usize = 32;
/// The SNR reported for frames from a frame link. It is enough for every rate.
const FRAME_LINK_SNR_DB: f32 = 40.0;

pub(super) struct Driver<O> {
    pub(super) station: Station,
    /// One for each interface of the station.
    pub(super) ports: Vec<Port>,
    pub(super) tap: Tap,
    pub(super) observer: O,
    backlog: Backlog,
    radius: Option<Radius>,
    bandwidth: Bandwidth,
    one_way: Duration,
    started: Instant,
    now: Instant,
}

impl<O: Observer> Driver<O> {
    pub(super) fn new(
        config: StationConfig,
        seed: softmesh_mac::Secret<32>,
        origin: u64,
        media: Vec<Medium>,
        tap: Tap,
        observer: O,
        radius: Option<Radius>,
    ) -> Result<Self> {
        let (bandwidth, one_way) = (config.mac.bandwidth, config.mac.host_latency / 2);
        let now = Instant::ZERO + duration_of(origin, bandwidth) + one_way;
        let _span = station_span(&tap.name, now).entered();
        let mut station = Station::new(config, seed, now)?;
        if observer.wants_keys() {
            station.export_keys();
        }
        let port = |(interface, medium)| Port::new(interface, medium, &station.config().mac);
        let mut ports: Vec<_> = station.interfaces().zip(media).map(port).collect();
        let time = ports[0].time();
        for port in ports[1..]
            .iter_mut()
            .filter(|it| it.medium.radio().is_some())
        {
            port.clock.set(port.medium.position(), time);
        }
        Ok(Self {
            station,
            ports,
            tap,
            observer,
            backlog: Backlog::default(),
            radius,
            bandwidth,
            one_way,
            started: now,
            now,
        })
    }

    /// Whether no radio is left.
    pub(super) fn has_failed(&self) -> bool {
        (self.ports.iter()).all(|it| it.health == Health::Failed || it.medium.has_failed())
    }

    pub(super) fn now(&self) -> Instant {
        self.now
    }

    pub(super) fn uptime(&self) -> Duration {
        self.now - self.started
    }

    /// Tells the station all that has been decoded, with its timers in between.
    pub(super) fn catch_up(&mut self) {
        if self.ports.len() > 1 {
            self.review_ports();
        }
        let working = self.ports.iter().filter(|it| it.works());
        let until = working.map(Port::time).min().unwrap_or_default();
        while let Some((known, index)) = self.next_event()
            && (known <= until || self.ports.len() == 1)
        {
            self.hear(index, known);
        }
        while self.step_frame_links(until) {}
        self.advance(until + self.one_way);
    }

    /// Goes on without the radios that have stopped, and keeps the clocks of the rest together.
    fn review_ports(&mut self) {
        let working = self.ports.iter().filter(|it| it.works());
        let latest = working.map(Port::time).max().unwrap_or_default();
        let (has_failed, mut pace) = (self.has_failed(), None);
        for port in self
            .ports
            .iter_mut()
            .filter(|it| it.medium.radio().is_some())
        {
            let (number, mhz) = (port.id.index() + 1, port.center_mhz);
            let name = format_args!("radio {number}, at {mhz} MHz,");
            if port.health != Health::Failed && port.medium.has_failed() && !has_failed {
                let cause = port
                    .medium
                    .stop()
                    .err()
                    .unwrap_or(crate::Error::RadioStopped);
                port.health = Health::Failed;
                let text = format!("{name} has failed, and the others go on: {cause}");
                self.observer.notice(&Notice::Warning(text));
            } else if port.review_health(latest) {
                self.observer.notice(&match port.works() {
                    true => Notice::Note(format!("{name} works again")),
                    false => Notice::Warning(format!("{name} is behind, and the others go on")),
                });
            }
            match pace {
                _ if !port.works() => {}
                None => pace = Some(port.time()),
                Some(time) => port.clock.steer(port.medium.position(), time),
            }
        }
    }

    /// The port with the earliest event, and when its PHY knew of that.
    fn next_event(&mut self) -> Option<(Instant, usize)> {
        let header = self.station.config().mac.phy_timing().header_duration();
        let ports = self.ports.iter_mut().enumerate();
        (ports.filter_map(|(index, port)| Some((port.next_event(header)?, index)))).min()
    }

    /// Hands the station packets from the TAP device.
    pub(super) fn send_packets(&mut self) -> Result<()> {
        for _ in 0..PACKETS_PER_TURN {
            while let Some(msdu) = self.backlog.pop(&self.station) {
                let is_refused = self.command(|station, now| station.send(now, msdu).is_err());
                self.tap.counters.dropped_in.add(is_refused.into());
            }
            let Some(msdu) = self.tap.poll()? else {
                return Ok(());
            };
            let is_refused = !self.backlog.push(&self.station, msdu);
            self.tap.counters.dropped_in.add(is_refused.into());
        }
        std::thread::current().unpark();
        Ok(())
    }

    /// Hands the station what its RADIUS server has said.
    pub(super) fn hear_server(&mut self) {
        while let Some(radius) = &mut self.radius
            && let Some((request, answer)) = radius.poll(&mut self.observer)
        {
            self.command(|station, now| station.answer_eap(now, &request, answer));
        }
    }

    /// Has the station do something now.
    pub(super) fn command<T>(&mut self, act: impl FnOnce(&mut Station, Instant) -> T) -> T {
        self.call(None, act)
    }

    /// Calls the station within its span of the log, and does what it then asks for. Its first
    /// frame `answers` one that the radio handed over at that time.
    fn call<T>(
        &mut self,
        answers: Option<std::time::Instant>,
        act: impl FnOnce(&mut Station, Instant) -> T,
    ) -> T {
        let _span = station_span(&self.tap.name, self.now).entered();
        let result = act(&mut self.station, self.now);
        self.serve(answers);
        result
    }

    /// Parks this thread until something is due, and until `latest` at most.
    pub(super) fn wait(&mut self, latest: Instant) {
        let due = self.next_due().min(latest) - self.one_way;
        let due = self.next_event().map_or(due, |(known, _)| due.min(known));
        let working = self.ports.iter_mut().filter(|it| it.works());
        // Nothing is due until every radio has come so far. One that has needs no alarm.
        let waits = working.filter_map(|it| it.medium.set_alarm(it.clock.position(due)));
        if let Some(wait) = waits.min() {
            std::thread::park_timeout(wait.min(NAP));
        }
    }

    /// The port whose frame ends first, and when the station learns of that.
    fn next_end(&self) -> Option<(Instant, usize)> {
        let ports = self.ports.iter().enumerate();
        (ports.filter_map(|(index, it)| Some((it.sending.front()?.1 + self.one_way, index)))).min()
    }

    fn next_due(&self) -> Instant {
        let sent = self.next_end().map(|it| it.0);
        (sent.into_iter().chain(self.station.poll_timeout())).fold(Instant::MAX, Instant::min)
    }

    fn advance(&mut self, to: Instant) {
        let to = to.max(self.now);
        while let due = self.next_due()
            && due <= to
        {
            self.now = self.now.max(due);
            if let Some((_, index)) = self.next_end().filter(|it| it.0 <= self.now)
                && let Some((frame, end)) = self.ports[index].sending.pop_front()
            {
                if self.ports[index].works() {
                    self.sight(index, frame.at, frame.vector, &frame.psdu);
                }
                self.indicate(index, None, Indication::TxEnd { end });
            } else {
                self.command(Station::handle_timeout);
            }
        }
        self.now = to;
    }

    /// Takes a frame link's next frame or the station's next timer, if one is due by `until`. A
    /// timer may send a frame, whose ACK must come before the timer after it.
    fn step_frame_links(&mut self, until: Instant) -> bool {
        let (due, now) = (self.next_due(), self.now);
        let arrivals = (self.ports.iter_mut().enumerate()).filter_map(|(index, port)| {
            let at = port.medium.frame_link()?.next_arrival();
            Some((
                at.map_or(Instant::MAX, |at| port.clock.time(at).max(now)),
                index,
            ))
        });
        let Some((arrival, index)) = arrivals.min().filter(|it| it.0.min(due) <= until) else {
            return false;
        };
        if due <= arrival {
            self.advance(due);
        } else if let Some(psdu) = self.ports[index]
            .medium
            .frame_link()
            .and_then(|it| it.take())
        {
            let vector = RxVector::new(
                TxVector::new(Rate::Mbps6, self.bandwidth),
                FRAME_LINK_SNR_DB,
            );
            let received = Indication::Received(RxPpdu::new(arrival, arrival, vector, &psdu[..]));
            self.now = arrival;
            self.indicate(index, None, received);
            self.sight(index, arrival, vector.tx, &psdu);
        }
        true
    }

    fn hear(&mut self, index: usize, known: Instant) {
        let port = &mut self.ports[index];
        let Some((indication, read_at)) = port.event.take() else {
            return;
        };
        let psdu = std::mem::take(&mut port.psdu);
        let timed = indication.map(|position| port.clock.time(position), |()| &psdu[..]);
        self.advance(known + self.one_way);
        let answers = matches!(timed, Indication::Received(_)).then_some(read_at);
        self.indicate(index, answers, timed);
        if let Indication::Received(ppdu) = timed {
            self.sight(index, ppdu.start, ppdu.vector.tx, ppdu.psdu);
        }
        self.ports[index].psdu = psdu;
    }

    fn indicate(
        &mut self,
        index: usize,
        answers: Option<std::time::Instant>,
        event: Indication<Instant, &[u8]>,
    ) {
        let id = self.ports[index].id;
        self.call(answers, |station, now| {
            station.handle_indication_on(id, now, event)
        });
    }

    fn serve(&mut self, mut answers: Option<std::time::Instant>) {
        while let Some((id, output)) = self.station.poll_with_interface() {
            // Frames that the station asks for in a row go together, and wait for nothing else.
            if !matches!(output, Output::TxRequest(_)) {
                self.flush();
            }
            match output {
                Output::TxRequest(frame) => self.transmit(id, frame, answers.take()),
                Output::Tune(channel) => self.tune(id, channel),
                Output::Deliver(msdu) => self.tap.deliver(&msdu),
                Output::Key(key) => self.observer.key(&key),
                Output::Eap(request) => self.radius.iter_mut().for_each(|it| it.send(&request)),
                Output::Event(event) => {
                    log_event(|| &event);
                    let uptime = self.uptime();
                    self.observer.event(uptime, &event);
                }
                _ => {}
            }
        }
        self.flush();
    }

    fn flush(&mut self) {
        self.ports.iter_mut().for_each(|it| it.medium.flush());
    }

    fn tune(&mut self, id: InterfaceId, channel: Channel) {
        let port = &mut self.ports[id.index()];
        port.center_mhz = channel.center_mhz();
        if let Medium::Radio(pipeline) = &mut port.medium
            && port.health != Health::Failed
            && !pipeline.tune(f64::from(port.center_mhz) * 1e6)
        {
            let text = format!("the radio is too far behind to tune to channel {channel}");
            self.observer.notice(&Notice::Warning(text));
        }
    }

    /// The frames for a radio that has stopped are lost, so paths find a way around it.
    fn transmit(
        &mut self,
        id: InterfaceId,
        mut frame: TxRequest<Instant>,
        answers: Option<std::time::Instant>,
    ) {
        let port = &mut self.ports[id.index()];
        let on_air = port.timing.schedule(self.now, &frame);
        if port.works() {
            let at = port.clock.position(on_air.start);
            (port.medium).transmit(TxRequest::new(at, frame.vector, &frame.psdu[..]), answers);
        }
        frame.at = on_air.start;
        port.sending.push_back((frame, on_air.end));
    }

    fn sight(&mut self, index: usize, start: Instant, vector: TxVector, psdu: &[u8]) {
        let sighting = Sighting {
            start: samples_in(start - Instant::ZERO, self.bandwidth),
            vector,
            center_mhz: self.ports[index].center_mhz,
        };
        self.observer.frame(sighting, psdu);
    }
}
