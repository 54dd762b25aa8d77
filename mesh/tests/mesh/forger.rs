//! A stranger that sends under the addresses of members: replays, altered copies and frames of its own.
//!
//! It reserves no time with them, since that would be jamming.

use std::time::Duration;

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use softmesh_mac::wire::{
    ControlFrame, ControlKind, FrameControl, Header, ManagementSubtype, SequenceNumber,
    ServiceBits, fcs,
};
use softmesh_mac::{AccessCategory, MacAddress, Timing};
use softmesh_mesh::msa::{Credential, Distributor, MsaConfig, Psk};
use softmesh_mesh::sae::SaeConfig;
use softmesh_mesh::{Demand, PowerMode, Security, StationConfig};
use softmesh_phy::Channel;

use crate::air::{Air, address};

const NODES: usize = 3;
const PACKETS: u32 = 400;

type Adjust = fn(usize, &mut StationConfig);

fn mesh(seed: u64, is_msa: bool, secret: u8, adjust: Adjust) -> Air {
    let mut air = Air::new(seed, NODES, |node, config| {
        let psk = Psk::new([secret; 32]);
        let mut msa = MsaConfig::new(Credential::Psk(psk.clone()));
        if node == 0 {
            msa.distributor.insert(Distributor::default()).shared_psk = Some(psk);
        }
        config.security = match is_msa {
            true => Security::Msa(msa),
            false => Security::Sae(SaeConfig::new(format!("password {secret}"))),
        };
        adjust(node, config);
    });
    (1..NODES).for_each(|node| air.link(node - 1, node, 0.0));
    air.run_ms(3000);
    if air.nodes[0].station.config().mda {
        let demand = Demand {
            destination: address(2),
            category: AccessCategory::BestEffort,
            bytes: 100,
            packets_per_s: 100.0,
        };
        air.nodes[0].station.reserve(air.now, demand).unwrap();
    }
    air.flow(0, address(2), 0..10, 200);
    air.run_ms(500);
    air
}

/// A frame without its FCS, which claims to be from `from`.
fn make_up(rng: &mut impl Rng, from: MacAddress, to: MacAddress) -> Vec<u8> {
    use ManagementSubtype::{Action, Authentication, Deauthentication, ProbeRequest};
    let body: Vec<u8> = (0..rng.random_range(0..40))
        .map(|_| rng.random_range(0..16))
        .collect();
    let mut psdu = match rng.random_range(0..4) {
        0 => {
            let (ends, asks) = rng.random();
            let mut header = Header::mesh_null(to, from, ServiceBits { ends, asks });
            header.control = (header.control).with(FrameControl::POWER_MANAGEMENT, rng.random());
            header.to_psdu(&[])
        }
        1 => {
            let kind = ControlKind::BlockAckRequest {
                transmitter: from,
                tid: 0,
                start: SequenceNumber::new(rng.random()),
            };
            ControlFrame {
                duration_us: 0,
                receiver: to,
                kind,
            }
            .to_psdu()
        }
        2 => Header::mesh_data(to, from, to, from, Default::default()).to_psdu(&body),
        _ => {
            let subtypes = [Action, Authentication, Deauthentication, ProbeRequest];
            Header::management(*subtypes.choose(rng).unwrap(), to, from).to_psdu(&body)
        }
    };
    psdu.truncate(psdu.len() - fcs::LEN);
    psdu
}

fn assert_withstands(is_msa: bool, adjust: Adjust) {
    // The forger runs a mesh of its own under the same addresses, which changes its channel.
    let mut its_own = mesh(7, is_msa, 2, adjust);
    let switcher = &mut its_own.nodes[1].station;
    (switcher.switch_channel(its_own.now, Channel::new(44).unwrap())).unwrap();
    its_own.collect(1);
    its_own.run_ms(300);

    let mut air = mesh(1, is_msa, 1, adjust);
    let state = |air: &Air| -> Vec<_> {
        let of = |station: &softmesh_mesh::Station| {
            let counters = station.counters();
            let changes = (counters.peerings_lost, counters.reservations_made);
            (station.channel(), changes, station.reservations().count())
        };
        air.nodes.iter().map(|it| of(&it.station)).collect()
    };
    let before = state(&air);
    air.nodes[2].delivered.clear();
    let rng = &mut Xoshiro256PlusPlus::seed_from_u64(1);
    for number in 0..PACKETS {
        air.send(0, Air::msdu(0, address(2), number)).unwrap();
        for _ in 0..10 {
            let log = if rng.random() { &air.log } else { &its_own.log };
            let recorded = log.choose(rng).unwrap();
            let from = recorded.from;
            let to = if from == 1 {
                2 * rng.random_range(0..2)
            } else {
                1
            };
            let mut frame = recorded.psdu[..recorded.psdu.len() - fcs::LEN].to_vec();
            match rng.random_range(0..3) {
                0 => {}
                1 => {
                    // The header holds most of what no MIC covers.
                    let len = frame.len().min(if rng.random() { 32 } else { usize::MAX });
                    frame[rng.random_range(0..len)] ^= 1 << rng.random_range(0..8);
                }
                _ => frame = make_up(rng, address(from), address(to)),
            }
            frame[2..4].fill(0);
            fcs::append(&mut frame);
            air.inject_psdu(to, &frame);
            air.run_ms(1);
        }
    }
    air.run_ms(1500);
    let mut received = air.received(2);
    let count = received.len();
    received.sort_unstable();
    received.dedup();
    assert!(
        count == received.len() && count as u32 >= PACKETS * 99 / 100,
        "{count} with MSA {is_msa}"
    );
    assert_eq!(state(&air), before, "MSA {is_msa}");
}

#[test]
fn a_forger_costs_a_flow_nothing_and_moves_no_channel_or_link() {
    for is_msa in [false, true] {
        assert_withstands(is_msa, |_, _| {});
    }
}

#[test]
fn nor_under_block_ack() {
    assert_withstands(false, |_, config| config.mac.block_ack = Some(true));
}

#[test]
fn nor_among_sleepers() {
    for is_msa in [false, true] {
        assert_withstands(is_msa, |node, config| {
            config.power = [PowerMode::Active, PowerMode::Light, PowerMode::Deep][node];
        });
    }
}

#[test]
fn nor_does_it_move_a_reservation() {
    assert_withstands(true, |_, config| config.mda = true);
}

#[test]
fn nor_under_a_schedule() {
    assert_withstands(false, |_, config| {
        config.mac.timing = Timing::Scheduled;
        config.mac.host_latency = Duration::from_millis(2);
    });
}
