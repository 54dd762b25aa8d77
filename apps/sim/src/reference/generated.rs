//! Small scenarios on which the two media are compared.

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_xoshiro::SplitMix64;

/// When the flows start. The stations have peered by then.
const START_S: f64 = 0.6;
/// Rates, and about the SNR at which each loses a tenth of its frames.
const RATES: [(&str, f64); 7] = [
    ("6", 0.0),
    ("6", 0.0),
    ("12", 3.0),
    ("24", 8.0),
    ("36", 12.0),
    ("54", 17.0),
    ("'auto'", 9.0),
];

/// The scenario with this `number`, as TOML without a `medium`.
///
/// Two to five stations saturate the air for `seconds`. The numbers go round six kinds: one link,
/// hidden senders with one receiver, a hidden sender with a receiver of its own, a chain, stations
/// with positions, and two pairs on overlapping channels. Rates, lengths, levels, RTS/CTS,
/// multipath and fading are drawn.
pub fn small_scenario(number: u64, seconds: f64) -> String {
    let mut rng = SplitMix64::seed_from_u64(number);
    let (rate, threshold_db) = *RATES.choose(&mut rng).unwrap_or(&RATES[0]);
    let (channel, margin_db, keys) = match rng.random_range(0..6) {
        0 => ("multipath", 5.0, "delay_spread_ns = 50"),
        1 => ("flat fading", 8.0, "doppler_hz = 15"),
        2 => ("fading", 8.0, "doppler_hz = 15, delay_spread_ns = 60"),
        _ => ("white noise", 1.0, "doppler_hz = 0"),
    };
    let bytes = rng.random_range(200..=1500);
    let rts = if rng.random_bool(0.2) { 0 } else { 2347 };
    let least_db = f64::max(threshold_db + margin_db, 4.0);
    let mut link = |a: u8, b: u8, above_db: f64| {
        let snr_db = least_db + rng.random_range(0.0..=above_db);
        format!("{{ between = ['n{a}', 'n{b}'], snr_db = {snr_db:.1}, {keys} }}")
    };
    let (kind, count, links, flows): (_, u8, _, &[_]) = match number % 6 {
        0 => ("one link", 2, vec![link(1, 2, 2.0)], &[(1, 2)]),
        1 => {
            let links = vec![link(1, 2, 5.0), link(2, 3, 5.0)];
            ("hidden, one receiver", 3, links, &[(1, 2), (3, 2)])
        }
        2 => {
            let links = vec![link(1, 2, 6.0), link(2, 3, 6.0), link(3, 4, 15.0)];
            ("hidden, two receivers", 4, links, &[(1, 2), (3, 4)])
        }
        3 => {
            let links = vec![link(1, 2, 15.0), link(2, 3, 15.0), link(3, 4, 15.0)];
            ("chain", 4, links, &[(1, 4)])
        }
        4 => ("positions", 5, vec![], &[(1, 2), (3, 2), (4, 5), (5, 4)]),
        _ => {
            let ends = [(1, 2, 20.0), (3, 4, 20.0), (2, 3, 2.0), (1, 4, 2.0)];
            let links = ends.map(|(a, b, above_db)| link(a, b, above_db));
            ("overlapping channels", 4, links.into(), &[(1, 2), (3, 4)])
        }
    };
    let other_channel = rng.random_range(2..=4);
    // The distance at which the default path loss leaves the least SNR.
    let reach_m = 10f64.powf((63.3 - least_db) / 30.0);
    let mut x = 0.0;
    let mut node = |index: u8| {
        x += reach_m * rng.random_range(0.5..1.0);
        match number % 6 {
            4 => format!("{{ name = 'n{index}', position = [{x:.1}, 0] }}"),
            5 if index > 2 => format!("{{ name = 'n{index}', channel = {other_channel} }}"),
            5 => format!("{{ name = 'n{index}', channel = 1 }}"),
            _ => format!("{{ name = 'n{index}' }}"),
        }
    };
    let nodes: Vec<_> = (1..=count).map(&mut node).collect();
    let flow = |(from, to): &(u8, u8)| {
        let load = format!("bytes = {bytes}, packets_per_s = 'saturate', start_s = {START_S}");
        format!("{{ from = 'n{from}', to = 'n{to}', {load} }}")
    };
    let paths = match links.is_empty() {
        true => format!("propagation = {{ {keys} }}"),
        false => format!("link = [{}]", links.join(", ")),
    };
    format!(
        "# {kind}; {channel}\nseed = {number}\nduration_s = {}\nmesh = {{ rate = {rate}, rts_threshold = {rts} }}\n\
         node = [{}]\n{paths}\nflow = [{}]\n",
        START_S + seconds,
        nodes.join(", "),
        flows.iter().map(flow).collect::<Vec<_>>().join(", "),
    )
}
