//! A simulation's events and tables, as JSON. Python puts names in place of the addresses.

use serde_json::{Value, json};
use softmesh_mesh::{PathInfo, Station, StationEvent};
use softmesh_sim::{Event, EventKind};

/// The name of an event's kind, unless Python has none for it.
pub(crate) fn kind(event: &Event) -> Option<&'static str> {
    Some(match &event.kind {
        EventKind::Started => "started",
        EventKind::Stopped => "stopped",
        EventKind::Transmitted(_) => "transmitted",
        EventKind::Delivered { .. } => "delivered",
        EventKind::Station(StationEvent::PeerUp { .. }) => "peer_up",
        EventKind::Station(StationEvent::PeerDown { .. }) => "peer_down",
        EventKind::Station(StationEvent::PathFound(_)) => "path_found",
        EventKind::Station(StationEvent::PathLost { .. }) => "path_lost",
        EventKind::Station(_) => "station",
        _ => return None,
    })
}

pub(crate) fn event(event: &Event) -> Value {
    let mut fields = match &event.kind {
        EventKind::Transmitted(frame) => json!({
            "rate_mbps": frame.vector.mbps(),
            "channel": frame.channel.number(),
            "psdu": hex::encode(&frame.psdu),
        }),
        EventKind::Delivered { flow, latency, .. } => {
            json!({"flow": flow, "latency_ms": latency.as_secs_f64() * 1e3})
        }
        EventKind::Station(change) => {
            let other = match change {
                StationEvent::PeerUp { peer, .. } | StationEvent::PeerDown { peer, .. } => {
                    Some(peer)
                }
                StationEvent::PathFound(PathInfo { destination, .. })
                | StationEvent::PathLost { destination, .. } => Some(destination),
                _ => None,
            };
            json!({"text": change.to_string(), "other": other.map(ToString::to_string)})
        }
        _ => json!({}),
    };
    fields["at_s"] = event.at.as_secs_f64().into();
    fields["node"] = event.node.into();
    fields["kind"] = kind(event).into();
    fields
}

/// `peers`, `paths`, or else the counters.
pub(crate) fn table(station: &Station, name: &str) -> Value {
    let bandwidth = station.config().mac.bandwidth;
    match name {
        "peers" => Value::from_iter(station.peers().map(|peer| {
            json!({
                "name": peer.address.to_string(),
                "metric": peer.metric,
                "rate_mbps": peer.rate.map(|rate| bandwidth.rate_mbps(rate)),
                "snr_db": peer.snr_db,
            })
        })),
        "paths" => Value::from_iter(station.paths().map(|path| {
            json!({
                "destination": path.destination.to_string(),
                "next_hop": path.next_hop.to_string(),
                "hops": path.hops,
                "metric": path.metric,
            })
        })),
        _ => Value::from_iter(
            station
                .counters()
                .iter()
                .chain(station.mac_counters().iter()),
        ),
    }
}
