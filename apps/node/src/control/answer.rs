//! A node's answers on its control socket.

use std::collections::BTreeMap;

use softmesh_mac::{Instant, MacAddress};

use softmesh_mesh::InterfaceId;

use super::protocol::{Delay, Gate, Path, Peer, Proxy, Radio, Reply, Report, Slack, Status};
use super::{Clock, Request, Reservations, SecurityStatus, Switch, security};
use crate::Observer;
use crate::driver::Driver;
use crate::port::Health;
use crate::state::StateFile;

pub(crate) fn obey(
    driver: &mut Driver<impl Observer>,
    state: Option<&mut StateFile>,
    request: Request,
) -> Reply {
    let changes_state = matches!(request, Request::Revoke { .. } | Request::Reinstate { .. });
    let outcome = driver.command(|station, now| match request {
        Request::Report => Ok(()),
        Request::Revoke { station: other } => station.revoke(now, MacAddress(other)),
        Request::Reinstate { station: other } => station.reinstate(now, MacAddress(other)),
        Request::Open { peer } => station.open_link(now, MacAddress(peer)),
        Request::Time(change) => change.apply(station, now),
        Request::Close { peer } => station.close_link(now, MacAddress(peer)),
    });
    outcome.map_err(|error| error.to_string())?;
    if let Some(state) = state.filter(|_| changes_state) {
        state.store(driver.station.revoked())?;
    }
    Ok(report(driver))
}

pub(crate) fn report(driver: &Driver<impl Observer>) -> Report {
    let station = &driver.station;
    let bandwidth = station.config().mac.bandwidth;
    let channel_of = |id: InterfaceId| Some(station.interfaces().nth(id.index())?.channel.number());
    let peers = station.peers().map(|peer| Peer {
        address: peer.address.to_string(),
        channel: channel_of(peer.interface),
        power: station.power_mode_of(peer.address).to_string(),
        metric: peer.metric,
        rate_mbps: peer.rate.map(|rate| bandwidth.rate_mbps(rate)),
        snr_db: peer.snr_db.map(|db| (db * 10.0).round() / 10.0),
    });
    let left_ms =
        |time: Instant| (time != Instant::MAX).then(|| (time - driver.now()).as_millis() as u64);
    let paths = station.paths().map(|path| Path {
        destination: path.destination.to_string(),
        next_hop: path.next_hop.to_string(),
        channel: channel_of(path.interface),
        hops: path.hops,
        metric: path.metric,
        sequence: path.sequence.0,
        expires_ms: left_ms(path.expires),
    });
    let own = station
        .is_gate()
        .then_some((station.config().address, 0, Instant::MAX));
    let others = station
        .gates()
        .map(|gate| (gate.address, gate.hops, gate.expires));
    let gates = own
        .into_iter()
        .chain(others)
        .map(|(address, hops, expires)| Gate {
            address: address.to_string(),
            hops,
            expires_ms: left_ms(expires),
        });
    let proxies = station.proxies().map(|it| Proxy {
        host: it.host.to_string(),
        proxy: it.proxy.to_string(),
        expires_ms: it.expires.and_then(left_ms),
    });
    let tap = &driver.tap.counters;
    let tap = [
        ("packets_in", tap.packets_in.get()),
        ("dropped_in", tap.dropped_in.get()),
        ("packets_out", tap.packets_out.get()),
        ("dropped_out", tap.dropped_out.get()),
    ];
    let medium = driver.ports[0].medium.counters().0;
    let counted = driver.ports.iter().flat_map(|it| it.medium.counters().1);
    let counters = [
        ("interface", named(tap)),
        ("mesh", named(station.counters().iter())),
        (
            "mac",
            summed(station.all_mac_counters().flat_map(|it| it.iter())),
        ),
        (medium, summed(counted)),
    ];
    Report {
        status: status(driver),
        radios: radios(driver),
        peers: peers.collect(),
        paths: paths.collect(),
        reservations: Reservations::of(station),
        clocks: Clock::all(station, driver.now()),
        gates: gates.collect(),
        proxies: proxies.collect(),
        keys: security::keys(station),
        counters: named(counters),
    }
}

fn radios(driver: &Driver<impl Observer>) -> Vec<Radio> {
    let interfaces = driver.station.interfaces().zip(&driver.ports);
    let radios = interfaces.map(|(interface, port)| {
        let (radio, schedule) = (port.medium.radio(), interface.schedule);
        let share = schedule.filter(|_| !driver.station.config().mac.long_turns);
        let troubles = radio.into_iter().flat_map(|it| it.counters().troubles());
        let state = match port.health {
            Health::Working => "working",
            Health::Stalled(_) => "stalled",
            Health::Failed => "failed",
        };
        Radio {
            name: radio
                .map_or("a frame link", |it| &it.info().name)
                .to_owned(),
            channel: interface.channel.number(),
            state: state.to_owned(),
            timing: interface.timing.to_string(),
            peers: (driver.station.peers().filter(|it| it.interface == port.id)).count(),
            turn_interval_us: schedule.and_then(|it| Some(it.turn_interval?.as_micros() as u64)),
            blocks: share.map(|it| it.blocks.count_ones()),
            blocks_needed: share.map(|it| it.blocks_needed),
            troubles: named(troubles.filter(|&(_, count)| count > 0)),
        }
    });
    radios.collect()
}

fn status(driver: &Driver<impl Observer>) -> Status {
    let (config, radio) = (driver.station.config(), driver.ports[0].medium.radio());
    let (mac, delays) = (&config.mac, radio.map(|it| &it.counters().answer_delays));
    let troubles = radio.into_iter().flat_map(|it| it.counters().troubles());
    Status {
        interface: driver.tap.name.clone(),
        address: config.address.to_string(),
        mesh_id: String::from_utf8_lossy(config.mesh_id.as_bytes()).into_owned(),
        channel: mac.channel.number(),
        switch: Switch::of(&driver.station, driver.now()),
        power: config.power.to_string(),
        frequency_mhz: mac.channel.center_mhz(),
        bandwidth_mhz: mac.bandwidth.mhz(),
        timing: mac.timing.to_string(),
        host_latency_us: mac.host_latency.as_micros() as u64,
        radio: (radio.map_or("none: a frame link", |it| &it.info().name)).to_owned(),
        security: SecurityStatus::of(&driver.station),
        uptime_s: driver.uptime().as_secs_f64(),
        answer_delay_us: Delay {
            count: delays.map_or(0, |it| it.count()),
            p50: delays.and_then(|it| it.percentile_us(50)),
            p99: delays.and_then(|it| it.percentile_us(99)),
        },
        troubles: named(troubles.filter(|&(_, count)| count > 0)),
        levels: radio.and_then(|it| it.levels()).map(Into::into),
        slack_us: radio.and_then(|it| Slack::of(&it.counters().slack)),
    }
}

/// Counts of one name are added up.
fn summed(counts: impl Iterator<Item = (&'static str, u64)>) -> BTreeMap<String, u64> {
    let mut sums = BTreeMap::new();
    counts.for_each(|(name, count)| *sums.entry(name.to_owned()).or_default() += count);
    sums
}

fn named<T>(items: impl IntoIterator<Item = (&'static str, T)>) -> BTreeMap<String, T> {
    (items
        .into_iter()
        .map(|(name, item)| (name.to_owned(), item)))
    .collect()
}
