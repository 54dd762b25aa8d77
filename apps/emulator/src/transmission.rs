//! A radio's transmitter: when each packet goes out, if at all, and what the host is told.
//! For a USRP this follows the state machine of UHD's `new_tx_control.v`.

use std::collections::VecDeque;

use crate::front_end::Droop;
use crate::message::{Kind, MAX_PAYLOAD_LEN, Message};
use crate::timeline::Timeline;
use crate::{Hardware, RadioSetup};

/// With this many samples to send, or reports to make, the radio takes no more for now.
const MAX_HELD: usize = 1 << 20;
const MAX_REPORTS: usize = 1 << 12;
/// Later than any run lasts.
const MAX_POSITION: i64 = 1 << 56;

#[derive(Clone, Copy, PartialEq)]
enum Burst {
    None,
    Open {
        since: i64,
    },
    /// It came late or ran dry, and the rest of it is dropped.
    Dropped,
}

pub(crate) struct Transmission {
    hardware: Hardware,
    cut: i64,
    delay: i64,
    /// The amplitude, relative to that at the reference gain.
    pub(crate) gain: f32,
    pub(crate) droop: Option<Droop>,
    /// UHD's `underflow_policy` is `next_burst`, and not `next_packet`.
    pub(crate) drops_bursts: bool,
    pub(crate) spoils_next_burst: bool,
    burst: Burst,
    /// A packet was late, and its burst has not ended.
    has_lost_packet: bool,
    /// The end of what is to be sent.
    sends_until: i64,
    /// The reports that are to come, each with its time.
    reports: VecDeque<(i64, Kind)>,
    pub(crate) bursts: u64,
    pub(crate) late_packets: u64,
    pub(crate) partial_bursts: u64,
}

impl Transmission {
    pub(crate) fn new(hardware: Hardware, setup: &RadioSetup) -> Self {
        Self {
            hardware,
            cut: setup.cut_samples.into(),
            delay: setup.delay_samples.into(),
            gain: 1.0,
            droop: None,
            drops_bursts: false,
            spoils_next_burst: false,
            burst: Burst::None,
            has_lost_packet: false,
            sends_until: 0,
            reports: VecDeque::new(),
            bursts: 0,
            late_packets: 0,
            partial_bursts: 0,
        }
    }

    pub(crate) fn has_room(&self, sent: &Timeline) -> bool {
        sent.held() < MAX_HELD && self.reports.len() < MAX_REPORTS
    }

    /// Notices a burst that has run dry by `now`.
    pub(crate) fn advance(&mut self, now: i64) {
        if matches!(self.burst, Burst::Open { .. }) && self.sends_until < now {
            self.fail(now, Kind::Underflow);
        }
    }

    /// Takes a report whose time has come.
    pub(crate) fn poll_report(&mut self, now: i64) -> Option<(i64, Kind)> {
        self.reports.front().filter(|(time, _)| *time <= now)?;
        self.reports.pop_front()
    }

    /// Takes a packet that the host has written at `now`, and that is `latency` on its way.
    pub(crate) fn send(
        &mut self,
        packet: &Message<'_>,
        now: i64,
        latency: i64,
        sent: &mut Timeline,
    ) {
        let ends_burst = packet.kind == Kind::BurstEnd;
        if let Some(start) = self.schedule(packet.value, now, latency) {
            self.emit(start, packet.payload, sent);
            // A radio without a clock hands back each buffer.
            if (ends_burst || !self.hardware.has_clock()) && self.hardware.reports(Kind::Sent) {
                let time = self.sends_until - self.hardware.fifo_samples();
                self.reports.push_back((time, Kind::Sent));
            }
        }
        if ends_burst {
            if let Burst::Open { since } = self.burst {
                sent.cancel_from((self.sends_until - self.cut).max(since) + self.delay);
            }
            (self.burst, self.has_lost_packet) = (Burst::None, false);
        }
    }

    /// When the packet with this stamp starts, unless it is dropped.
    fn schedule(&mut self, stamp: i64, now: i64, latency: i64) -> Option<i64> {
        let stamp = (stamp >= 0).then_some(stamp.min(MAX_POSITION));
        // Within a burst a USRP does not look at the stamps.
        let follows = self.hardware.is_usrp() || stamp.is_none_or(|it| it == self.sends_until);
        match self.burst {
            Burst::Dropped => return None,
            Burst::Open { .. } if follows => return Some(self.sends_until),
            _ => {}
        }
        let earliest = (self.sends_until + self.hardware.least_gap()).max(now + latency);
        let start = stamp.unwrap_or(earliest);
        let is_spoilt = self.hardware.has_clock() && std::mem::take(&mut self.spoils_next_burst);
        if is_spoilt || start < earliest {
            self.late_packets += 1;
            self.has_lost_packet = true;
            self.fail(now, Kind::Late);
            return None;
        }
        self.bursts += 1;
        self.partial_bursts += u64::from(std::mem::take(&mut self.has_lost_packet));
        self.burst = Burst::Open { since: start };
        Some(start)
    }

    fn emit(&mut self, start: i64, bytes: &[u8], sent: &mut Timeline) {
        let is_hackrf = self.hardware == Hardware::HackRf;
        let len = if is_hackrf {
            MAX_PAYLOAD_LEN
        } else {
            bytes.len()
        };
        self.sends_until = start + (len / self.hardware.sample_bytes()) as i64;
        if bytes.is_empty()
            || !self.hardware.has_clock() && std::mem::take(&mut self.spoils_next_burst)
        {
            return;
        }
        let mut samples = self.hardware.convert(bytes, self.gain);
        self.droop.iter_mut().for_each(|it| it.apply(&mut samples));
        sent.add(start + self.delay, samples);
    }

    fn fail(&mut self, now: i64, fault: Kind) {
        if self.hardware.reports(fault) {
            self.reports.push_front((now, fault));
        }
        self.burst = match self.drops_bursts {
            true => Burst::Dropped,
            false => Burst::None,
        };
    }

    /// Cancels what has not left the antenna by `now`.
    pub(crate) fn stop(&mut self, now: i64, sent: &mut Timeline) {
        sent.cancel_from(now);
        self.reports.clear();
        (self.burst, self.sends_until) = (Burst::None, now);
        self.has_lost_packet = false;
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    const PACKET: i64 = 100;

    struct Rig(Transmission, Timeline);

    impl Rig {
        fn new(hardware: Hardware) -> Self {
            let setup = RadioSetup::new("a", hardware);
            Self(Transmission::new(hardware, &setup), Timeline::default())
        }

        /// Writes a burst with a stamp on every packet, as UHD does.
        fn burst(&mut self, start: i64, packets: i64, now: i64) {
            for index in 0..packets {
                let packet = Message {
                    kind: [Kind::BurstPart, Kind::BurstEnd][usize::from(index == packets - 1)],
                    value: start + index * PACKET,
                    payload: &[1; 4 * PACKET as usize],
                };
                self.0.send(&packet, now, 0, &mut self.1);
            }
        }

        /// The first sample on the air, and how many there are.
        fn on_air(&self) -> (Option<usize>, usize) {
            let mut samples = Vec::new();
            self.1.read(0, 20_000, &mut samples);
            let first = samples.iter().position(|it| it.re != 0.0);
            (first, samples.iter().filter(|it| it.re != 0.0).count())
        }

        fn reports(&mut self) -> Vec<Kind> {
            std::iter::from_fn(|| Some(self.0.poll_report(i64::MAX)?.1)).collect()
        }
    }

    #[test]
    fn a_b200_cuts_each_burst_and_needs_two_samples_before_the_next() {
        let mut rig = Rig::new(Hardware::B200);
        rig.0.cut = 32;
        rig.burst(1000, 3, 0);
        assert_eq!(rig.on_air(), (Some(1000), 300 - 32));
        rig.burst(1301, 1, 0);
        rig.burst(1302, 1, 0);
        assert_eq!(rig.reports(), [Kind::Late, Kind::Sent, Kind::Sent]);
    }

    #[test]
    fn the_rest_of_a_late_burst_is_sent_unless_the_policy_drops_it() {
        let mut rig = Rig::new(Hardware::N210);
        rig.burst(1000, 5, 1150);
        assert_eq!((rig.on_air(), rig.0.partial_bursts), ((Some(1200), 300), 1));
        assert_eq!(rig.reports(), [Kind::Late, Kind::Late, Kind::Sent]);

        let mut rig = Rig::new(Hardware::N210);
        rig.0.drops_bursts = true;
        rig.burst(1000, 5, 1150);
        assert_eq!((rig.on_air(), rig.reports()), ((None, 0), vec![Kind::Late]));
    }

    #[test]
    fn a_lime_reports_only_what_is_late_and_a_bladerf_nothing() {
        for (hardware, first, reports) in [
            (Hardware::Lime, 1180, &[Kind::Late][..]),
            (Hardware::BladeRf, 1100, &[]),
        ] {
            let mut rig = Rig::new(hardware);
            rig.burst(1000, 2, 1001);
            assert_eq!(rig.on_air(), (Some(first), 100));
            assert_eq!(rig.reports(), reports);
        }
    }

    proptest! {
        #![proptest_config(softmesh_testkit::cases(100))]
        #[test]
        fn each_packet_is_either_sent_or_reported(bursts in vec((0..10_000i64, 1..5i64, 0..500i64), 0..20)) {
            let (mut rig, mut now) = (Rig::new(Hardware::X310), 0);
            for &(start, packets, pause) in &bursts {
                now += pause;
                rig.0.advance(now);
                rig.burst(start, packets, now);
            }
            let late = rig.reports().iter().filter(|&&it| it == Kind::Late).count() as i64;
            let written: i64 = bursts.iter().map(|burst| burst.1).sum();
            prop_assert_eq!(rig.on_air().1 as i64, (written - late) * PACKET);
        }
    }
}
