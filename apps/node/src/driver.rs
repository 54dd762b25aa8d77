//! What passes between the station, the medium and the TAP device.
//!
//! The station lives half the host latency ahead of the samples that have been decoded, and sends
//! another half ahead of that, exactly as in the simulator. Its time is the radio's alone.

use std::collections::VecDeque;
use std::time::Duration;

use softmesh_mac::{Instant, PhyEvent, Reception, Transmission};
use softmesh_mesh::{Output, Station, StationConfig};
use softmesh_phy::{Bandwidth, Channel, Rate};
use softmesh_radio::{Event, Outgoing};

use crate::medium::Medium;
use crate::radio::{duration_of, samples_in};
use crate::radius::Radius;
use crate::tap::Tap;
use crate::{Notice, Observer, Result, Sighting};

/// The most packets that are taken from the TAP device before the radio is heard again.
const PACKETS_PER_TURN: usize = 32;
/// What the frames of a frame link seem to come with. It is enough for every rate.
const FRAME_LINK_SNR_DB: f32 = 40.0;

pub(super) struct Driver<O> {
    pub(super) station: Station,
    pub(super) medium: Medium,
    pub(super) tap: Tap,
    pub(super) observer: O,
    radius: Option<Radius>,
    bandwidth: Bandwidth,
    /// Half the host latency.
    lead: Duration,
    started: Instant,
    now: Instant,
    /// Frames that have yet to end, in order, each with its end.
    sending: VecDeque<(Transmission, Instant)>,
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
        let (bandwidth, lead) = (config.mac.bandwidth, config.mac.host_latency / 2);
        let now = Instant::ZERO + duration_of(origin, bandwidth) + lead;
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
            radius,
            bandwidth,
            lead,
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
        while let Medium::Radio(pipeline) = &mut self.medium
            && let Some(event) = pipeline.poll_event(&mut self.psdu)
        {
            self.hear(event);
        }
        while self.step_frame_link(self.time(position)) {}
        self.advance(self.time(position) + self.lead);
    }

    /// Hands the station packets from the TAP device.
    pub(super) fn send_packets(&mut self) -> Result<()> {
        for _ in 0..PACKETS_PER_TURN {
            let Some(msdu) = self.tap.poll()? else {
                return Ok(());
            };
            let is_refused = self.command(|station, now| station.send(now, msdu).is_err());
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
        let result = act(&mut self.station, self.now);
        self.serve(None);
        result
    }

    /// Parks this thread until something is due, and until `latest` at most.
    pub(super) fn wait(&mut self, latest: Instant) {
        let due = self.next_due().min(latest);
        let position = self.position(due - self.lead);
        self.medium.wait(position);
    }

    fn time(&self, position: u64) -> Instant {
        Instant::ZERO + duration_of(position, self.bandwidth)
    }

    fn position(&self, time: Instant) -> u64 {
        samples_in(time - Instant::ZERO, self.bandwidth)
    }

    fn next_due(&self) -> Instant {
        let sent = self.sending.front().map(|&(_, end)| end + self.lead);
        (sent.into_iter().chain(self.station.poll_timeout())).fold(Instant::MAX, Instant::min)
    }

    fn advance(&mut self, to: Instant) {
        let to = to.max(self.now);
        while let due = self.next_due()
            && due <= to
        {
            self.now = self.now.max(due);
            if (self.sending.front()).is_some_and(|&(_, end)| end + self.lead <= self.now)
                && let Some((frame, end)) = self.sending.pop_front()
            {
                let sighting = self.sighting(self.position(frame.at), frame.rate);
                self.observer.frame(sighting, &frame.psdu);
                self.station.handle_phy(self.now, PhyEvent::TxEnd { end });
            } else {
                self.station.handle_timeout(self.now);
            }
            self.serve(None);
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
            let reception = Reception {
                psdu: &psdu,
                rate: Rate::Mbps6,
                start: arrival,
                end: arrival,
                snr_db: FRAME_LINK_SNR_DB,
            };
            self.now = arrival;
            self.command(|station, now| station.handle_phy(now, PhyEvent::Received(reception)));
            let sighting = self.sighting(self.position(arrival), reception.rate);
            self.observer.frame(sighting, &psdu);
        }
        true
    }

    fn hear(&mut self, event: Event) {
        let psdu = std::mem::take(&mut self.psdu);
        let (mut answers, time) = (None, |position| self.time(position));
        let (known, sensed) = match event {
            Event::Busy { since } => (time(since), PhyEvent::Busy { since: time(since) }),
            Event::Idle { since } => (time(since), PhyEvent::Idle { since: time(since) }),
            Event::Lost { end, .. } => {
                // A frame that was given up may have announced a later end.
                let end = time(end.min(self.medium.position()));
                (end, PhyEvent::RxError { end })
            }
            Event::Header { start, end } => {
                let (start, end) = (time(start), time(end));
                let header = self.station.config().mac.phy_timing().header_duration();
                (start + header, PhyEvent::RxStart { start, end })
            }
            Event::Frame(heard) => {
                answers = Some(heard.read_at);
                let reception = Reception {
                    psdu: &psdu,
                    rate: heard.rate,
                    start: time(heard.start),
                    end: time(heard.end),
                    snr_db: heard.snr_db,
                };
                (reception.end, PhyEvent::Received(reception))
            }
        };
        self.advance(known + self.lead);
        self.station.handle_phy(self.now, sensed);
        self.serve(answers);
        if let Event::Frame(heard) = event {
            let sighting = self.sighting(heard.start, heard.rate);
            self.observer.frame(sighting, &psdu);
        }
        self.psdu = psdu;
    }

    /// Does all that the station asks for. Its first frame `answers` one that was read then.
    fn serve(&mut self, mut answers: Option<std::time::Instant>) {
        while let Some(output) = self.station.poll_output() {
            match output {
                Output::Transmit(frame) => self.transmit(frame, answers.take()),
                Output::Tune(channel) => self.tune(channel),
                Output::Deliver(msdu) => self.tap.deliver(&msdu),
                Output::Key(key) => self.observer.key(&key),
                Output::Eap(request) => self.radius.iter_mut().for_each(|it| it.send(&request)),
                Output::Event(event) => {
                    let uptime = self.uptime();
                    self.observer.event(uptime, &event);
                }
                _ => {}
            }
        }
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

    fn transmit(&mut self, mut frame: Transmission, answers: Option<std::time::Instant>) {
        let free = self.sending.back().map_or(Instant::ZERO, |&(_, end)| end);
        let at = self.position(frame.at.max(self.now + self.lead).max(free));
        let rate = frame.rate;
        (self.medium).transmit(Outgoing { at, rate, answers }, &frame.psdu);
        frame.at = self.time(at);
        let end = self.time(at + rate.ppdu_samples(frame.psdu.len()) as u64);
        self.sending.push_back((frame, end));
    }

    fn sighting(&self, start: u64, rate: Rate) -> Sighting {
        Sighting {
            start,
            rate,
            center_mhz: self.center_mhz,
        }
    }
}
