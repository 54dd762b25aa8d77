//! `hosts`: the stations on the LANs behind gates.

use std::collections::{BTreeMap, BTreeSet};

use softmesh_mac::MacAddress;
use softmesh_settings::station::host_list;
use softmesh_settings::{Fault, Value, nearest, quoted};

use super::node::{Node, NodeId, Nodes, read_name};

const MAX_HOSTS: usize = 100_000;
/// Hosts are numbered from 02:00:01:00:00:01 on.
const FIRST_ADDRESS: u32 = 0x0100_0001;

/// A host's position among all hosts.
pub(crate) type HostId = usize;

/// A station on the LAN behind a gate.
#[derive(Clone, Debug)]
pub(crate) struct Host {
    pub(crate) name: String,
    pub(crate) address: MacAddress,
    /// The gate that it starts behind.
    pub(crate) gate: NodeId,
}

/// The hosts, which can be found by name.
#[derive(Default)]
pub(super) struct Lans {
    pub(super) hosts: Vec<Host>,
    by_name: BTreeMap<String, HostId>,
}

impl Lans {
    /// Reads the `hosts` of each node that has some, and makes those nodes gates.
    pub(super) fn read(nodes: &mut [Node], lists: &[(NodeId, Value<'_>)]) -> Result<Self, Fault> {
        let mut lans = Self::default();
        let names: BTreeSet<_> = nodes.iter().map(|node| node.name.clone()).collect();
        let taken: BTreeSet<_> = nodes.iter().map(|node| node.station.address).collect();
        let mut addresses = (FIRST_ADDRESS..)
            .map(MacAddress::local)
            .filter(|it| !taken.contains(it));
        for &(gate, value) in lists {
            for (item, address) in host_list(value, "names, such as [\"printer\"]")?
                .into_iter()
                .zip(&mut addresses)
            {
                let name = read_name(item)?.to_owned();
                if names.contains(&name) || lans.by_name.contains_key(&name) {
                    return Err(item.fault(format_args!(
                        "names {}, which is a node or another host",
                        quoted(&name)
                    )));
                }
                if lans.hosts.len() == MAX_HOSTS {
                    return Err(
                        item.fault(format_args!("is beyond the limit of {MAX_HOSTS} hosts"))
                    );
                }
                nodes[gate].station.gate = true;
                nodes[gate].station.hosts.push(address);
                lans.by_name.insert(name.clone(), lans.hosts.len());
                lans.hosts.push(Host {
                    name,
                    address,
                    gate,
                });
            }
        }
        Ok(lans)
    }

    /// The host that `value` names.
    pub(super) fn find(&self, value: Value<'_>) -> Result<HostId, Fault> {
        let name = value.text()?;
        self.by_name.get(name).copied().ok_or_else(|| {
            let hint = match nearest(name, self.by_name.keys().map(String::as_str)) {
                Some((near, true)) => format!("did you mean {}?", quoted(near)),
                _ => "a gate lists its hosts in \"hosts\"".to_owned(),
            };
            value.fault(format_args!(
                "names the unknown host {}; {hint}",
                quoted(name)
            ))
        })
    }
}

impl Nodes {
    /// The node that `value` names, or the host and the gate that it starts behind.
    pub(super) fn find_end(&self, value: Value<'_>) -> Result<(NodeId, Option<HostId>), Fault> {
        let name = value.text()?;
        let hosts = || self.lans.by_name.keys().map(String::as_str);
        match self.find(value) {
            Ok(node) => Ok((node, None)),
            Err(fault)
                if !matches!(nearest(name, hosts()), Some((_, true)))
                    && !self.lans.by_name.contains_key(name) =>
            {
                Err(fault)
            }
            Err(_) => {
                let host = self.lans.find(value)?;
                Ok((self.lans.hosts[host].gate, Some(host)))
            }
        }
    }
}
