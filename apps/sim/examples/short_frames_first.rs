//! Plugs in a queue discipline that lets short frames overtake, and shows a ping's delay beside a
//! bulk flow.
//!
//! `cargo run -p softmesh-sim --example short_frames_first`

use std::collections::VecDeque;
use std::error::Error;

use softmesh_mac::queue::{Packet, QueueDiscipline, QueueDisciplineFactory, Turn};
use softmesh_sim::Scenario;

/// One queue, in which a short frame goes ahead of all long ones.
#[derive(Debug)]
struct ShortFirst {
    longest_short: usize,
    packets: VecDeque<Packet>,
}

impl ShortFirst {
    fn is_short(&self, packet: &Packet) -> bool {
        packet.frame().body.len() <= self.longest_short
    }
}

impl QueueDiscipline for ShortFirst {
    fn enqueue(&mut self, packet: Packet) {
        let place = match self.is_short(&packet) {
            true => self.packets.partition_point(|it| self.is_short(it)),
            false => self.packets.len(),
        };
        self.packets.insert(place, packet);
    }

    fn dequeue(&mut self, turn: &Turn<'_>, _dropped: &mut Vec<Packet>) -> Option<Packet> {
        let first = self.packets.iter().position(|it| turn.allows(it))?;
        self.packets.remove(first)
    }

    /// In a full queue, a short frame takes the place of the last long one.
    fn evict(&mut self, arriving: &Packet) -> Option<Packet> {
        let yields = self.is_short(arriving) && !self.is_short(self.packets.back()?);
        yields.then(|| self.packets.pop_back())?
    }

    fn remove(&mut self, is_meant: &dyn Fn(&Packet) -> bool) -> Vec<Packet> {
        let (removed, kept): (Vec<_>, Vec<_>) = self.packets.drain(..).partition(is_meant);
        self.packets = kept.into();
        removed
    }

    fn packets(&self) -> Box<dyn Iterator<Item = &Packet> + '_> {
        Box::new(self.packets.iter())
    }

    fn len(&self) -> usize {
        self.packets.len()
    }
}

/// The factory carries the parameter to each queue.
fn short_first(longest_short: usize) -> QueueDisciplineFactory {
    QueueDisciplineFactory::new("short-first", move |_queue| ShortFirst {
        longest_short,
        packets: VecDeque::new(),
    })
}

/// A ping beside more than the link can carry.
const OVERLOAD: &str = r#"
    duration_s = 4
    mesh = { rate = 6 }
    layout = { kind = "line", count = 2, snr_db = 25 }
    flow = [
        { from = "n1", to = "n2", bytes = 64, packets_per_s = 20 },
        { from = "n1", to = "n2", bytes = 1500, packets_per_s = 900 },
    ]"#;

/// The share of the pings that arrive, and their median delay in milliseconds.
fn pings(factory: QueueDisciplineFactory) -> Result<(f64, f64), Box<dyn Error>> {
    let mut scenario = Scenario::parse("overload", OVERLOAD)?;
    scenario.configure(|_, station| station.mac.queue_discipline = factory.clone());
    let ping = &softmesh_sim::run(&scenario, &mut ())?.flows[0];
    Ok((
        ping.delivered as f64 / ping.sent as f64,
        ping.latency_ms.p50.ok_or("no ping arrived")?,
    ))
}

fn main() -> Result<(), Box<dyn Error>> {
    for factory in [QueueDisciplineFactory::fifo(), short_first(200)] {
        let name = factory.name();
        let (share, delay_ms) = pings(factory)?;
        println!("{name:11} {:3.0} % in {delay_ms:5.1} ms", 100.0 * share);
    }
    Ok(())
}

#[test]
fn pings_overtake_if_the_parameter_makes_them_short() {
    let (share, delay_ms) = pings(short_first(200)).unwrap();
    assert!(share == 1.0 && delay_ms < 5.0, "{share} in {delay_ms} ms");
    let fifo = pings(QueueDisciplineFactory::fifo()).unwrap();
    assert!(fifo.1 > 100.0, "{fifo:?}");
    assert_eq!(pings(short_first(0)).unwrap(), fifo);
}
