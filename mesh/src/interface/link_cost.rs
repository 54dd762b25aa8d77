//! What this station's own side of a link costs, by the MAC's rate control (11A.5.3).

use softmesh_mac::rate::BLIND_MARGIN_DB;
use softmesh_mac::{LinkEstimate, MacAddress, RateSelection};
use softmesh_phy::{Mcs, Rate, TxVector};

use super::egress::Egress;
use crate::env::Env;
use crate::wire::{Action, LinkMetricReport};
use crate::{LinkState, NextHop};

/// A fade takes every attempt at a frame with it, so it weighs as much as this many lost frames.
const FADE_WEIGHT: i32 = 4;
/// Under `no-ack` a lost frame is lost for good, which a further hop is well worth avoiding.
const FINAL_LOSS_WEIGHT: i32 = 4;
/// Neither multipath nor fading calls for such a margin of SNR.
const UNEXPLAINED_DB: f32 = 12.0;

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
        let error_rate = link.error_rate.max(fixed_rate_loss(env, link.snr_db));
        let weight = if env.config().mac.acknowledges() {
            1
        } else {
            FINAL_LOSS_WEIGHT
        };
        state.error_rate = 1.0 - (1.0 - error_rate) * availability.powi(FADE_WEIGHT * weight);
    }
    state.neighbour = Some(NextHop::new(egress.interface(), neighbour));
    env.metric().link(&state)
}

/// The share of frames at a fixed rate that are lost at `snr_db`: from none at 1 dB less than the rate
/// needs to most at 3 dB less. Management frames still pass there, and would make the link look good.
fn fixed_rate_loss(env: &Env, snr_db: f32) -> f32 {
    let RateSelection::Fixed(rate) = env.config().mac.rate else {
        return 0.0;
    };
    let shortfall_db = Mcs::Ofdm(rate).required_snr_db() - snr_db;
    ((shortfall_db - 1.0) / 2.0).clamp(0.0, 0.9)
}

/// What it would cost to send to `neighbour` if it heard us as well as we hear it.
pub(super) fn symmetric_metric(env: &Env, egress: &Egress, neighbour: MacAddress) -> u32 {
    let snr_db = egress.mac().link(neighbour).map_or(0.0, |it| it.snr_db);
    let margin_db = if env.config().mac.acknowledges() {
        0.0
    } else {
        BLIND_MARGIN_DB
    };
    let suffices = |rate: &Rate| Mcs::Ofdm(*rate).required_snr_db() + margin_db <= snr_db;
    let rate = match env.config().mac.rate {
        RateSelection::Fixed(rate) => rate,
        RateSelection::Auto => Rate::ALL.into_iter().rfind(suffices).unwrap_or(Rate::Mbps6),
    };
    let mut state = lossless(env, rate, snr_db);
    state.error_rate = fixed_rate_loss(env, snr_db);
    env.metric().link(&state)
}

/// The SNR at which a link costs `metric`, to within a step of the rates.
pub(super) fn snr_of_metric(env: &Env, metric: u32) -> f32 {
    let costs_as_much =
        |rate: &Rate| env.metric().link(&lossless(env, *rate, 0.0)) >= metric - metric / 16;
    let rate = Rate::ALL
        .into_iter()
        .rfind(costs_as_much)
        .unwrap_or(Rate::Mbps6);
    Mcs::Ofdm(rate).required_snr_db() + 1.0
}

/// Whether rate control has fallen far below the rate that the SNR of `neighbour` promises.
pub(super) fn is_far_too_slow(env: &Env, egress: &Egress, neighbour: MacAddress) -> bool {
    let margin_db = |it: LinkEstimate| it.snr_db - it.vector.mcs.required_snr_db();
    let link = egress
        .mac()
        .link(neighbour)
        .filter(|it| it.rate <= Rate::Mbps12);
    env.config().mac.rate == RateSelection::Auto
        && link.is_some_and(|it| margin_db(it) > UNEXPLAINED_DB)
}

/// The cost of a link that loses nothing at the fastest rate that the station may use.
pub(crate) fn ideal_link_metric(env: &Env) -> u32 {
    let fastest = match env.config().mac.rate {
        RateSelection::Fixed(rate) => rate,
        RateSelection::Auto => Rate::Mbps54,
    };
    env.metric().link(&lossless(env, fastest, 60.0))
}

/// The cost of a link that loses half its frames at the slowest rate that the station may use.
pub(crate) fn poor_link_metric(env: &Env) -> u32 {
    let slowest = match env.config().mac.rate {
        RateSelection::Fixed(rate) => rate,
        RateSelection::Auto => Rate::Mbps6,
    };
    let mut state = lossless(env, slowest, 0.0);
    state.error_rate = 0.5;
    env.metric().link(&state)
}

/// Sends a Mesh Link Metric Report (11A.5.4). With `request` the peer is to answer with its own.
pub(super) fn report_metric(env: &mut Env, egress: &mut Egress, peer: MacAddress, request: bool) {
    let metric = measured_metric(env, egress, peer, 1.0);
    send_report(env, egress, peer, LinkMetricReport { request, metric });
}

pub(super) fn send_report(
    env: &mut Env,
    egress: &mut Egress,
    peer: MacAddress,
    report: LinkMetricReport,
) {
    egress.send_action(env, peer, &Action::LinkMetric(report));
}
