//! `[[flow]]`: traffic.

use std::ops::Range;
use std::time::Duration;

use softmesh_mac::AccessCategory;
use softmesh_mesh::Msdu;
use softmesh_settings::{Fault, Section, Value, keys, quoted};

use super::lan::HostId;
use super::node::{BROADCAST, NodeId, Nodes};
use super::{Context, MAX_SECONDS};
use crate::traffic::{packet, tcp};

keys! {
    pub(super) mod key;
    /// the source
    from: Other("a node, a host"), else "required";
    /// the destination
    to: Other("a node, a host, `\"broadcast\"`"), else "required";
    /// numbered packets, or one bulk transfer
    transport: Choice<Transport>(&[("datagram", Transport::Datagram), ("tcp", Transport::Tcp)]) = "datagram";
    /// after LLC/SNAP; with TCP the MTU, 88 at least
    bytes: Integer<usize>(packet::MIN_BYTES, Msdu::MAX_PAYLOAD_LEN), else "1000; 1500 with TCP";
    /// TCP's send and receive buffers, which bound the data in flight
    window_bytes: Integer<usize>(4096, 1 << 24) = 262144;
    /// evenly spaced. Beside other flows, each packet of a broadcast comes at a random point of its
    /// period, so that it does not meet the same frame every time
    packets_per_s: Custom<Load>("0.000001 to 1000000, `\"saturate\"`", load) = 100;
    /// the first packet
    start_s: Time(0.0, MAX_SECONDS, 1.0), else "1, or half the time to the stop if that is less";
    /// no packet is sent at or after this time
    stop_s: Time(0.0, MAX_SECONDS, 1.0), else "the end of the run";
    /// the access category
    category: Choice<AccessCategory>(CATEGORIES) = "be";
    /// reserve time for it on every hop, from 0.5 s before its start to 0.5 s after its stop
    reserve: Boolean = false;
}

const CATEGORIES: &[(&str, AccessCategory)] = &[
    ("be", AccessCategory::BestEffort),
    ("bk", AccessCategory::Background),
    ("vi", AccessCategory::Video),
    ("vo", AccessCategory::Voice),
];
/// Time is reserved from this long before a flow until as long after it, and 20 hops' time more.
const RESERVE_MARGIN: Duration = Duration::from_millis(500);
const MAX_FLOWS: usize = 10_000;
/// Of all flows with a fixed rate together.
const MAX_PACKETS: f64 = 1e8;
/// Of all TCP flows together. Each takes twice its window.
const MAX_WINDOW_MEBIBYTES: usize = 256;

#[derive(Clone, Debug)]
pub(crate) struct Flow {
    pub(crate) from: NodeId,
    pub(crate) to: Target,
    /// The hosts at its ends. `from` and `to` are then the gates that those start behind.
    pub(crate) from_host: Option<HostId>,
    pub(crate) to_host: Option<HostId>,
    pub(crate) bytes: usize,
    pub(crate) load: Load,
    pub(crate) start: Duration,
    /// Neither before `start` nor, unless `start` is, after the end of the run.
    pub(crate) stop: Duration,
    pub(crate) category: AccessCategory,
    /// From when to when its source is asked to reserve time for it.
    pub(crate) reserved: Option<Range<Duration>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Target {
    Node(NodeId),
    Broadcast,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Load {
    PacketsPerSecond(f64),
    Saturate,
    Tcp { window: usize },
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Transport {
    Datagram,
    Tcp,
}

pub(super) fn read(
    root: &Section<'_>,
    nodes: &Nodes,
    context: &mut Context,
) -> Result<Vec<Flow>, Fault> {
    let (mut flows, mut packets, mut windows) = (Vec::new(), 0.0, 0);
    for section in root.tables("flow", "[[flow]]", &[key::ALL], MAX_FLOWS)? {
        let flow = read_one(&section, nodes, context)?;
        if let Load::PacketsPerSecond(rate) = flow.load {
            packets += rate * (flow.stop - flow.start).as_secs_f64();
        }
        if let Load::Tcp { window } = flow.load {
            windows += window;
        }
        if windows > MAX_WINDOW_MEBIBYTES << 20 {
            let cause = format!(
                "takes the TCP windows beyond {MAX_WINDOW_MEBIBYTES} MiB in all; lower \"window_bytes\""
            );
            return Err(section.fault(cause));
        }
        if packets > MAX_PACKETS {
            let cause = format!("takes the run beyond the limit of {MAX_PACKETS} packets");
            return Err(section.fault(cause));
        }
        flows.push(flow);
    }
    Ok(flows)
}

fn read_one(section: &Section<'_>, nodes: &Nodes, context: &mut Context) -> Result<Flow, Fault> {
    let start @ (from, from_host) = nodes.find_end(section.require(key::from)?)?;
    let (to, to_host) = match section.require(key::to)? {
        value if value.as_str() == Some(BROADCAST) => (Target::Broadcast, None),
        value => match nodes.find_end(value)? {
            end if end == start => {
                return Err(value.fault(format_args!(
                    "leads from {} to itself",
                    quoted(value.text()?)
                )));
            }
            (node, host) => (Target::Node(node), host),
        },
    };
    let (start, stop) = read_span(section, context)?;
    let (load, bytes) = read_load(section, to, context)?;
    let mut flow = Flow {
        reserved: None,
        from,
        to,
        from_host,
        to_host,
        bytes,
        load,
        start,
        stop,
        category: section.value(&key::category)?,
    };
    if section.value(&key::reserve)? {
        let (value, source) = (section.require(key::reserve)?, &nodes[from].station);
        let obstacle = match flow {
            Flow {
                to: Target::Broadcast,
                ..
            } => "a broadcast has no path to reserve time on".to_owned(),
            Flow {
                load: Load::Saturate | Load::Tcp { .. },
                ..
            } => "a saturating flow has no rate to reserve time for".to_owned(),
            _ if to == Target::Node(from) => "both ends are on one LAN".to_owned(),
            _ if !source.mda => format!("{} needs \"mda = true\"", nodes.quoted(from)),
            _ => {
                let margin = RESERVE_MARGIN + source.mac.exchange_time() * 20;
                flow.reserved = Some(start.saturating_sub(margin)..stop + margin);
                return Ok(flow);
            }
        };
        (context.warnings).push(value.fault(format_args!("has no effect: {obstacle}")));
    }
    Ok(flow)
}

/// The load, and the length of the packets.
fn read_load(
    section: &Section<'_>,
    to: Target,
    context: &mut Context,
) -> Result<(Load, usize), Fault> {
    let (load, bytes) = (
        section.value(&key::packets_per_s)?,
        section.given(&key::bytes)?,
    );
    let window = section.value(&key::window_bytes)?;
    if section.value(&key::transport)? == Transport::Datagram {
        let unused = section.get(key::window_bytes);
        context
            .warnings
            .extend(unused.map(|it| it.fault("has no effect without transport = \"tcp\"")));
        return Ok((load, bytes.unwrap_or(1000)));
    }
    if to == Target::Broadcast {
        return Err(section
            .require(key::to)?
            .expected("a node or a host for TCP"));
    }
    if bytes.is_some_and(|bytes| bytes < tcp::MIN_BYTES) {
        let least = format!("{} or more for TCP", tcp::MIN_BYTES);
        return Err(section.require(key::bytes)?.expected(least));
    }
    let unused = section
        .get(key::packets_per_s)
        .filter(|_| load != Load::Saturate);
    context
        .warnings
        .extend(unused.map(|it| it.fault("has no effect: TCP sends as fast as it can")));
    Ok((Load::Tcp { window }, bytes.unwrap_or(1500)))
}

fn load(value: Value<'_>) -> Result<Load, Fault> {
    match (value.as_str(), value.number(1e-6..=1e6)) {
        (Some("saturate"), _) => Ok(Load::Saturate),
        (_, Ok(rate)) => Ok(Load::PacketsPerSecond(rate)),
        _ => Err(value.expected("\"saturate\" or a number from 0.000001 to 1000000")),
    }
}

fn read_span(section: &Section<'_>, context: &mut Context) -> Result<(Duration, Duration), Fault> {
    let end = context.duration;
    let stop = section.given(&key::stop_s)?;
    // By default the stations get a second to peer, or half of a short run.
    let default_start = Duration::from_secs(1).min(stop.unwrap_or(end).min(end) / 2);
    let start = section.given(&key::start_s)?.unwrap_or(default_start);
    if stop.is_some_and(|stop| stop <= start) {
        let later = format!("later than \"start_s\" ({})", start.as_secs_f64());
        return Err(section.require(key::stop_s)?.expected(later));
    }
    if start >= end {
        context
            .warnings
            .push(section.fault("starts after the run has ended"));
    }
    Ok((start, stop.unwrap_or(end).min(end).max(start)))
}
