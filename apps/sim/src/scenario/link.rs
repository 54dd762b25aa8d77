//! Who hears whom: `[[link]]` and `[propagation]`.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use softmesh_phy::impairment::ChannelModel;

use super::error::Fault;
use super::node::{NodeId, Nodes};
use super::section::Section;
use super::{Context, channel};

const KEYS: &[&str] = &["between", "from", "to", "snr_db"];
const PATH_LOSS_KEYS: &[&str] = &[
    "tx_power_dbm",
    "noise_floor_dbm",
    "reference_loss_db",
    "exponent",
    "shadowing_db",
    "cutoff_snr_db",
];
const MAX_LINKS: usize = 200_000;

/// One direction between two nodes.
#[derive(Clone, Debug)]
pub(crate) struct Link {
    pub(crate) from: NodeId,
    pub(crate) to: NodeId,
    pub(crate) snr_db: f64,
    pub(crate) model: Arc<ChannelModel>,
}

impl Link {
    /// Two links like this one that join `a` and `b`. What is too high one way is too low the other.
    pub(super) fn both_ways(&self, [a, b]: [NodeId; 2]) -> [Self; 2] {
        let mut back = Self {
            from: b,
            to: a,
            ..self.clone()
        };
        if self.model.cfo_hz != 0.0 || self.model.clock_offset_ppm != 0.0 {
            let model = Arc::make_mut(&mut back.model);
            (model.cfo_hz, model.clock_offset_ppm) = (-model.cfo_hz, -model.clock_offset_ppm);
        }
        [
            Self {
                from: a,
                to: b,
                ..self.clone()
            },
            back,
        ]
    }
}

/// The log-distance model that joins nodes with positions.
#[derive(Clone, Debug)]
pub(crate) struct PathLoss {
    /// The SNR at a distance of 1 m.
    pub(crate) reference_snr_db: f64,
    pub(crate) exponent: f64,
    /// The deviation of each pair's own, constant, log-normal loss.
    pub(crate) shadowing_db: f64,
    /// Weaker signals are neither received nor counted as interference.
    pub(crate) cutoff_snr_db: f64,
    pub(crate) model: Arc<ChannelModel>,
}

/// Adds the file's links to those of the layout, which they replace where both join the same nodes.
pub(super) fn read(
    root: &Section<'_>,
    nodes: &Nodes,
    links: &mut Vec<Link>,
    context: &mut Context,
) -> Result<(), Fault> {
    let mut all: BTreeMap<_, _> = links
        .drain(..)
        .map(|link| ((link.from, link.to), link))
        .collect();
    let mut listed = BTreeSet::new();
    for section in root.tables("link", "[[link]]", &[KEYS, channel::KEYS], MAX_LINKS)? {
        let is_one_way = section.get("from").or(section.get("to")).is_some();
        let (pair, directions) = match (section.get("between"), is_one_way) {
            (Some(between), false) => (nodes.find_pair(between)?, 2),
            (None, true) => {
                let from = nodes.find(section.require("from")?)?;
                ([from, nodes.find_other(section.require("to")?, from)?], 1)
            }
            _ => return Err(section.fault("needs either \"between\", or \"from\" and \"to\"")),
        };
        let both = read_properties(&section, context)?.both_ways(pair);
        for link in both.into_iter().take(directions) {
            if !listed.insert((link.from, link.to)) {
                let (from, to) = (nodes.quoted(link.from), nodes.quoted(link.to));
                return Err(section.fault(format_args!("repeats the link from {from} to {to}")));
            }
            all.insert((link.from, link.to), link);
        }
    }
    links.extend(all.into_values());
    Ok(())
}

/// A link with the SNR and the channel model of `section`, whose ends are still to be set.
pub(super) fn read_properties(section: &Section<'_>, context: &mut Context) -> Result<Link, Fault> {
    let snr_db = section.read("snr_db", |value| value.number(-100.0..=100.0))?;
    Ok(Link {
        from: 0,
        to: 0,
        snr_db: snr_db.unwrap_or(25.0),
        model: Arc::new(channel::read(section, context)?),
    })
}

pub(super) fn read_path_loss(
    root: &Section<'_>,
    nodes: &Nodes,
    context: &mut Context,
) -> Result<PathLoss, Fault> {
    let keys = [PATH_LOSS_KEYS, channel::KEYS];
    let section = root.read("propagation", |value| value.table("[propagation]", &keys))?;
    let number = |key, low, high, default| match section.as_ref().and_then(|table| table.get(key)) {
        Some(value) => value.number(low..=high),
        None => Ok(default),
    };
    let radio = &nodes[0].station.mac;
    let free_space_db = 20.0 * f64::from(radio.channel.center_mhz()).log10() - 27.55;
    // Thermal noise in the channel's width, and a noise figure of 7 dB.
    let thermal_dbm = -174.0 + 10.0 * radio.bandwidth.sample_rate_hz().log10() + 7.0;
    let mut path_loss = PathLoss {
        reference_snr_db: number("tx_power_dbm", -100.0, 100.0, 16.0)?
            - number("reference_loss_db", 0.0, 200.0, free_space_db)?
            - number("noise_floor_dbm", -200.0, 0.0, thermal_dbm)?,
        exponent: number("exponent", 1.0, 20.0, 3.0)?,
        shadowing_db: number("shadowing_db", 0.0, 20.0, 0.0)?,
        cutoff_snr_db: number("cutoff_snr_db", -100.0, 100.0, -10.0)?,
        model: Arc::default(),
    };
    if let Some(section) = section {
        path_loss.model = Arc::new(channel::read(&section, context)?);
        if nodes.as_slice().iter().all(|node| node.place.is_none()) {
            context
                .warnings
                .push(section.fault("has no effect, as no node has a position"));
        }
    }
    Ok(path_loss)
}
