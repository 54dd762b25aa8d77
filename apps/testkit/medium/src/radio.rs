//! What one half-duplex radio makes of the signals that reach it.

use std::rc::Rc;

use softmesh_mac::{DriverTiming, Instant, MacConfig};
use softmesh_phy::{Indication, PhyTiming, RxPpdu, RxVector};

use crate::Ppdu;

type Told = Vec<Indication<Instant>>;

pub(crate) struct Radio {
    pub(crate) phy: PhyTiming,
    pub(crate) timing: DriverTiming,
    /// Other nodes' signals that reach it now.
    carriers: usize,
    /// Its own PPDUs that are on the air now.
    sending: usize,
    /// The PPDU being received, and whether that is still intact.
    locked: Option<(Rc<Ppdu>, bool)>,
}

impl Radio {
    pub(crate) fn new(config: &MacConfig) -> Self {
        Self {
            phy: config.phy_timing(),
            timing: DriverTiming::continuous(config),
            carriers: 0,
            sending: 0,
            locked: None,
        }
    }

    pub(crate) fn start_sending(&mut self) {
        self.sending += 1;
        self.spoil();
    }

    pub(crate) fn stop_sending(&mut self) {
        self.sending -= 1;
    }

    /// The header of the first signal is read at once, whatever collides with it.
    pub(crate) fn carrier(&mut self, ppdu: &Rc<Ppdu>) -> Told {
        self.carriers += 1;
        self.spoil();
        if self.carriers > 1 {
            return Told::new();
        }
        let (start, end) = (ppdu.start, ppdu.end);
        let mut told = vec![Indication::Busy { since: start }];
        if self.sending == 0 {
            self.locked = Some((ppdu.clone(), true));
            told.push(Indication::RxStart { start, end });
        }
        told
    }

    /// `channel` gives the SNR, or `None` if the noise corrupts the PPDU.
    pub(crate) fn end(&mut self, ppdu: &Rc<Ppdu>, channel: impl FnOnce() -> Option<f32>) -> Told {
        let (start, end) = (ppdu.start, ppdu.end);
        let mut told = Told::new();
        if let Some((_, is_intact)) = self.locked.take_if(|(it, _)| Rc::ptr_eq(it, ppdu)) {
            if let Some(snr_db) = is_intact.then(channel).flatten() {
                let vector = RxVector::new(ppdu.vector, snr_db);
                let received = |psdu: &Vec<u8>| RxPpdu::new(start, end, vector, psdu.clone());
                told.extend(
                    ppdu.arriving()
                        .iter()
                        .map(received)
                        .map(Indication::Received),
                );
            }
            if told.is_empty() {
                told.push(Indication::RxError { end, cause: None });
            }
        }
        self.carriers -= 1;
        told.extend((self.carriers == 0).then_some(Indication::Idle { since: end }));
        told
    }

    fn spoil(&mut self) {
        if let Some((_, is_intact)) = &mut self.locked {
            *is_intact = false;
        }
    }
}
