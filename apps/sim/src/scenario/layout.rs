//! Where nodes are: `[layout]`, `position` and `waypoints`.

use std::time::Duration;

use super::error::Fault;
use super::node::{self, MAX_NODES, Node, Nodes};
use super::section::{Section, Value};
use super::{Context, Link, channel, link};

const MAX_METRES: f64 = 1e6;
const MAX_WAYPOINTS: usize = 100_000;
const COMMON_KEYS: &[&str] = &["kind", "prefix"];
const LINE_KEYS: &[&str] = &["count"];
const GRID_KEYS: &[&str] = &["rows", "columns"];
const RANDOM_KEYS: &[&str] = &["count", "width_m", "height_m"];
const REGULAR_KEYS: &[&str] = &["spacing_m", "snr_db"];

/// Metres east, north and up.
pub(crate) type Position = [f64; 3];

/// Where a node starts.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Place {
    At(Position),
    /// Anywhere between the origin and this corner, as the seed decides.
    Within(Position),
}

/// When a node is where.
pub(crate) type Waypoint = (Duration, Position);

#[derive(Clone, Copy)]
enum Kind {
    Line,
    Grid,
    Random,
}

/// Adds the nodes of a `[layout]`, row by row, and its links if it gives an SNR.
pub(super) fn read(
    layout: Value<'_>,
    defaults: &Node,
    nodes: &mut Nodes,
    links: &mut Vec<Link>,
    context: &mut Context,
) -> Result<(), Fault> {
    let (kind, section) = read_kind(layout)?;
    let size = |key| section.require(key)?.integer(1..=MAX_NODES);
    let (rows, columns) = match kind {
        Kind::Grid => (size("rows")?, size("columns")?),
        Kind::Line | Kind::Random => (1, size("count")?),
    };
    let count = rows * columns;
    if count > MAX_NODES {
        return Err(section.fault(format_args!("has {count} nodes; the limit is {MAX_NODES}")));
    }
    let places: Vec<_> = match (kind, section.get("spacing_m"), section.get("snr_db")) {
        (Kind::Random, ..) => {
            let side = |key| section.require(key)?.number(0.0..=MAX_METRES);
            vec![Some(Place::Within([side("width_m")?, side("height_m")?, 0.0])); count]
        }
        (_, Some(spacing), None) => {
            if let Some(model) = channel::KEYS.iter().find_map(|key| section.get(key)) {
                return Err(model.fault("belongs in [propagation] when nodes have positions"));
            }
            let spacing = spacing.number(0.001..=MAX_METRES)?;
            let position = |id| [id % columns, id / columns, 0].map(|n| n as f64 * spacing);
            (0..count).map(|id| Some(Place::At(position(id)))).collect()
        }
        (_, None, Some(_)) => {
            let like = link::read_properties(&section, context)?;
            let east = (0..count)
                .filter(|id| (id + 1) % columns != 0)
                .map(|id| [id, id + 1]);
            let north = (columns..count).map(|id| [id - columns, id]);
            links.extend(east.chain(north).flat_map(|pair| like.both_ways(pair)));
            vec![None; count]
        }
        _ => {
            return Err(section.fault(
                "needs either \"spacing_m\" (positions and path loss) \
                 or \"snr_db\" (links between next neighbours only)",
            ));
        }
    };
    let prefix = section.read("prefix", node::read_name)?.unwrap_or("n");
    for (number, place) in (1..).zip(places) {
        nodes.add(format!("{prefix}{number}"), defaults).place = place;
    }
    Ok(())
}

/// The layout's kind, and its table checked against the keys of that kind.
fn read_kind(layout: Value<'_>) -> Result<(Kind, Section<'_>), Fault> {
    let any_keys = [
        COMMON_KEYS,
        GRID_KEYS,
        RANDOM_KEYS,
        REGULAR_KEYS,
        channel::KEYS,
    ];
    let kinds = [
        ("line", Kind::Line),
        ("grid", Kind::Grid),
        ("random", Kind::Random),
    ];
    let kind = layout
        .table("[layout]", &any_keys)?
        .require("kind")?
        .choice(&kinds)?;
    let regular =
        |title, keys| layout.table(title, &[COMMON_KEYS, keys, REGULAR_KEYS, channel::KEYS]);
    let section = match kind {
        Kind::Line => regular("a line [layout]", LINE_KEYS),
        Kind::Grid => regular("a grid [layout]", GRID_KEYS),
        Kind::Random => layout.table("a random [layout]", &[COMMON_KEYS, RANDOM_KEYS]),
    };
    Ok((kind, section?))
}

/// Reads a `[[node]]`'s position and movement.
pub(super) fn read_course(section: &Section<'_>, node: &mut Node) -> Result<(), Fault> {
    section.update("position", &mut node.place, |value| {
        Ok(Some(Place::At(position(value)?)))
    })?;
    let keys: &[&str] = &["at_s", "position"];
    for waypoint in section.tables("waypoints", "[[node.waypoints]]", &[keys], MAX_WAYPOINTS)? {
        if node.place.is_none() {
            return Err(section.fault("has waypoints but no \"position\" to start from"));
        }
        let value = waypoint.require("at_s")?;
        let at = value.seconds()?;
        if at <= node.waypoints.last().map_or(Duration::ZERO, |last| last.0) {
            return Err(value.fault("must be later than the start and the waypoint before"));
        }
        node.waypoints
            .push((at, position(waypoint.require("position")?)?));
    }
    Ok(())
}

fn position(value: Value<'_>) -> Result<Position, Fault> {
    let mut position = [0.0; 3];
    let items = value.list(2..=3, "[x, y] or [x, y, z] in metres")?;
    for (axis, item) in position.iter_mut().zip(items) {
        *axis = item.number(-MAX_METRES..=MAX_METRES)?;
    }
    Ok(position)
}
