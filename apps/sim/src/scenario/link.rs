//! Who hears whom: `[[link]]` and `[propagation]`.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use softmesh_phy::impairment::ChannelModel;
use softmesh_settings::{Fault, Section, keys};

use super::node::{NodeId, Nodes};
use super::{Context, channel};

keys! {
    pub(super) mod key;
    /// its ends, for both directions
    between: Other("two nodes");
    /// with `to`, in place of `between`, for one direction. Two such links make an uneven pair
    from: Other("a node");
    /// goes with `from`
    to: Other("a node");
    /// mean frame power over the noise power in the whole channel width
    snr_db: Number(-100.0, 100.0) = 25;
}

keys! {
    pub(super) mod propagation;
    /// every node's transmit power
    tx_power_dbm: Number(-100.0, 100.0) = 16;
    /// the loss over 1 m
    reference_loss_db: Number(0.0, 200.0), else "free space on the first node's channel: 46.7 on channel 36";
    /// the path loss exponent
    exponent: Number(1.0, 20.0) = 3;
    /// thermal noise and a noise figure of 7 dB
    noise_floor_dbm: Number(-200.0, 0.0), else "-94 at 20 MHz";
    /// the deviation of a constant, normal draw for each pair, cut at three deviations
    shadowing_db: Number(0.0, 20.0) = 0;
    /// weaker signals are neither received nor counted as interference
    cutoff_snr_db: Number(-100.0, 100.0) = -10;
    /// signals between nodes with positions travel at the speed of light; without it they take no time
    travel_time: Boolean = true;
}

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
    /// Two links like this one that join `a` and `b`. Their carrier and clock offsets are opposite.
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
    /// Whether signals take time to travel.
    pub(crate) has_delay: bool,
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
    let keys = [&[key::ALL], channel::TABLE].concat();
    for section in root.tables("link", "[[link]]", &keys, MAX_LINKS)? {
        let is_one_way = section.get(key::from).or(section.get(key::to)).is_some();
        let (pair, directions) = match (section.get(key::between), is_one_way) {
            (Some(between), false) => (nodes.find_pair(between)?, 2),
            (None, true) => {
                let from = nodes.find(section.require(key::from)?)?;
                (
                    [from, nodes.find_other(section.require(key::to)?, from)?],
                    1,
                )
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
    Ok(Link {
        from: 0,
        to: 0,
        snr_db: section.value(&key::snr_db)?,
        model: Arc::new(channel::read(section, context)?),
    })
}

pub(super) fn read_path_loss(
    root: &Section<'_>,
    nodes: &Nodes,
    context: &mut Context,
) -> Result<PathLoss, Fault> {
    let keys = [&[propagation::ALL], channel::TABLE].concat();
    let section = root.read("propagation", |value| value.table("[propagation]", &keys))?;
    let table = section.as_ref();
    let radio = &nodes[0].station.mac;
    let free_space_db = 20.0 * f64::from(radio.channel.center_mhz()).log10() - 27.55;
    // Thermal noise in the channel's width, and a noise figure of 7 dB.
    let thermal_dbm = -174.0 + 10.0 * radio.bandwidth.sample_rate_hz().log10() + 7.0;
    let (mut loss_db, mut noise_dbm) = (free_space_db, thermal_dbm);
    if let Some(table) = table {
        table.set(&propagation::reference_loss_db, &mut loss_db)?;
        table.set(&propagation::noise_floor_dbm, &mut noise_dbm)?;
    }
    let mut path_loss = PathLoss {
        reference_snr_db: propagation::tx_power_dbm.value_in(table)? - loss_db - noise_dbm,
        exponent: propagation::exponent.value_in(table)?,
        shadowing_db: propagation::shadowing_db.value_in(table)?,
        cutoff_snr_db: propagation::cutoff_snr_db.value_in(table)?,
        has_delay: propagation::travel_time.value_in(table)?,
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
