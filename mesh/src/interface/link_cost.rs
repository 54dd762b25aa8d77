//! What this station's own side of a link costs, by the MAC's rate control (11A.5.3).

use softmesh_mac::{MacAddress, RateSelection};
use softmesh_phy::{Rate, TxVector};

use super::egress::Egress;
use crate::env::Env;
use crate::wire::{Action, LinkMetricReport};
use crate::{LinkState, NextHop};

/// A link that loses nothing at `rate`.
fn lossless(env: &Env, rate: Rate, snr_db: f32) -> LinkState {
    let config = env.config();
    LinkState {
        rate,
        error_rate: 0.0,
        snr_db,
        timing: config.mac.phy_timing(),
        dialect: config.paths.dialect,
        vector: TxVector::new(rate, config.mac.bandwidth),
        neighbour: None,
    }
}

/// What it costs to send to `neighbour`. One that was never heard is taken at the lowest rate.
pub(super) fn measured_metric(env: &Env, egress: &Egress, neighbour: MacAddress) -> u32 {
    let mut state = lossless(env, Rate::Mbps6, 0.0);
    if let Some(link) = egress.mac().link(neighbour) {
        (state.rate, state.vector) = (link.rate, link.vector);
        (state.error_rate, state.snr_db) = (link.error_rate, link.snr_db);
    }
    state.neighbour = Some(NextHop::new(egress.interface(), neighbour));
    env.metric().link(&state)
}

/// The cost of a link that loses nothing at the fastest rate that the station may use.
pub(crate) fn ideal_link_metric(env: &Env) -> u32 {
    let fastest = match env.config().mac.rate {
        RateSelection::Fixed(rate) => rate,
        RateSelection::Auto => Rate::Mbps54,
    };
    env.metric().link(&lossless(env, fastest, 60.0))
}

/// Sends a Mesh Link Metric Report (11A.5.4). With `request` the peer is to answer with its own.
pub(super) fn report_metric(env: &mut Env, egress: &mut Egress, peer: MacAddress, request: bool) {
    let metric = measured_metric(env, egress, peer);
    let report = LinkMetricReport { request, metric };
    egress.send_action(env, peer, &Action::LinkMetric(report));
}
