//! Where nodes are: `[layout]`, `position` and `waypoints`.

use std::time::Duration;

use softmesh_settings::{Fault, Keys, Section, Value, keys};

use super::node::{self, MAX_NODES, Node, Nodes};
use super::{Context, Link, MAX_SECONDS, channel, link};

keys! {
    pub(super) mod key;
    /// how the nodes are arranged
    kind: Choice<Kind>(KINDS), else "required";
    /// what the nodes' names start with
    prefix: Custom<String>("text", |it| node::read_name(it).map(str::to_owned)) = "n";
    /// the nodes of a line or a random layout
    count: Integer<usize>(1, MAX_NODES), else "required";
    /// of a grid
    rows: Integer<usize>(1, MAX_NODES), else "required";
    /// of a grid
    columns: Integer<usize>(1, MAX_NODES), else "required";
    /// gives the nodes of a line or a grid positions, this far apart
    spacing_m: Number(0.001, MAX_METRES);
    /// of the area in which the seed places the nodes of a random layout
    width_m: Number(0.0, MAX_METRES), else "required";
    /// of that area
    height_m: Number(0.0, MAX_METRES), else "required";
}

keys! {
    pub(super) mod waypoint;
    /// when the node arrives; later than the waypoint before
    at_s: Time(0.0, MAX_SECONDS, 1.0), else "required";
    /// where it arrives, in metres
    position: Custom<Position>(POSITION, read_position), else "required";
}

pub(super) const POSITION: &str = "`[x, y]`, `[x, y, z]`";
const KINDS: &[(&str, Kind)] = &[
    ("line", Kind::Line),
    ("grid", Kind::Grid),
    ("random", Kind::Random),
];
const MAX_METRES: f64 = 1e6;
const MAX_WAYPOINTS: usize = 100_000;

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
pub(super) enum Kind {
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
    let (rows, columns) = match kind {
        Kind::Grid => (section.value(&key::rows)?, section.value(&key::columns)?),
        Kind::Line | Kind::Random => (1, section.value(&key::count)?),
    };
    let count = rows * columns;
    if count > MAX_NODES {
        return Err(section.fault(format_args!("has {count} nodes; the limit is {MAX_NODES}")));
    }
    let places: Vec<_> = match (
        kind,
        section.given(&key::spacing_m)?,
        section.get(link::key::snr_db),
    ) {
        (Kind::Random, ..) => {
            let corner = [
                section.value(&key::width_m)?,
                section.value(&key::height_m)?,
                0.0,
            ];
            vec![Some(Place::Within(corner)); count]
        }
        (_, Some(spacing), None) => {
            if let Some(model) = channel::TABLE
                .iter()
                .copied()
                .flatten()
                .find_map(|key| section.get(key))
            {
                return Err(model.fault("belongs in [propagation] when nodes have positions"));
            }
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
    let prefix = section.value(&key::prefix)?;
    for (number, place) in (1..).zip(places) {
        nodes.add(format!("{prefix}{number}"), defaults).place = place;
    }
    Ok(())
}

/// The layout's kind, and its table checked against the keys of that kind.
fn read_kind(layout: Value<'_>) -> Result<(Kind, Section<'_>), Fault> {
    const COMMON: Keys = &[&key::kind, &key::prefix];
    const RANDOM: Keys = &[&key::count, &key::width_m, &key::height_m];
    const JOINS: Keys = &[&key::spacing_m, &link::key::snr_db];
    let regular =
        |title, size: Keys| layout.table(title, &[&[COMMON, size, JOINS], channel::TABLE].concat());
    let kind = regular("[layout]", key::ALL)?.value(&key::kind)?;
    let section = match kind {
        Kind::Line => regular("a line [layout]", &[&key::count]),
        Kind::Grid => regular("a grid [layout]", &[&key::rows, &key::columns]),
        Kind::Random => layout.table("a random [layout]", &[COMMON, RANDOM]),
    };
    Ok((kind, section?))
}

/// Reads a `[[node]]`'s position and movement.
pub(super) fn read_course(section: &Section<'_>, node: &mut Node) -> Result<(), Fault> {
    node.place = section
        .given(&node::key::position)?
        .map(Place::At)
        .or(node.place);
    let title = "[[node.waypoints]]";
    for table in section.tables(node::key::waypoints, title, &[waypoint::ALL], MAX_WAYPOINTS)? {
        if node.place.is_none() {
            return Err(section.fault("has waypoints but no \"position\" to start from"));
        }
        let (value, at) = (
            table.require(waypoint::at_s)?,
            table.value(&waypoint::at_s)?,
        );
        if at <= node.waypoints.last().map_or(Duration::ZERO, |last| last.0) {
            return Err(value.fault("must be later than the start and the waypoint before"));
        }
        node.waypoints.push((at, table.value(&waypoint::position)?));
    }
    Ok(())
}

pub(super) fn read_position(value: Value<'_>) -> Result<Position, Fault> {
    let mut position = [0.0; 3];
    let items = value.list(2..=3, "[x, y] or [x, y, z] in metres")?;
    for (axis, item) in position.iter_mut().zip(items) {
        *axis = item.number(-MAX_METRES..=MAX_METRES)?;
    }
    Ok(position)
}
