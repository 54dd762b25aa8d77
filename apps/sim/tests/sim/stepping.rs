//! A simulation that its caller steps through.

use std::time::Duration;

use softmesh_mac::AccessCategory;
use softmesh_mesh::Msdu;
use softmesh_sim::{EventKind, Scenario, Simulation};

use crate::{Air, MEDIA};

const fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

fn chain(medium: &str, more: &str) -> Scenario {
    let text = format!(
        "medium = '{medium}'
         layout = {{ kind = 'line', count = 3, snr_db = 25 }}
         mesh = {{ clock_tolerance_ppm = 20 }}
         flow = [{{ from = 'n1', to = 'n3', start_s = 0.3 }}]
         {more}"
    );
    Scenario::parse("test", &text).unwrap()
}

#[test]
fn the_size_of_the_steps_changes_nothing() {
    for medium in MEDIA {
        let (scenario, mut air) = (chain(medium, "duration_s = 0.5"), Air::default());
        let whole = softmesh_sim::run(&scenario, &mut air).unwrap();

        let mut simulation = Simulation::new(&scenario).unwrap();
        let (mut frames, mut deliveries, mut boots) = (Vec::new(), 0, 0);
        for time in (0..1500).map(|step| Duration::from_micros(337 * step)) {
            while let Some(event) = simulation.next_event_before(time).unwrap() {
                assert_eq!(event.at, simulation.now());
                match event.kind {
                    EventKind::Transmitted(frame) => frames.push(frame),
                    EventKind::Delivered { flow: 0, .. } => deliveries += 1,
                    EventKind::Started => boots += 1,
                    _ => {}
                }
            }
            assert_eq!(simulation.now(), time.min(ms(500)));
        }
        assert_eq!(simulation.finish().unwrap(), whole);
        assert!(frames == air.0);
        assert_eq!((boots, deliveries, whole.flows[0].delivered), (3, 20, 20));
    }
}

#[test]
fn a_run_that_is_finished_early_reports_like_a_shorter_one() {
    for medium in MEDIA {
        let long = chain(medium, "duration_s = 100");
        let mut simulation = Simulation::new(&long).unwrap();
        simulation.run_until(ms(400)).unwrap();
        // Time does not go back.
        simulation.run_until(ms(100)).unwrap();
        let short = softmesh_sim::run(&chain(medium, "duration_s = 0.4"), &mut ());
        assert_eq!(simulation.finish().unwrap(), short.unwrap());

        let unrun = Simulation::new(&long).unwrap().finish().unwrap();
        assert!(unrun.nodes[0].awake_fraction.is_finite() && unrun.flows[0].goodput_mbps == 0.0);
    }
}

#[test]
fn steering_does_what_a_scenarios_events_do() {
    let scripted = chain(
        "frame",
        "duration_s = 4
         event = [{ at_s = 1.005, cut = ['n1', 'n2'] }, { at_s = 1.505, restore = ['n1', 'n2'] },
                  { at_s = 2.005, stop = 'n2' }, { at_s = 2.505, start = 'n2' }]",
    );
    let plain = chain("frame", "duration_s = 4");
    let mut simulation = Simulation::new(&plain).unwrap();
    simulation.run_until(ms(1005)).unwrap();
    simulation.cut(0, 1).unwrap();
    simulation.run_until(ms(1505)).unwrap();
    simulation.restore(0, 1).unwrap();
    simulation.run_until(ms(2005)).unwrap();
    simulation.stop(1).unwrap();
    assert!(simulation.station(1).is_none());
    assert_eq!(
        simulation.next_event().unwrap().unwrap().kind,
        EventKind::Stopped
    );
    simulation.run_until(ms(2505)).unwrap();
    simulation.start(1).unwrap();
    simulation.run_until(Duration::MAX).unwrap();
    assert_eq!(
        simulation.finish().unwrap(),
        softmesh_sim::run(&scripted, &mut ()).unwrap()
    );
}

#[test]
fn a_packet_of_the_callers_own_comes_out_as_an_event() {
    let scenario = chain("frame", "duration_s = 2");
    let addresses: Vec<_> = scenario.stations().map(|it| it.1.address).collect();
    let msdu = Msdu {
        destination: addresses[2],
        source: addresses[0],
        ether_type: 0x0800,
        priority: AccessCategory::BestEffort.priority(),
        payload: b"hello".to_vec(),
    };
    let mut simulation = Simulation::new(&scenario).unwrap();
    simulation.run_until(ms(1000)).unwrap();
    let sent = simulation.command(0, |station, now| station.send(now, msdu.clone()));
    assert!(matches!(sent, Ok(Some(Ok(())))));
    let packets: Vec<_> = std::iter::from_fn(|| simulation.next_event().unwrap())
        .filter(|event| matches!(event.kind, EventKind::Packet(_)))
        .map(|event| (event.node, event.kind))
        .collect();
    assert_eq!(packets, [(2, EventKind::Packet(msdu))]);
    let report = simulation.finish().unwrap();
    assert!(report.warnings.is_empty() && report.flows[0].corrupted == 0);
}
