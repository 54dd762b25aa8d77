//! A node's report for people to read.

use softmesh_reports::columns::columns;
use std::time::Duration;

use softmesh_node::control::{Key, Report, SecurityStatus};

pub(super) fn status(Report { status, radios, .. }: &Report) -> Vec<String> {
    let mut lines = vec![
        format!("Interface {}", status.interface),
        format!("    address   {}", status.address),
        format!("    mesh ID   {}", status.mesh_id),
        format!(
            "    channel   {} ({} MHz), width {} MHz",
            status.channel, status.frequency_mhz, status.bandwidth_mhz
        ),
        format!(
            "    timing    {}, host latency {} us",
            status.timing, status.host_latency_us
        ),
        format!("    power     {}", status.power),
        format!("    radio     {}", status.radio),
        format!("    uptime    {:.1} s", status.uptime_s),
    ];
    for (number, radio) in (1..).zip(radios) {
        let share = radio.blocks.zip(radio.blocks_needed);
        let share =
            share.map(|(held, needed)| format!("holds {held} of 32 blocks and needs {needed}"));
        if radios.len() == 1 {
            lines.extend(share.map(|it| format!("    schedule  {it}")));
            break;
        }
        lines.push(format!(
            "    radio {number}   channel {}, {}, {}, peers {}, {}: {}",
            radio.channel,
            radio.state,
            radio.timing,
            radio.peers,
            share.as_deref().unwrap_or("no schedule"),
            radio.name,
        ));
        let troubles = radio.troubles.iter().filter(|_| number > 1);
        lines.extend(troubles.map(|(what, count)| format!("    trouble   {what}: {count}")));
    }
    lines.extend(
        (status.switch.iter())
            .map(|it| format!("    switch    to channel {} in {} ms", it.channel, it.in_ms)),
    );
    lines.extend(security(&status.security));
    let delay = &status.answer_delay_us;
    if let Some((p50, p99)) = delay.p50.zip(delay.p99) {
        lines.push(format!(
            "    answers   {}, half within {p50} us and 99 % within {p99} us",
            delay.count
        ));
    }
    lines.extend(status.slack_us.iter().map(|it| {
        format!(
            "    slack     {} us or more for half of the bursts, {} us for 99.9 %, {} us for all",
            it.p50, it.p0_1, it.least
        )
    }));
    if let Some(levels) = &status.levels {
        lines.push(format!("    levels    {}", levels.summary));
        lines.extend(levels.advice.iter().map(|it| format!("    trouble   {it}")));
    }
    let troubles = status.troubles.iter();
    lines.extend(troubles.map(|(what, count)| format!("    trouble   {what}: {count}")));
    lines
}

pub(super) fn peers(report: &Report) -> Vec<String> {
    let or_dash = |text: Option<String>| text.unwrap_or_else(|| "-".to_owned());
    let rows = report.peers.iter().map(|peer| {
        [
            on_channel(report, &peer.address, peer.channel),
            or_dash(peer.snr_db.map(|db| format!("{db:.1} dB"))),
            or_dash(peer.rate_mbps.map(|mbps| format!("{mbps} Mb/s"))),
            peer.metric.to_string(),
            peer.power.clone(),
        ]
    });
    columns(["PEER", "SNR", "TX RATE", "METRIC", "POWER"], rows)
}

pub(super) fn paths(report: &Report) -> Vec<String> {
    let rows = report.paths.iter().map(|path| {
        [
            path.destination.clone(),
            on_channel(report, &path.next_hop, path.channel),
            path.hops.to_string(),
            path.sequence.to_string(),
            path.metric.to_string(),
            time_left(path.expires_ms),
        ]
    });
    columns(
        ["DEST ADDR", "NEXT HOP", "HOPS", "SN", "METRIC", "EXPTIME"],
        rows,
    )
}

pub(super) fn gates(report: &Report) -> Vec<String> {
    let rows = (report.gates.iter()).map(|gate| {
        [
            gate.address.clone(),
            gate.hops.to_string(),
            time_left(gate.expires_ms),
        ]
    });
    columns(["GATE", "HOPS", "EXPTIME"], rows)
}

pub(super) fn proxies(report: &Report) -> Vec<String> {
    let rows = (report.proxies.iter())
        .map(|it| [it.host.clone(), it.proxy.clone(), time_left(it.expires_ms)]);
    columns(["HOST", "PROXY", "EXPTIME"], rows)
}

/// A neighbour, and with several radios the one that reaches it.
fn on_channel(report: &Report, address: &str, channel: Option<u8>) -> String {
    match channel.filter(|_| report.radios.len() > 1) {
        Some(channel) => format!("{address} on {channel}"),
        None => address.to_owned(),
    }
}

fn time_left(millis: Option<u64>) -> String {
    millis.map_or_else(|| "-".to_owned(), |millis| format!("{millis} ms"))
}

pub(super) fn counters(report: &Report) -> Vec<String> {
    let rows = report.counters.iter().flat_map(|(layer, counters)| {
        (counters.iter()).map(move |(name, count)| [format!("{layer}.{name}"), count.to_string()])
    });
    columns(["COUNTER", "COUNT"], rows)
}

/// The status and the tables that change.
pub(super) fn overview(report: &Report) -> Vec<String> {
    let mut tables = vec![status(report), peers(report), paths(report)];
    if report.reservations.is_some() {
        tables.push(reservations(report));
    }
    tables.join(&String::new())
}

pub(super) fn reservations(report: &Report) -> Vec<String> {
    let Some(all) = &report.reservations else {
        return vec!["This station does not use MDA: start it with mda = true".to_owned()];
    };
    let millis = |micros: u64| format!("{:.2} ms", micros as f64 / 1e3);
    let held = all.held.iter().map(|it| {
        let traffic = (it.traffic.as_ref())
            .map(|it| format!("{} from {} to {}", it.category, it.source, it.destination));
        [
            it.owner.clone(),
            it.responder.clone(),
            it.id.to_string(),
            millis(it.offset_us),
            millis(it.duration_us),
            millis(it.period_us),
            traffic.unwrap_or_else(|| "-".to_owned()),
        ]
    });
    let headings = [
        "OWNER",
        "RESPONDER",
        "ID",
        "OFFSET",
        "DURATION",
        "PERIOD",
        "TRAFFIC",
    ];
    let mut lines = columns(headings, held);
    lines.push(format!(
        "{:.1} % of the time is reserved around this station, of {:.1} % at most",
        all.access_fraction * 100.0,
        all.access_fraction_limit * 100.0
    ));
    lines.extend(all.demands.iter().map(|it| {
        let state = match (&it.obstacle, it.is_reserved) {
            (None, true) => "reserved".to_owned(),
            (None, false) => "waiting for a path or an answer".to_owned(),
            (Some(cause), true) => format!("reserved, but cannot be changed: {cause}"),
            (Some(cause), false) => format!("not reserved: {cause}"),
        };
        format!(
            "{} to {}, {} packets/s of {} bytes: {state}",
            it.category, it.destination, it.packets_per_s, it.bytes
        )
    }));
    lines
}

pub(super) fn clocks(report: &Report) -> Vec<String> {
    let rows = report.clocks.iter().map(|it| {
        [
            it.address.clone(),
            format!("{} us", it.offset_us),
            format!("{} TU", it.beacon_interval_tu),
            format!("{} ms ago", it.last_beacon_ms),
            if it.is_synchronising { "yes" } else { "no" }.to_owned(),
        ]
    });
    columns(
        ["NEIGHBOUR", "TSF OFFSET", "INTERVAL", "BEACON", "MESH TIME"],
        rows,
    )
}

pub(super) fn keys(keys: &[Key]) -> Vec<String> {
    let rows = keys.iter().map(|key| {
        let left = humantime::format_duration(Duration::from_secs(key.expires_s));
        [
            key.kind.clone(),
            key.name.clone(),
            key.station.clone(),
            left.to_string(),
        ]
    });
    columns(["KEY", "NAME", "STATION", "EXPIRES IN"], rows)
}

fn security(status: &SecurityStatus) -> Vec<String> {
    let mut lines = vec![format!("    security  {}", status.security)];
    if let Some(it) = &status.key_distributor {
        let state = if it.connected {
            "connected"
        } else {
            "not connected"
        };
        lines.push(format!(
            "    MKD       {}, domain {}, {state}",
            it.address, it.domain
        ));
    }
    lines.extend(
        status
            .revoked
            .iter()
            .map(|it| format!("    revoked   {it}")),
    );
    lines
}
