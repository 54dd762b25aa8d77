//! Where the radio is: on the station's channel, on a visit to another, or dozing.

use std::time::Duration;

use softmesh_phy::Channel;

use super::Mac;
use crate::flow::FlowId;
use crate::wire::{Mpdu, PowerMode};
use crate::{Instant, MacConfig, MacOutput};

/// What the radio does. Queued frames and beacons wait while it is not at home.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Radio {
    /// It works on the station's channel.
    Home,
    /// It listens on another channel, where it sends only a probe and control responses.
    Visiting(Channel),
    /// It is off.
    Dozing,
}

#[derive(Debug)]
pub(super) struct Tuner {
    state: Radio,
    channel: Channel,
    /// What waits for the end of the exchange in progress.
    wanted: Option<Radio>,
    /// Events that come before this stem from before the latest change.
    stale_until: Instant,
    probe: Option<Mpdu>,
}

impl Tuner {
    pub(super) const fn new(channel: Channel) -> Self {
        Self {
            state: Radio::Home,
            channel,
            wanted: None,
            stale_until: Instant::ZERO,
            probe: None,
        }
    }

    /// Whether an event that is reported `now` must be ignored: the radio is off, or was elsewhere.
    pub(super) fn is_stale(&self, now: Instant) -> bool {
        now < self.stale_until
    }

    /// Whether queued frames may go out.
    pub(super) fn is_home(&self) -> bool {
        self.state == Radio::Home && self.wanted.is_none()
    }

    pub(super) fn may_probe(&self) -> bool {
        self.probe.is_some() && self.wanted.is_none() && matches!(self.state, Radio::Visiting(_))
    }
}

impl Mac {
    /// What the radio does now.
    pub fn radio(&self) -> Radio {
        self.tuner.state
    }

    /// Asks for another state of the radio. It follows as soon as no exchange is in progress.
    pub fn set_radio(&mut self, now: Instant, radio: Radio) {
        if self.tuner.wanted.unwrap_or(self.tuner.state) != radio {
            self.ask_for(now, radio);
        }
    }

    /// Makes `channel` the station's channel, and goes there.
    pub fn set_channel(&mut self, now: Instant, channel: Channel) {
        self.config.channel = channel;
        self.ask_for(now, Radio::Home);
    }

    /// Visits `channel` and sends the group addressed `probe` there, if one is given.
    pub fn visit(&mut self, now: Instant, channel: Channel, probe: Option<Mpdu>) {
        self.tuner.probe = probe;
        self.ask_for(now, Radio::Visiting(channel));
    }

    /// Sets the power mode that all frames state from now on.
    pub fn set_power_mode(&mut self, mode: PowerMode) {
        self.power_mode = mode;
    }

    /// Takes the medium to be reserved for `span`, from the earliest time that a frame could start.
    pub fn keep_silent(&mut self, now: Instant, span: Duration) {
        self.advance(now);
        self.contention.keep_silent(self.now, span);
    }

    /// Whether nothing is being received, sent or awaited, and nothing could be sent now.
    pub fn is_idle(&self) -> bool {
        let has_work = self
            .queues
            .iter()
            .any(|flow| flow.is_ready() || flow.deferred.is_none() && !flow.is_empty());
        !has_work
            && !self.receiving
            && !self.beaconing.is_waiting()
            && self.is_between_exchanges()
            && self.tdma.lanes.is_idle()
    }

    fn is_between_exchanges(&self) -> bool {
        self.exchange.is_none() && self.unfinished == 0
    }

    fn ask_for(&mut self, now: Instant, radio: Radio) {
        self.advance(now);
        self.tuner.wanted = Some(radio);
        self.update_backlog();
        self.follow_radio();
    }

    /// Carries out the change that waits, if it can be done now.
    #[inline]
    pub(super) fn follow_radio(&mut self) {
        if let Some(radio) = self.tuner.wanted.filter(|_| self.is_between_exchanges()) {
            self.change_radio(radio);
        }
    }

    fn change_radio(&mut self, radio: Radio) {
        let before = std::mem::replace(&mut self.tuner.state, radio);
        self.tuner.wanted = None;
        let channel = match radio {
            Radio::Home => self.config.channel,
            Radio::Visiting(channel) => channel,
            Radio::Dozing => self.tuner.channel,
        };
        let changes = [
            (before == Radio::Dozing && radio != before).then_some(MacOutput::Wake),
            (channel != self.tuner.channel).then_some(MacOutput::Tune(channel)),
            (radio == Radio::Dozing && radio != before).then_some(MacOutput::Doze),
        ];
        if changes.iter().any(Option::is_some) {
            tracing::debug!(?radio, channel = channel.number(), "radio changed");
            self.outputs.extend(changes.into_iter().flatten());
            // Nothing is known of the medium, and the other band has other intervals.
            let config = MacConfig {
                channel,
                ..self.config.clone()
            };
            self.intervals = config.intervals();
            self.contention
                .restart(&config, self.now + self.intervals.lead);
            self.receiving = false;
            self.tuner.channel = channel;
            self.tuner.stale_until = match radio {
                Radio::Dozing => Instant::MAX,
                _ => self.now + config.host_latency,
            };
        }
        self.update_backlog();
    }

    pub(super) fn send_probe(&mut self, at: Instant) {
        if let Some(mut probe) = self.tuner.probe.take() {
            probe.header.sequence = self.take_sequence(FlowId::Management);
            self.transmit(at, self.intervals.base_vector, probe.to_psdu());
        }
    }
}
