//! What this station's own side of a link costs, by the MAC's rate control (11A.5.3).

use softmesh_mac::{MacAddress, RateSelection};
use softmesh_phy::{Rate, TxVector};

use super::egress::Egress;
use crate::env::Env;
use crate::wire::{Action, LinkMetricReport};
use crate::{LinkState, NextHop};

/// A fade takes every attempt at a frame with it, so it weighs as much as this many lost frames.
const FADE_WEIGHT: i32 = 4;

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

/// What it costs to send to `neighbour`, whose link is out of fades for the share `availability` of
/// the time. One that was never heard is taken at the lowest rate.
pub(super) fn measured_metric(
    env: &Env,
    egress: &Egress,
    neighbour: MacAddress,
    availability: f32,
) -> u32 {
    let mut state = lossless(env, Rate::Mbps6, 0.0);
    if let Some(link) = egress.mac().link(neighbour) {
        (state.rate, state.vector) = (link.rate, link.vector);
        state.snr_db = link.snr_db;
        state.error_rate = 1.0 - (1.0 - link.error_rate) * availability.powi(FADE_WEIGHT);
    }
    state.neighbour = Some(NextHop::new(egress.interface(), neighbour));
    env.metric().link(&state)
}

/// What it would cost to send to `neighbour` if nothing were lost at the present rate.
pub(super) fn lossless_metric(env: &Env, egress: &Egress, neighbour: MacAddress) -> u32 {
    let link = egress.mac().link(neighbour);
    let (rate, snr_db) = link.map_or((Rate::Mbps6, 0.0), |it| (it.rate, it.snr_db));
    env.metric().link(&lossless(env, rate, snr_db))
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
    let metric = measured_metric(env, egress, peer, 1.0);
    let report = LinkMetricReport { request, metric };
    egress.send_action(env, peer, &Action::LinkMetric(report));
}
