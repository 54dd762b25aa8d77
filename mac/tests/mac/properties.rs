//! What holds for any settings, any traffic and any frames from the air.

use std::collections::{BTreeMap, BTreeSet};

use proptest::prelude::*;
use proptest::sample::select;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use softmesh_mac::wire::fcs;
use softmesh_mac::{
    Access, AccessCategory, MacConfig, MacExtensions, RateSelection, Timing, TxOutcome,
};
use softmesh_phy::{Bandwidth, Channel, Rate};
use softmesh_testkit::cases;

use crate::air::{Air, address, config, data, ms, number, received, us};
use crate::keys::secure;

const STATIONS: usize = 3;

prop_compose! {
    fn configs()(
        (timing, latency_us) in select(&[
            (Timing::Standard, 0), (Timing::Standard, 300), (Timing::NoAck, 2000),
            (Timing::Stretched, 40), (Timing::Stretched, 1000), (Timing::Stretched, 40_000),
        ][..]),
        access in select(&[Access::Edca, Access::Dcf][..]),
        rate in select(&[RateSelection::Auto, RateSelection::Fixed(Rate::Mbps18)][..]),
        channel in select(&[1, 36][..]),
        bandwidth in select(&[Bandwidth::Mhz20, Bandwidth::Mhz5][..]),
        block_ack: bool,
        rts_threshold in 0..3000usize,
        fragmentation_threshold in 256..3000usize,
        retry_limits in (select(&[1, 2, 4, 7, 7, 7u8][..]), 1..5u8),
        lifetime_ms in proptest::option::weighted(0.2, 5..500u64),
    ) -> MacConfig {
        config(|it| {
            (it.timing, it.host_latency, it.access, it.rate) = (timing, us(latency_us), access, rate);
            (it.channel, it.bandwidth) = (Channel::new(channel).unwrap(), bandwidth);
            (it.rts_threshold, it.fragmentation_threshold) = (rts_threshold, fragmentation_threshold);
            (it.short_retry_limit, it.long_retry_limit) = retry_limits;
            (it.block_ack, it.frame_lifetime) = (Some(block_ack), lifetime_ms.map(ms));
        })
    }
}

/// Three stations with random losses, and a way to give them random traffic.
struct Trial {
    air: Air,
    random: Xoshiro256PlusPlus,
    /// The length of each frame offered, by its number.
    lengths: Vec<usize>,
}

impl Trial {
    fn new(config: MacConfig, seed: u64, loss: f64) -> Self {
        let mut air = Air::new(STATIONS, config, seed);
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut noise = Xoshiro256PlusPlus::from_rng(&mut random);
        air.loses = Box::new(move |_| noise.random_bool(loss));
        if random.random_bool(0.3) {
            air.medium.cut(0, 2);
        }
        let mut extensions = MacExtensions::default();
        (extensions.fair_queueing, extensions.adaptive_rts) = random.random();
        (extensions.extra_retries, extensions.pacing) = random.random();
        air.stations
            .iter_mut()
            .for_each(|it| it.mac.set_extensions(extensions));
        let lengths = Vec::new();
        Self {
            air,
            random,
            lengths,
        }
    }

    fn offer_and_run(&mut self) {
        let from = self.random.random_range(0..STATIONS);
        let to = (from + self.random.random_range(1..STATIONS)) % STATIONS;
        let category = AccessCategory::ALL[self.random.random_range(0..4)];
        for _ in 0..self.random.random_range(1..40) {
            let len = self.random.random_range(4..2000);
            let frame = data(from, to, category, self.lengths.len() as u32, len);
            if self.air.stations[from]
                .mac
                .enqueue(self.air.now, frame)
                .is_ok()
            {
                self.lengths.push(len);
            }
        }
        if self.random.random_bool(0.2) {
            let (now, peer) = (self.air.now, address(to));
            let until = now + us(self.random.random_range(0..60_000));
            assert!((self.air.stations[from].mac).pause(now, peer, peer, category, until));
        }
        self.air.run(us(self.random.random_range(0..30_000)));
    }

    /// Runs until nothing is left to do, and gives the numbers of the frames with a status.
    fn settle(&mut self) -> Vec<u32> {
        self.air.run(ms(3_600_000));
        let statuses = self.air.stations.iter().flat_map(|it| &it.statuses);
        statuses.map(|status| number(&status.frame)).collect()
    }
}

proptest! {
    #![proptest_config(cases(300))]

    #[test]
    fn frames_arrive_intact_in_order_and_once(config in configs(), seed: u64, loss in 0.0..0.4, is_secured in proptest::bool::weighted(0.3)) {
        let may_outlive_reordering = config.frame_lifetime.is_some();
        let mut trial = Trial::new(config, seed, loss);
        for round in 0..20 {
            // The keys change in mid-traffic.
            if is_secured && round % 10 == 0 {
                secure(&mut trial.air, round);
            }
            trial.offer_and_run();
        }
        let mut finished = trial.settle();
        finished.sort_unstable();
        prop_assert_eq!(finished, Vec::from_iter(0..trial.lengths.len() as u32));

        let mut delivered = BTreeSet::new();
        for station in &trial.air.stations {
            prop_assert_eq!(station.mac.poll_timeout(), None);
            let counters = station.mac.counters();
            prop_assert_eq!((counters.replays, counters.unprotected_drops), (0, 0));
            let mut last = BTreeMap::new();
            for frame in &station.received {
                let (number, header) = (number(frame), frame.header);
                let sent = data(0, 0, Default::default(), number, trial.lengths[number as usize]);
                prop_assert_eq!(&frame.body, &sent.body);
                let previous = last.insert((header.transmitter, header.priority().get()), number);
                prop_assert!(previous < Some(number), "{number} came after {previous:?}");
                delivered.insert(number);
            }
        }
        for status in trial.air.stations.iter().flat_map(|it| &it.statuses) {
            if status.outcome == TxOutcome::Acknowledged && !may_outlive_reordering {
                prop_assert!(delivered.contains(&number(&status.frame)));
            }
        }
    }

    #[test]
    fn every_frame_is_accounted_for_amid_mangled_frames_and_forgotten_peers(
        config in configs(),
        seed: u64,
    ) {
        let mut trial = Trial::new(config, seed, 0.1);
        let mut finished = Vec::new();
        for _ in 0..20 {
            trial.offer_and_run();
            let Trial { air, random, .. } = &mut trial;
            let mac = &mut air.stations[random.random_range(0..STATIONS)].mac;
            if random.random_bool(0.2) {
                let peer = address(random.random_range(0..STATIONS));
                finished.extend(mac.reclaim(air.now, peer).iter().map(number));
                mac.forget(air.now, peer);
                mac.add_peer(peer);
            }
            for _ in 0..air.log.len().min(30) {
                let sent = &air.log[random.random_range(0..air.log.len())];
                let mut psdu = sent.psdu[..sent.psdu.len() - fcs::LEN].to_vec();
                for _ in 0..random.random_range(0..3) {
                    let index = random.random_range(0..psdu.len().min(36));
                    psdu[index] ^= 1 << random.random_range(0..8);
                }
                psdu.truncate(random.random_range(0..4 * psdu.len()));
                fcs::append(&mut psdu);
                let snr_db = f32::from_bits(random.random());
                let on_air = air.now - us(30)..air.now;
                mac.handle_indication(air.now, received(&psdu, on_air, sent.rate(), snr_db));
            }
        }
        finished.extend(trial.settle());
        finished.sort_unstable();
        prop_assert_eq!(finished, Vec::from_iter(0..trial.lengths.len() as u32));
    }
}

#[test]
fn made_up_senders_displace_each_other_but_no_peer() {
    let mut air = Air::new(2, config(|_| {}), 1);
    air.send_all(0..1, 100);
    air.run(ms(1));
    let mac = &mut air.stations[1].mac;
    for stranger in 2..2002 {
        let psdu = data(stranger, 5000, Default::default(), 0, 10).to_psdu();
        let (start, end) = (air.now, air.now + us(stranger as u64));
        mac.handle_indication(end, received(&psdu, start..end, Rate::Mbps6, 10.0));
    }
    assert_eq!(
        (2..2002)
            .filter(|it| mac.link(address(*it)).is_some())
            .count(),
        256
    );
    assert_eq!(mac.counters().neighbor_evictions, 2000 - 256);
    assert!(mac.link(address(0)).is_some());
}
