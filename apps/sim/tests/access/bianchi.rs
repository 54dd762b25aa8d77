//! Saturated DCF against the model of Bianchi (2000).

use softmesh_phy::Rate;
use softmesh_sim::reference::saturated_dcf_mbps;

use crate::{Setup, assert_links_and_paths_held, fairness, goodput_mbps};

const BYTES: u16 = 1500;

#[test]
fn saturated_dcf_follows_the_model_and_is_fair() {
    for senders in [1, 2, 5, 10, 20] {
        let setup = Setup::clique(senders as usize + 1, 8.0, "rate = 54, access = 'dcf'");
        let report = setup.all_saturate(BYTES as usize, 2.0).run();
        let model = saturated_dcf_mbps(senders, Rate::Mbps54, BYTES);
        let band = 0.97 * model.start()..1.03 * model.end();
        let goodput = goodput_mbps(&report);
        assert!(
            band.contains(&goodput),
            "{senders}: {goodput}, not {band:?}"
        );
        assert!(fairness(&report) > 0.95, "{senders}: {}", fairness(&report));
        assert_links_and_paths_held(&report);
        assert!(report.flows.iter().all(|flow| flow.path.len() == 2));
    }
}
