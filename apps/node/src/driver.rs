//! What passes between the station, the medium and the TAP device.
//!
//! The station's time is the position of the last decoded sample plus half the host latency, and its
//! frames start another half later at the earliest. [`DriverTiming`] has these rules, for the
//! simulator too. No other clock is read.

use std::collections::VecDeque;
use std::time::Duration;

use softmesh_mac::{DriverTiming, Instant};
use softmesh_mesh::{Output, Station, StationConfig};
use softmesh_phy::{Bandwidth, Channel, Indication, Rate, RxPpdu, RxVector, TxRequest, TxVector};
use softmesh_settings::logs::{log_event, station_span};

use crate::backlog::Backlog;
use crate::medium::Medium;
use crate::radio::{duration_of, samples_in};
use crate::radius::Radius;
use crate::tap::Tap;
use crate::{Notice, Observer, Result, Sighting};

/// The most packets that are taken from the TAP device before the radio is heard again.
const PACKETS_PER_TURN: usize = 32;
/// The SNR reported for frames from a frame link. It is enough for every rate.
const FRAME_LINK_SNR_DB: f32 = 40.0;

pub(super) struct Driver<O> {
    pub(super) station: Station,
    pub(super) medium: Medium,
    pub(super) tap: Tap,
    pub(super) observer: O,
    backlog: Backlog,
    radius: Option<Radius>,
    bandwidth: Bandwidth,
    timing: DriverTiming,
    started: Instant,
    now: Instant,
    /// Frames that have yet to end, in order, each with its end.
    sending: VecDeque<(TxRequest<Instant>, Instant)>,
    /// What the radio is tuned to.
    center_mhz: u32,
    psdu: Vec<u8>,
}

impl<O: Observer> Driver<O> {
    pub(super) fn new(
        config: StationConfig,
        seed: softmesh_mac::Secret<32>,
        origin: u64,
        medium: Medium,
        tap: Tap,
        observer: O,
        radius: Option<Radius>,
    ) -> Result<Self> {
        let (bandwidth, timing) = (config.mac.bandwidth, DriverTiming::new(&config.mac));
        let now = timing.reported_at(Instant::ZERO + duration_of(origin, bandwidth));
        let _span = station_span(&tap.name, now).entered();
        let mut station = Station::new(config, seed, now)?;
        if observer.wants_keys() {
            station.export_keys();
        }
        Ok(Self {
            center_mhz: station.channel().center_mhz(),
            station,
            medium,
            tap,
            observer,
            backlog: Backlog::default(),
            radius,
            bandwidth,
            timing,
            started: now,
            now,
            sending: VecDeque::new(),
            psdu: Vec::new(),
        })
    }

    pub(super) fn now(&self) -> Instant {
        self.now
    }

    pub(super) fn uptime(&self) -> Duration {
        self.now - self.started
    }

    /// Tells the station all that has been decoded, with its timers in between.
    pub(super) fn catch_up(&mut self) {
        let position = self.medium.position();
        let mut buffer = std::mem::take(&mut self.psdu);
        while let Medium::Radio(pipeline) = &mut self.medium
            && let Some((indication, read_at)) = pipeline.poll(&mut buffer)
        {
            self.hear(indication, read_at);
        }
        self.psdu = buffer;
        while self.step_frame_link(self.time(position)) {}
        self.advance(self.timing.reported_at(self.time(position)));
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
        let due = self.next_due().min(latest);
        let position = self.position(due - self.timing.one_way());
        self.medium.wait(position);
    }

    fn time(&self, position: u64) -> Instant {
        Instant::ZERO + duration_of(position, self.bandwidth)
    }

    fn position(&self, time: Instant) -> u64 {
        samples_in(time - Instant::ZERO, self.bandwidth)
    }

    fn next_due(&self) -> Instant {
        let sent = self
            .sending
            .front()
            .map(|&(_, end)| self.timing.reported_at(end));
        (sent.into_iter().chain(self.station.poll_timeout())).fold(Instant::MAX, Instant::min)
    }

    fn advance(&mut self, to: Instant) {
        let to = to.max(self.now);
        while let due = self.next_due()
            && due <= to
        {
            self.now = self.now.max(due);
            if (self.sending.front())
                .is_some_and(|&(_, end)| self.timing.reported_at(end) <= self.now)
                && let Some((frame, end)) = self.sending.pop_front()
            {
                let sighting = self.sighting(self.position(frame.at), frame.vector);
                self.observer.frame(sighting, &frame.psdu);
                self.command(|station, now| {
                    station.handle_indication(now, Indication::TxEnd { end })
                });
            } else {
                self.command(Station::handle_timeout);
            }
        }
        self.now = to;
    }

    /// Takes a frame link's next frame or the station's next timer, if one is due by `until`. A
    /// timer may send a frame, whose ACK must come before the timer after it.
    fn step_frame_link(&mut self, until: Instant) -> bool {
        let (due, bandwidth) = (self.next_due(), self.bandwidth);
        let Medium::FrameLink(link) = &mut self.medium else {
            return false;
        };
        let arrival = (link.next_arrival()).map_or(Instant::MAX, |at| {
            (Instant::ZERO + duration_of(at, bandwidth)).max(self.now)
        });
        if due.min(arrival) > until {
            return false;
        } else if due <= arrival {
            self.advance(due);
        } else if let Some(psdu) = link.take() {
            let vector = RxVector::new(TxVector::new(Rate::Mbps6, bandwidth), FRAME_LINK_SNR_DB);
            let received = Indication::Received(RxPpdu::new(arrival, arrival, vector, &psdu[..]));
            self.now = arrival;
            self.command(|station, now| station.handle_indication(now, received));
            let sighting = self.sighting(self.position(arrival), vector.tx);
            self.observer.frame(sighting, &psdu);
        }
        true
    }

    fn hear(&mut self, mut indication: Indication<u64, &[u8]>, read_at: std::time::Instant) {
        if let Indication::RxError { end, .. } = &mut indication {
            // A frame that was given up may have announced a later end.
            *end = self.medium.position().min(*end);
        }
        let timed = indication.map(|position| self.time(position), |&psdu| psdu);
        let (known, answers) = match timed {
            Indication::Busy { since } | Indication::Idle { since } => (since, None),
            Indication::RxStart { start, .. } => {
                let header = self.station.config().mac.phy_timing().header_duration();
                (start + header, None)
            }
            Indication::Received(ppdu) => (ppdu.end, Some(read_at)),
            Indication::RxError { end, .. } => (end, None),
            _ => (Instant::ZERO, None),
        };
        self.advance(self.timing.reported_at(known));
        self.call(answers, |station, now| {
            station.handle_indication(now, timed)
        });
        if let Indication::Received(ppdu) = indication {
            let sighting = self.sighting(ppdu.start, ppdu.vector.tx);
            self.observer.frame(sighting, ppdu.psdu);
        }
    }

    fn serve(&mut self, mut answers: Option<std::time::Instant>) {
        while let Some(output) = self.station.poll() {
            // Frames that the station asks for in a row go together, and wait for nothing else.
            if !matches!(output, Output::TxRequest(_)) {
                self.medium.flush();
            }
            match output {
                Output::TxRequest(frame) => self.transmit(frame, answers.take()),
                Output::Tune(channel) => self.tune(channel),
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
        self.medium.flush();
    }

    fn tune(&mut self, channel: Channel) {
        self.center_mhz = channel.center_mhz();
        if let Medium::Radio(pipeline) = &mut self.medium
            && !pipeline.tune(f64::from(self.center_mhz) * 1e6)
        {
            let text = format!("the radio is too far behind to tune to channel {channel}");
            self.observer.notice(&Notice::Warning(text));
        }
    }

    fn transmit(&mut self, mut frame: TxRequest<Instant>, answers: Option<std::time::Instant>) {
        let on_air = self.timing.schedule(self.now, &frame);
        let request = TxRequest::new(self.position(on_air.start), frame.vector, &frame.psdu[..]);
        self.medium.transmit(request, answers);
        frame.at = on_air.start;
        self.sending.push_back((frame, on_air.end));
    }

    fn sighting(&self, start: u64, vector: TxVector) -> Sighting {
        Sighting {
            start,
            rate: vector.mcs.reference_rate(),
            center_mhz: self.center_mhz,
        }
    }
}
