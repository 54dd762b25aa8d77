//! Reservations and clocks for people to read.

use crate::columns::columns;
use crate::node::protocol::Report;

pub(in crate::node) fn reservations(report: &Report) -> Vec<String> {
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

pub(in crate::node) fn clocks(report: &Report) -> Vec<String> {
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
