//! `[mesh]` and `[[node]]`: the stations, their names and their clocks.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::{Index, IndexMut};

use softmesh_mac::MacAddress;
use softmesh_mesh::{Security, StationConfig};
use softmesh_phy::impairment::ChannelModel;
use softmesh_settings::radius::Server;
use softmesh_settings::security::{self, Member};
use softmesh_settings::station::{self, simulated};
use softmesh_settings::{Fault, Section, Value, keys, nearest, quoted};

use super::lan::Lans;
use super::layout::{self, Place, Position};
use super::{Context, Link, interference};

keys! {
    pub(super) mod key;
    /// any but `broadcast`
    name: Other("1 to 64 characters"), else "required";
    /// its MAC address
    address: Custom<MacAddress>("an individual address", station::read_address),
        else "`02:00:00:00:00:01` and up, in the order of the nodes";
    /// where it starts, in metres
    position: Custom<Position>(layout::POSITION, layout::read_position), else "none";
    /// where it is at later times
    waypoints: Other("a list of tables"), else "none";
}

pub(super) const MAX_NODES: usize = 10_000;
pub(super) const BROADCAST: &str = "broadcast";
const MAX_NAME_CHARS: usize = 64;

/// A node's position in the scenario's list.
pub(crate) type NodeId = usize;

#[derive(Clone, Debug)]
pub(crate) struct Node {
    pub(crate) name: String,
    pub(crate) station: StationConfig,
    /// The authentication server, if it is a key distributor that has one.
    pub(crate) radius: Option<Server>,
    /// How fast its crystal runs.
    pub(crate) clock_ppm: f64,
    /// How far a run's own draw may take it from `clock_ppm`.
    pub(crate) clock_tolerance_ppm: f64,
    /// What its receiver meets beside frames and noise. Powers are multiples of the noise.
    pub(crate) interference: ChannelModel,
    pub(crate) place: Option<Place>,
    /// Where it is at later times, in order.
    pub(crate) waypoints: Vec<layout::Waypoint>,
}

impl Node {
    pub(crate) const fn is_distributor(&self) -> bool {
        matches!(&self.station.security, Security::Msa(msa) if msa.distributor.is_some())
    }
}

/// The nodes, which can be found by name.
#[derive(Default)]
pub(super) struct Nodes {
    list: Vec<Node>,
    by_name: BTreeMap<String, NodeId>,
    pub(super) lans: Lans,
}

impl Nodes {
    /// Adds a node like `defaults`, with the address that its position gives it.
    pub(super) fn add(&mut self, name: String, defaults: &Node) -> &mut Node {
        let id = self.list.len();
        self.by_name.insert(name.clone(), id);
        self.list.push(Node {
            name,
            ..defaults.clone()
        });
        self.list[id].station.address = MacAddress::local(id as u32 + 1);
        &mut self.list[id]
    }

    /// The node that `value` names.
    pub(super) fn find(&self, value: Value<'_>) -> Result<NodeId, Fault> {
        let name = value.text()?;
        self.by_name.get(name).copied().ok_or_else(|| {
            let names = || self.list.iter().map(|node| node.name.as_str());
            let hint = match nearest(name, names()) {
                Some((near, true)) => format!("did you mean {}?", quoted(near)),
                _ => {
                    let first: Vec<_> = names().take(8).map(quoted).collect();
                    let rest = if self.list.len() > 8 { ", ..." } else { "" };
                    format!("the nodes are {}{rest}", first.join(", "))
                }
            };
            value.fault(format_args!(
                "names the unknown node {}; {hint}",
                quoted(name)
            ))
        })
    }

    /// The two different nodes that `value` lists.
    pub(super) fn find_pair(&self, value: Value<'_>) -> Result<[NodeId; 2], Fault> {
        let items = value.list(2..=2, "a list of two nodes, such as [\"a\", \"b\"]")?;
        Ok([
            self.find(items[0])?,
            self.find_other(items[1], self.find(items[0])?)?,
        ])
    }

    /// The node that `value` names, which must not be `first`.
    pub(super) fn find_other(&self, value: Value<'_>, first: NodeId) -> Result<NodeId, Fault> {
        match self.find(value)? {
            second if second != first => Ok(second),
            _ => Err(value.fault(format_args!("leads from {} to itself", self.quoted(first)))),
        }
    }

    pub(super) fn quoted(&self, id: NodeId) -> String {
        quoted(&self.list[id].name)
    }

    pub(super) fn as_slice(&self) -> &[Node] {
        &self.list
    }

    pub(super) fn into_vec(self) -> Vec<Node> {
        self.list
    }
}

impl Index<NodeId> for Nodes {
    type Output = Node;

    fn index(&self, id: NodeId) -> &Node {
        &self.list[id]
    }
}

impl IndexMut<NodeId> for Nodes {
    fn index_mut(&mut self, id: NodeId) -> &mut Node {
        &mut self.list[id]
    }
}

/// Reads the nodes of the layout and then those that the file lists. The layout may add `links`.
pub(super) fn read(
    root: &Section<'_>,
    links: &mut Vec<Link>,
    context: &mut Context,
) -> Result<Nodes, Fault> {
    let mut defaults = Node {
        name: String::new(),
        station: station::defaults(MacAddress::local(1)),
        radius: None,
        clock_ppm: 0.0,
        clock_tolerance_ppm: 0.0,
        interference: ChannelModel::default(),
        place: None,
        waypoints: Vec::new(),
    };
    let keys = [station::MESH_TABLE, &[interference::key::ALL]].concat();
    let mesh = root.read("mesh", |mesh| mesh.table("[mesh]", &keys))?;
    if let Some(mesh) = &mesh {
        configure(mesh, &mut defaults, context)?;
        if let Some(hosts) = mesh
            .get(station::key::hosts)
            .filter(|it| it.list(0..=0, "").is_err())
        {
            return Err(hosts.fault("belongs in the [[node]] of one gate"));
        }
    }
    let mut nodes = Nodes::default();
    if let Some(layout) = root.get("layout") {
        layout::read(layout, &defaults, &mut nodes, links, context)?;
    }
    let (mut listed, mut hosts) = (BTreeMap::new(), Vec::new());
    let keys = [&[key::ALL], station::NODE_TABLE, &[interference::key::ALL]].concat();
    for section in root.tables("node", "[[node]]", &keys, MAX_NODES)? {
        let value = section.require(key::name)?;
        let name = read_name(value)?;
        if !nodes.by_name.contains_key(name) {
            nodes.add(name.to_owned(), &defaults);
        }
        let id = nodes.by_name[name];
        if id == MAX_NODES {
            return Err(section.fault(format_args!("is beyond the limit of {MAX_NODES} nodes")));
        }
        if listed.insert(id, section).is_some() {
            return Err(value.fault(format_args!("{} is used by an earlier node", quoted(name))));
        }
        let node = &mut nodes.list[id];
        section.set(&key::address, &mut node.station.address)?;
        configure(&section, node, context)?;
        layout::read_course(&section, node)?;
        hosts.extend(section.get(station::key::hosts).map(|value| (id, value)));
    }
    if nodes.list.is_empty() {
        let cause = "there is no [[node]] and no [layout]; the file may be cut off";
        return Err(Fault::of_file(cause));
    }
    check_addresses(&nodes, &listed)?;
    secure(mesh.as_ref(), &listed, &mut nodes, context)?;
    nodes.lans = Lans::read(&mut nodes.list, &hosts)?;
    complete_scan_lists(&mut nodes.list);
    Ok(nodes)
}

fn secure<'a>(
    mesh: Option<&Section<'a>>,
    listed: &BTreeMap<NodeId, Section<'a>>,
    nodes: &mut Nodes,
    context: &mut Context,
) -> Result<(), Fault> {
    let member = |(id, node): (NodeId, &Node)| Member {
        label: quoted(&node.name),
        table: listed.get(&id).copied(),
        mesh_id: node.station.mesh_id,
    };
    let members: Vec<_> = nodes.list.iter().enumerate().map(member).collect();
    let address_of = |value: Value<'_>| Ok(nodes[nodes.find(value)?].station.address);
    let secured = security::read_all(mesh, &members, &context.folder, &address_of)?;
    for (node, (security, radius)) in nodes.list.iter_mut().zip(secured.stations) {
        (node.station.security, node.radius) = (security, radius);
    }
    context.files = secured.files;
    context.warnings.extend(secured.warnings);
    Ok(())
}

/// A node that is given no list scans the usual channels and those on which any node starts.
fn complete_scan_lists(nodes: &mut [Node]) {
    let in_use: BTreeSet<_> = nodes
        .iter()
        .flat_map(|node| node.station.channels())
        .collect();
    for Node { station, .. } in nodes {
        if station.channel_unification && station.scan_channels.is_empty() {
            station.scan_channels = StationConfig::usual_channels(station.mac.channel.band());
            station.scan_channels.extend(&in_use);
        }
    }
}

fn configure(section: &Section<'_>, node: &mut Node, context: &mut Context) -> Result<(), Fault> {
    section.set(&simulated::clock_ppm, &mut node.clock_ppm)?;
    section.set(
        &simulated::clock_tolerance_ppm,
        &mut node.clock_tolerance_ppm,
    )?;
    station::read(section, &mut node.station)?;
    let bandwidth = node.station.mac.bandwidth;
    interference::read(section, bandwidth, &mut node.interference, context)
}

pub(super) fn read_name(value: Value<'_>) -> Result<&str, Fault> {
    let name = value.text()?;
    if name == BROADCAST {
        return Err(value.fault("cannot be \"broadcast\", which flows use for all nodes"));
    }
    if !(1..=MAX_NAME_CHARS).contains(&name.chars().count()) || name.contains(char::is_control) {
        let what = format!("1 to {MAX_NAME_CHARS} characters without control characters");
        return Err(value.expected(what));
    }
    Ok(name)
}

/// `listed` holds the table of each node that has one.
fn check_addresses(nodes: &Nodes, listed: &BTreeMap<NodeId, Section<'_>>) -> Result<(), Fault> {
    let mut owners = BTreeMap::new();
    for (id, node) in nodes.list.iter().enumerate() {
        let address = node.station.address;
        let Some(earlier) = owners.insert(address, id) else {
            continue;
        };
        // Default addresses differ, so one of the two was written down.
        let written = |id| listed.get(&id)?.get(key::address);
        if let Some(value) = written(id).or(written(earlier)) {
            let (first, second) = (nodes.quoted(earlier), nodes.quoted(id));
            return Err(value.fault(format_args!("gives both {first} and {second} {address}")));
        }
    }
    Ok(())
}
