//! The radio: what it notices, where scanning and sleep want it, and what it is told to do.

use softmesh_mac::wire::{Frame, FrameControl, FrameKind, ManagementSubtype, fcs};
use softmesh_mac::{Foresight, Instant, MacOutput, Radio, prefetch};
use softmesh_phy::{Indication, TxRequest};

use super::Interface;
use super::channel::Scanner;
use super::sleep::Sleep;
use crate::Output;
use crate::env::Env;

/// A station without a peer starts to scan after this many of its beacons.
const BEACONS_BEFORE_SCANNING: u8 = 20;

impl Interface {
    #[inline(always)]
    pub(crate) fn foresee(&self, foresight: Foresight) {
        self.mac().foresee(foresight);
        match foresight {
            Foresight::Carrier => {
                prefetch(&self.idle);
                std::hint::black_box(self.follows_mac());
            }
            Foresight::Slot {
                is_for_all: true, ..
            }
            | Foresight::Entry {
                is_for_all: true, ..
            } => {
                self.peers.foresee(foresight);
                self.clocks.foresee(foresight);
            }
            _ => {}
        }
    }

    #[inline(always)]
    pub(crate) fn handle_indication(&mut self, now: Instant, event: Indication<Instant, &[u8]>) {
        match event {
            Indication::Busy { since } => self.idle.handle_busy(since),
            Indication::Idle { since } => self.idle.handle_idle(since),
            _ => {}
        }
        self.egress.mac_mut().handle_indication(now, event);
    }

    /// Passes a command of the MAC on to the driver.
    pub(super) fn follow_radio(&mut self, env: &mut Env, output: MacOutput) {
        let command = match output {
            MacOutput::TxRequest(request) => {
                self.follow_transmission(env, &request);
                Output::TxRequest(request)
            }
            MacOutput::Tune(channel) => {
                self.idle.handle_idle(env.now());
                if let Some(scanner) = &mut self.scanner {
                    scanner.handle_tune(env, channel);
                }
                Output::Tune(channel)
            }
            // No frame could arrive while the radio is off.
            MacOutput::Doze => {
                self.idle.handle_busy(env.now());
                Output::Doze
            }
            MacOutput::Wake => {
                self.idle.handle_idle(env.now());
                Output::Wake
            }
            _ => return,
        };
        env.command_radio(command);
    }

    /// At each TBTT. A station that has long had no peer scans, since its mesh may have moved (11A.3.2).
    pub(super) fn review_scanning(&mut self, env: &mut Env) {
        if env.config().channel_unification {
            return;
        }
        if self.peers.len() > 0 {
            self.beacons_alone = 0;
            self.scanner.take_if(|it| it.channel().is_none());
        } else if self.beacons_alone < BEACONS_BEFORE_SCANNING {
            self.beacons_alone += 1;
        } else if self.scanner.is_none() {
            self.scanner = Some(Scanner::new(env));
        }
    }

    pub(super) fn scan(&mut self, env: &mut Env) {
        let probe = self.probe_request(env);
        let reserved = self
            .mda
            .as_ref()
            .and_then(|it| it.next_period(env, self.egress.mac()));
        let is_joining =
            !env.config().channel_unification && (self.peers.len() > 0 || self.peers.is_settling());
        match &mut self.scanner {
            Some(scanner) if self.switcher.is_busy() || is_joining => scanner.stay_home(env),
            Some(scanner) => scanner.handle_timeout(env, self.egress.mac_mut(), &probe, reserved),
            None => {}
        }
    }

    /// Keeps a sleeper whose peers retry nothing from sending into their service periods, and says
    /// whether frames that waited have gone to the MAC.
    pub(super) fn defer_to_service(&mut self, env: &Env) -> bool {
        if env.config().mac.acknowledges() {
            return false;
        }
        let end = (self.sleep.as_ref()).map_or(Instant::ZERO, Sleep::served_until);
        self.egress.defer_until(env, end)
    }

    /// Sends the radio where scanning and sleep want it, and says whether it went anywhere.
    pub(super) fn steer_radio(&mut self, env: &Env) -> bool {
        if self.scanner.is_none() && self.sleep.is_none() {
            return false;
        }
        let may_doze = self.sleep.as_mut().is_some_and(|sleep| {
            let reserved = self
                .mda
                .as_ref()
                .and_then(|it| it.next_period(env, self.egress.mac()));
            sleep.may_doze(env, &self.egress, &self.peers, &self.clocks, reserved)
        });
        let wanted = match self.scanner.as_ref().and_then(Scanner::channel) {
            Some(channel) => Radio::Visiting(channel),
            None if may_doze => Radio::Dozing,
            None => Radio::Home,
        };
        let before = self.mac().radio();
        self.egress.mac_mut().set_radio(env.now(), wanted);
        self.sleep.take_if(|sleep| sleep.is_over(env));
        self.mac().radio() != before
    }

    fn follow_transmission(&mut self, env: &Env, request: &TxRequest<Instant>) {
        const BEACON: u8 =
            FrameControl::new(FrameKind::Management(ManagementSubtype::Beacon)).0 as u8;
        let (mac, psdu) = (&env.config().mac, &request.psdu);
        let start = (env.now() + mac.host_latency / 2).max(request.at);
        let end = start + mac.phy_timing().airtime(request.vector, psdu.len());
        self.idle.occupy(start, end);
        if psdu.first() == Some(&BEACON) {
            self.egress.handle_beacon_sent(env.now());
        }
        if let Some(sleep) = &mut self.sleep
            && Frame::parse(&psdu[..psdu.len() - fcs::LEN]).is_ok_and(|it| opens_window(&it))
        {
            sleep.open_window(end);
        }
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
