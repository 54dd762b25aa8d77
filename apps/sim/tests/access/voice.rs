//! A voice flow beside bulk traffic.

use softmesh_sim::FlowReport;

use crate::Setup;

/// A call from n2 to n1, while these pairs saturate the medium.
fn call(mesh: &str, bulk: &[(usize, usize)], seed: u64) -> FlowReport {
    let keys = "category = 'vo'\nbytes = 200\npackets_per_s = 100\nstart_s = 1\nstop_s = 5.9";
    let setup = Setup::clique(5, 6.0, mesh)
        .with("seed", seed)
        .flow(2, 1, keys);
    let add = |setup: Setup, &(from, to): &_| setup.saturate(from, to, 1500, 0.8);
    let report = bulk.iter().fold(setup, add).run();
    assert!(report.flows[1..].iter().all(|flow| flow.goodput_mbps > 1.0));
    report.flows[0].clone()
}

#[test]
fn voice_is_hardly_lost_or_delayed() {
    for mesh in ["rate = 54", "rate = 12", "block_ack = true"] {
        for (bulk, seed) in [(2, 1), (1, 2), (3, 1), (3, 4)].into_iter().zip(1..) {
            let voice = call(mesh, &[bulk], seed);
            assert!(
                voice.delivered as f64 > 0.995 * voice.sent as f64,
                "{mesh}: {voice:?}"
            );
            assert!(voice.latency_ms.p99.unwrap() < 5.0, "{mesh}: {voice:?}");
        }
    }
}

#[test]
fn voice_owes_that_to_edca() {
    let bulk = [(2, 1), (3, 1), (4, 1), (5, 1)];
    let [edca, dcf] = ["access = 'edca'", "access = 'dcf'"].map(|mesh| call(mesh, &bulk, 1));
    assert!(edca.latency_ms.p99.unwrap() < 5.0, "{edca:?}");
    assert!(dcf.latency_ms.p99.unwrap() > 10.0, "{dcf:?}");
}
