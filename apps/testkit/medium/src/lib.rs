//! The medium on which tests and fuzz targets run a few MACs or stations.
//!
//! It is plainer than the simulator's, so that a test can say exactly what is lost: there is one
//! channel, and a frame arrives unless it overlaps another, its link loses it by chance, or the
//! test [replaces](Ppdu::arrive_as) it. The test owns the nodes. It gives what they send to
//! [`Medium::transmit`], and gives each [`Medium::step`] to its node.

mod ppdu;
mod radio;

use std::cell::OnceCell;
use std::collections::{BTreeMap, VecDeque};
use std::rc::Rc;

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use softmesh_mac::{Instant, MacConfig};
use softmesh_phy::{Indication, TxRequest};

pub use self::ppdu::Ppdu;
use self::radio::Radio;

/// More timeouts in a row than this, at one instant, mean that a node is stuck.
const MAX_TIMEOUTS: u32 = 1000;

/// Something for a node to handle.
pub struct Step {
    /// When.
    pub at: Instant,
    /// The node.
    pub node: usize,
    /// What its PHY noticed, or `None` if its timer is due.
    pub indication: Option<Indication<Instant>>,
}

/// A moment in a PPDU's passage at one node.
#[derive(Clone, Copy, PartialEq)]
enum Stage {
    TxStart,
    TxEnd,
    /// The end of a PPDU that the node sent before it rebooted.
    UnreportedTxEnd,
    Carrier,
    End,
}

/// The air between some numbered nodes, and their radios.
pub struct Medium {
    /// The SNR that frames are received with. It has no effect on which are lost.
    pub snr_db: f32,
    now: Instant,
    radios: Vec<Radio>,
    /// The chance that a frame is lost, for each (from, to) that can hear.
    links: BTreeMap<(usize, usize), f64>,
    /// By time, then in the order in which they were planned.
    stages: BTreeMap<(Instant, u64), (usize, Stage, Rc<Ppdu>)>,
    planned: u64,
    steps: VecDeque<Step>,
    timeouts: u32,
    random: Xoshiro256PlusPlus,
}

impl Medium {
    /// A radio for each of `configs`, with its host latency. None hears another yet.
    pub fn new<'a>(configs: impl IntoIterator<Item = &'a MacConfig>, seed: u64) -> Self {
        Self {
            snr_db: 30.0,
            now: Instant::ZERO,
            radios: configs.into_iter().map(Radio::new).collect(),
            links: BTreeMap::new(),
            stages: BTreeMap::new(),
            planned: 0,
            steps: VecDeque::new(),
            timeouts: 0,
            random: Xoshiro256PlusPlus::seed_from_u64(seed),
        }
    }

    /// Lets `a` and `b` hear each other, and lose each frame with the chance `loss`.
    pub fn link(&mut self, a: usize, b: usize, loss: f64) {
        self.links.extend([((a, b), loss), ((b, a), loss)]);
    }

    /// From now on `to` does not hear `from`.
    pub fn deafen(&mut self, from: usize, to: usize) {
        self.links.remove(&(from, to));
    }

    /// From now on neither hears the other.
    pub fn cut(&mut self, a: usize, b: usize) {
        self.deafen(a, b);
        self.deafen(b, a);
    }

    /// The node starts afresh. What it has handed over still goes out, but it is not told so.
    pub fn reboot(&mut self, node: usize) {
        for (at, stage, _) in self.stages.values_mut() {
            if (*at, *stage) == (node, Stage::TxEnd) {
                *stage = Stage::UnreportedTxEnd;
            }
        }
    }

    /// Puts on the air what node `from` requests now.
    pub fn transmit(&mut self, from: usize, request: TxRequest<Instant>) -> Rc<Ppdu> {
        let span = self.radios[from].timing.schedule(self.now, &request);
        let ppdu = Rc::new(Ppdu {
            from,
            start: span.start,
            end: span.end,
            vector: request.vector,
            psdu: request.psdu,
            replacements: OnceCell::new(),
        });
        let sensed = span.start + self.radios[from].phy.cca_time();
        let mut stages = vec![
            (span.start, from, Stage::TxStart),
            (span.end, from, Stage::TxEnd),
        ];
        for (&(_, to), _) in self.links.range((from, 0)..(from + 1, 0)) {
            stages.extend([(sensed, to, Stage::Carrier), (span.end, to, Stage::End)]);
        }
        for (known, node, stage) in stages {
            let at = self.radios[node].timing.reported_at(known);
            self.planned += 1;
            let key = (at, self.planned);
            self.stages.insert(key, (node, stage, ppdu.clone()));
        }
        ppdu
    }

    /// The next step up to `end`, given the nodes' `timers` in order. After `None`, it is `end`.
    pub fn step(
        &mut self,
        timers: impl IntoIterator<Item = Option<Instant>>,
        end: Instant,
    ) -> Option<Step> {
        let timers = timers.into_iter().map(|it| it.unwrap_or(Instant::MAX));
        let (timer, timed) = timers.zip(0..).min().expect("there are nodes");
        while self.steps.is_empty() {
            let stage = self.stages.keys().next().map_or(Instant::MAX, |key| key.0);
            let next = stage.min(timer);
            if next > self.now {
                (self.now, self.timeouts) = (next.min(end).max(self.now), 0);
            }
            if next > end {
                return None;
            } else if timer < stage {
                self.timeouts += 1;
                assert!(
                    self.timeouts < MAX_TIMEOUTS,
                    "time stands still for node {timed}"
                );
                self.tell(timed, None);
            } else if let Some((_, (node, stage, ppdu))) = self.stages.pop_first() {
                for indication in self.pass(node, stage, &ppdu) {
                    self.tell(node, Some(indication));
                }
            }
        }
        self.steps.pop_front()
    }

    fn tell(&mut self, node: usize, indication: Option<Indication<Instant>>) {
        let at = self.now;
        self.steps.push_back(Step {
            at,
            node,
            indication,
        });
    }

    fn pass(&mut self, node: usize, stage: Stage, ppdu: &Rc<Ppdu>) -> Vec<Indication<Instant>> {
        let radio = &mut self.radios[node];
        match stage {
            Stage::TxStart => {
                radio.start_sending();
                Vec::new()
            }
            Stage::TxEnd | Stage::UnreportedTxEnd => {
                radio.stop_sending();
                let ended = Indication::TxEnd { end: ppdu.end };
                Vec::from_iter((stage == Stage::TxEnd).then_some(ended))
            }
            Stage::Carrier => radio.carrier(ppdu),
            Stage::End => {
                // A link that was cut meanwhile loses the frame.
                let loss = self.links.get(&(ppdu.from, node)).map_or(1.0, |it| *it);
                radio.end(ppdu, || {
                    (!self.random.random_bool(loss)).then_some(self.snr_db)
                })
            }
        }
    }
}
