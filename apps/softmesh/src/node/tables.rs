//! A node's report for people to read.

use super::protocol::Report;
use crate::columns::columns;

pub(super) fn status(Report { status, .. }: &Report) -> Vec<String> {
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
    lines.extend(
        (status.switch.iter())
            .map(|it| format!("    switch    to channel {} in {} ms", it.channel, it.in_ms)),
    );
    lines.extend(status.security.lines());
    let delay = &status.answer_delay_us;
    if let Some((p50, p99)) = delay.p50.zip(delay.p99) {
        lines.push(format!(
            "    answers   {}, half within {p50} us and 99 % within {p99} us",
            delay.count
        ));
    }
    let troubles = status.troubles.iter();
    lines.extend(troubles.map(|(what, count)| format!("    trouble   {what}: {count}")));
    lines
}

pub(super) fn peers(report: &Report) -> Vec<String> {
    let or_dash = |text: Option<String>| text.unwrap_or_else(|| "-".to_owned());
    let rows = report.peers.iter().map(|peer| {
        [
            peer.address.clone(),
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
            path.next_hop.clone(),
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
        tables.push(super::time::tables::reservations(report));
    }
    tables.join(&String::new())
}
