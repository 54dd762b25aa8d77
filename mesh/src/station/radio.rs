//! Where scanning and sleep want the radio, and what follows from each transmission.

use softmesh_mac::wire::{Frame, FrameControl, FrameKind, ManagementSubtype, fcs};
use softmesh_mac::{Instant, Radio, Transmission};

use super::Station;
use crate::Output;
use crate::channel::Scanner;
use crate::power::Sleep;

impl Station {
    pub(super) fn scan(&mut self) {
        let probe = self.probe_request();
        let reserved = self.mda.as_ref().and_then(|it| it.next_period(&self.cx));
        match &mut self.scanner {
            Some(scanner) if self.switcher.pending().is_some() => scanner.stay_home(&mut self.cx),
            Some(scanner) => scanner.handle_timeout(&mut self.cx, &probe, reserved),
            None => {}
        }
    }

    /// Keeps a sleeper whose peers retry nothing from sending into their service periods, and says
    /// whether frames that waited have gone to the MAC.
    pub(super) fn defer_to_service(&mut self) -> bool {
        let cx = &mut self.cx;
        if cx.config.mac.acknowledges() {
            return false;
        }
        let end = (self.sleep.as_ref()).map_or(Instant::ZERO, Sleep::served_until);
        cx.buffers
            .defer_until(&mut cx.mac, cx.now, end, cx.timeouts.service_period)
    }

    /// Sends the radio where scanning and sleep want it, and says whether it went anywhere.
    pub(super) fn steer_radio(&mut self) -> bool {
        if self.scanner.is_none() && self.sleep.is_none() {
            return false;
        }
        let cx = &mut self.cx;
        let may_doze = self.sleep.as_mut().is_some_and(|sleep| {
            let reserved = self.mda.as_ref().and_then(|it| it.next_period(cx));
            sleep.may_doze(cx, &self.peers, &self.clocks, reserved)
        });
        let wanted = match self.scanner.as_ref().and_then(Scanner::channel) {
            Some(channel) => Radio::Visiting(channel),
            None if may_doze => Radio::Dozing,
            None => Radio::Home,
        };
        let before = cx.mac.radio();
        cx.mac.set_radio(cx.now, wanted);
        self.sleep.take_if(|sleep| sleep.is_over(cx));
        cx.mac.radio() != before
    }

    pub(super) fn follow_transmission(&mut self, transmission: Transmission) {
        const BEACON: u8 =
            FrameControl::new(FrameKind::Management(ManagementSubtype::Beacon)).0 as u8;
        let (cx, Transmission { at, rate, psdu }) = (&mut self.cx, &transmission);
        let start = (cx.now + cx.config.mac.host_latency / 2).max(*at);
        let end = start + cx.config.mac.phy_timing().tx_time(*rate, psdu.len());
        self.quiet.occupy(start, end);
        if psdu.first() == Some(&BEACON) {
            cx.buffers.handle_beacon_sent(&mut cx.mac, cx.now);
        }
        if let Some(sleep) = &mut self.sleep
            && Frame::parse(&psdu[..psdu.len() - fcs::LEN]).is_ok_and(|it| opens_window(&it))
        {
            sleep.open_window(cx, end);
        }
        cx.outputs.push_back(Output::Transmit(transmission));
    }
}

fn opens_window(frame: &Frame<'_>) -> bool {
    match frame {
        Frame::Management { header, .. } => {
            header.kind() == FrameKind::Management(ManagementSubtype::Beacon)
        }
        Frame::Data { header, .. } => header.receiver.is_group(),
        Frame::Control(_) => false,
    }
}
