//! `[[event]]`: what happens to links and nodes during a run.

use std::collections::BTreeSet;
use std::time::Duration;

use softmesh_phy::Channel;

use super::error::Fault;
use super::lan::HostId;
use super::node::{NodeId, Nodes};
use super::section::{Section, Value};
use super::{Context, Link, station};

const KEYS: &[&str] = &[
    "at_s",
    "cut",
    "restore",
    "stop",
    "start",
    "switch",
    "channel",
    "move",
    "to",
    "revoke",
    "reinstate",
];
const MAX_EVENTS: usize = 100_000;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Event {
    pub(crate) at: Duration,
    pub(crate) action: Action,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Action {
    Cut([NodeId; 2]),
    Restore([NodeId; 2]),
    Stop(NodeId),
    /// Boots the node afresh, also if it is running.
    Start(NodeId),
    /// Tells the node to take its mesh to another channel.
    Switch(NodeId, Channel),
    /// Takes a host to the LAN of another node.
    Move(HostId, NodeId),
    /// Has every other key distributor shut the node out.
    Revoke(NodeId),
    Reinstate(NodeId),
}

pub(super) fn read(
    root: &Section<'_>,
    nodes: &Nodes,
    links: &[Link],
    context: &mut Context,
) -> Result<Vec<Event>, Fault> {
    let linked: BTreeSet<_> = links.iter().map(|link| [link.from, link.to]).collect();
    let link = |value: Value<'_>| {
        let [a, b] = nodes.find_pair(value)?;
        let have_positions = nodes[a].place.is_some() && nodes[b].place.is_some();
        if have_positions || linked.contains(&[a, b]) || linked.contains(&[b, a]) {
            return Ok([a, b]);
        }
        let (a, b) = (nodes.quoted(a), nodes.quoted(b));
        Err(value.fault(format_args!("names {a} and {b}, which have no link")))
    };
    let mut events = Vec::new();
    for section in root.tables("event", "[[event]]", &[KEYS], MAX_EVENTS)? {
        let at = section.require("at_s")?.seconds()?;
        let actions = [
            section.read("cut", link)?.map(Action::Cut),
            section.read("restore", link)?.map(Action::Restore),
            section
                .read("stop", |value| nodes.find(value))?
                .map(Action::Stop),
            section
                .read("start", |value| nodes.find(value))?
                .map(Action::Start),
            read_switch(&section, nodes)?,
            read_move(&section, nodes)?,
            section
                .read("revoke", |it| revocable(it, nodes, context))?
                .map(Action::Revoke),
            section
                .read("reinstate", |it| revocable(it, nodes, context))?
                .map(Action::Reinstate),
        ];
        if actions.iter().all(Option::is_none) {
            return Err(section.fault(
                "needs one of \"cut\", \"restore\", \"stop\", \"start\", \"move\", \"switch\", \
                 \"revoke\" and \"reinstate\"",
            ));
        }
        if at >= context.duration {
            context
                .warnings
                .push(section.fault("comes after the run has ended"));
        }
        events.extend(
            actions
                .into_iter()
                .flatten()
                .map(|action| Event { at, action }),
        );
    }
    Ok(events)
}

fn revocable(value: Value<'_>, nodes: &Nodes, context: &mut Context) -> Result<NodeId, Fault> {
    let (node, all) = (nodes.find(value)?, nodes.as_slice());
    if !(0..all.len()).any(|other| other != node && all[other].is_distributor()) {
        let cause = "does nothing, as no other node is a key distributor";
        context.warnings.push(value.fault(cause));
    }
    Ok(node)
}

fn read_switch(section: &Section<'_>, nodes: &Nodes) -> Result<Option<Action>, Fault> {
    if section.get("switch").or(section.get("channel")).is_none() {
        return Ok(None);
    }
    let node = nodes.find(section.require("switch")?)?;
    Ok(Some(Action::Switch(
        node,
        station::channel(section.require("channel")?)?,
    )))
}

fn read_move(section: &Section<'_>, nodes: &Nodes) -> Result<Option<Action>, Fault> {
    if section.get("move").or(section.get("to")).is_none() {
        return Ok(None);
    }
    let host = nodes.lans.find(section.require("move")?)?;
    Ok(Some(Action::Move(
        host,
        nodes.find(section.require("to")?)?,
    )))
}
