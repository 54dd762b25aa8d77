//! `[[event]]`: what happens to links and nodes during a run.

use std::collections::BTreeSet;
use std::time::Duration;

use softmesh_phy::Channel;
use softmesh_settings::{Fault, Section, Value, keys, station};

use super::lan::HostId;
use super::node::{NodeId, Nodes};
use super::{Context, Link, MAX_SECONDS};

keys! {
    pub(super) mod key;
    /// when it happens
    at_s: Time(0.0, MAX_SECONDS, 1.0), else "required";
    /// the two no longer hear each other, not even as interference
    cut: Other("two nodes");
    /// undoes a cut
    restore: Other("two nodes");
    /// the node goes silent without a word to its peers
    stop: Other("a node");
    /// the node boots with no state, also if it was running
    start: Other("a node");
    /// with `stop` or `start`, only the node's radio that began on this channel fails or works again
    radio: Custom<Channel>("a channel", station::read_channel);
    /// the node takes its mesh to `channel`
    switch: Other("a node");
    /// goes with `switch`
    channel: Custom<Channel>("a channel", station::read_channel);
    /// the host is behind the node `to` from now on
    r#move: Other("a host");
    /// goes with `move`
    to: Other("a node");
    /// every other key distributor shuts the node out
    revoke: Other("a node");
    /// they let it in again
    reinstate: Other("a node");
}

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
    /// Makes one radio of the node, by its place, deaf and mute or sound again. Its station is not told.
    SetRadio {
        node: NodeId,
        radio: usize,
        works: bool,
    },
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
    for section in root.tables("event", "[[event]]", &[key::ALL], MAX_EVENTS)? {
        let at = section.value(&key::at_s)?;
        let actions = [
            section.read(key::cut, link)?.map(Action::Cut),
            section.read(key::restore, link)?.map(Action::Restore),
            section.read(key::stop, |it| read_power(&section, it, nodes, false))?,
            section.read(key::start, |it| read_power(&section, it, nodes, true))?,
            read_switch(&section, nodes)?,
            read_move(&section, nodes)?,
            section
                .read(key::revoke, |it| revocable(it, nodes, context))?
                .map(Action::Revoke),
            section
                .read(key::reinstate, |it| revocable(it, nodes, context))?
                .map(Action::Reinstate),
        ];
        if actions.iter().all(Option::is_none) {
            return Err(section.fault(
                "needs one of \"cut\", \"restore\", \"stop\", \"start\", \"move\", \"switch\", \
                 \"revoke\" and \"reinstate\"",
            ));
        }
        if let Some(radio) = section.get(key::radio)
            && section.get(key::stop).or(section.get(key::start)).is_none()
        {
            return Err(radio.fault("goes with \"stop\" or \"start\""));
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

/// Stops or starts the node that `value` names, or one of its radios.
fn read_power(
    section: &Section<'_>,
    value: Value<'_>,
    nodes: &Nodes,
    works: bool,
) -> Result<Action, Fault> {
    let node = nodes.find(value)?;
    let Some(channel) = section.given(&key::radio)? else {
        return Ok(if works {
            Action::Start(node)
        } else {
            Action::Stop(node)
        });
    };
    match nodes[node].station.channels().position(|it| it == channel) {
        Some(radio) => Ok(Action::SetRadio { node, radio, works }),
        None => Err(value.fault(format_args!(
            "names {}, which has no radio on channel {channel}",
            nodes.quoted(node)
        ))),
    }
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
    if section
        .get(key::switch)
        .or(section.get(key::channel))
        .is_none()
    {
        return Ok(None);
    }
    let node = nodes.find(section.require(key::switch)?)?;
    Ok(Some(Action::Switch(node, section.value(&key::channel)?)))
}

fn read_move(section: &Section<'_>, nodes: &Nodes) -> Result<Option<Action>, Fault> {
    if section.get(key::r#move).or(section.get(key::to)).is_none() {
        return Ok(None);
    }
    let host = nodes.lans.find(section.require(key::r#move)?)?;
    Ok(Some(Action::Move(
        host,
        nodes.find(section.require(key::to)?)?,
    )))
}
