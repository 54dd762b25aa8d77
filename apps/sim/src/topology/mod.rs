//! Who hears a transmission, and how well.

mod space;

use std::collections::BTreeSet;
use std::time::Duration;

use softmesh_mac::Instant;
use softmesh_phy::Channel;
use softmesh_phy::impairment::ChannelModel;

use crate::air::adjacent;
use crate::scenario::{Link, NodeId, Position, RadioId, Scenario};
use crate::seed::{self, Purpose};
use space::Space;

/// How often moving nodes take their next position.
const MOVEMENT_STEP: Duration = Duration::from_millis(10);

const LIGHT_M_PER_S: f64 = 299_792_458.0;

/// Longer lists of paths are made anew each time, so that memory stays linear in the nodes.
const MAX_CACHED_PATHS: usize = 512;

/// The way from a transmitter to one node that hears it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Path<'a> {
    /// In the paths of a transmission it is a radio.
    pub(crate) to: NodeId,
    /// The mean power over that of the noise, as a ratio.
    pub(crate) snr: f32,
    /// The samples that a signal takes.
    pub(crate) delay: u16,
    /// How many quarters of the width the sender's channel lies above the hearer's.
    pub(crate) quarters: i8,
    /// `None` for a channel that only attenuates.
    pub(crate) model: Option<&'a ChannelModel>,
    /// Decides the multipath, which is the same in both directions.
    pub(crate) seed: u64,
}

impl Path<'_> {
    /// Whether all subcarriers have the same gain.
    pub(crate) fn is_flat(&self) -> bool {
        (self.model).is_none_or(|it| it.delay_spread_ns == 0.0 && it.taps.len() <= 1)
    }
}

pub(crate) struct Topology<'a> {
    scenario: &'a Scenario,
    /// Each node's outgoing links, ordered by their far ends.
    links: Vec<Vec<&'a Link>>,
    space: Space<'a>,
    cut: BTreeSet<[NodeId; 2]>,
    /// That of each radio.
    channels: Vec<Channel>,
    /// How many radios are on another channel than the first one.
    strays: usize,
    /// Each node's paths on any channel, with the time of the positions that they were computed for.
    cache: Vec<Option<(Duration, Vec<Path<'a>>)>>,
    uncached: Vec<Path<'a>>,
}

impl<'a> Topology<'a> {
    pub(crate) fn new(scenario: &'a Scenario) -> Self {
        let mut links = vec![Vec::new(); scenario.nodes.len()];
        for link in &scenario.links {
            links[link.from].push(link);
        }
        let channels: Vec<_> = scenario.radios.channels().collect();
        Self {
            scenario,
            strays: strays(&channels),
            channels,
            links,
            space: Space::new(scenario),
            cut: BTreeSet::new(),
            cache: vec![None; scenario.nodes.len()],
            uncached: Vec::new(),
        }
    }

    pub(crate) fn set_cut(&mut self, [a, b]: [NodeId; 2], is_cut: bool) {
        for pair in [[a, b], [b, a]] {
            match is_cut {
                true => self.cut.insert(pair),
                false => self.cut.remove(&pair),
            };
            self.cache[pair[0]] = None;
        }
    }

    pub(crate) fn tune(&mut self, radio: RadioId, channel: Channel) {
        if std::mem::replace(&mut self.channels[radio], channel) != channel {
            self.strays = strays(&self.channels);
        }
    }

    /// The radios of other nodes that hear a transmission which `radio` starts at `now`, nearest first.
    pub(crate) fn paths(&mut self, radio: RadioId, now: Instant) -> &[Path<'a>] {
        let radios = &self.scenario.radios;
        let from = radios.node(radio);
        let step = MOVEMENT_STEP.as_nanos() as u64;
        let time = self
            .space
            .advance(Duration::from_nanos(now.as_nanos() / step * step));
        let cached = self.cache[from].take().filter(|cached| cached.0 == time);
        let fresh = cached.unwrap_or_else(|| (time, self.find_paths(from)));
        let (channels, width) = (&self.channels, self.scenario.bandwidth());
        // The multipath between two nodes differs from channel to channel.
        let salt = u64::from(channels[radio].number()) * u64::from(radios.are_several());
        let as_tuned = |&path: &Path<'a>| {
            radios.of_node(path.to).filter_map(move |to| {
                let quarters = adjacent::quarters(channels[radio], channels[to], width)?;
                let seed = path.seed ^ salt.wrapping_mul(0x9e37_79b9_7f4a_7c15);
                Some(Path {
                    to,
                    quarters,
                    seed,
                    ..path
                })
            })
        };
        if fresh.1.len() > MAX_CACHED_PATHS {
            self.uncached = fresh.1.iter().flat_map(as_tuned).collect();
            return &self.uncached;
        }
        let all = &self.cache[from].insert(fresh).1;
        if self.strays == 0 && !radios.are_several() {
            return all;
        }
        self.uncached.clear();
        self.uncached.extend(all.iter().flat_map(as_tuned));
        &self.uncached
    }

    pub(crate) fn position(&self, node: NodeId, at: Duration) -> Option<Position> {
        self.space.position(node, at)
    }

    /// The nodes in range of `from`, whatever their channels.
    pub(crate) fn find_paths(&self, from: NodeId) -> Vec<Path<'a>> {
        let (scenario, links) = (self.scenario, &self.links[from]);
        let listed = links
            .iter()
            .map(|&link| (link.to, link.snr_db, &*link.model));
        let by_distance = (self.space.within_range(from))
            .filter(|&(to, _)| links.binary_search_by_key(&to, |link| link.to).is_err())
            .map(|(to, snr_db)| (to, snr_db, &*scenario.path_loss.model));
        let plain = ChannelModel::default();
        let samples_per_m = match scenario.path_loss.has_delay {
            true => scenario.bandwidth().sample_rate_hz() / LIGHT_M_PER_S,
            false => 0.0,
        };
        let mut paths: Vec<_> = listed
            .chain(by_distance)
            .filter(|&(to, ..)| !self.cut.contains(&[from, to]))
            .map(|(to, snr_db, model)| Path {
                to,
                snr: 10f64.powf(snr_db / 10.0) as f32,
                delay: (self.space.distance_m(from, to) * samples_per_m).round() as u16,
                quarters: 0,
                model: Some(model).filter(|&model| *model != plain),
                seed: seed::derive(
                    scenario.seed,
                    Purpose::Multipath,
                    &[from.min(to), from.max(to)],
                ),
            })
            .collect();
        paths.sort_by_key(|path| path.delay);
        paths.shrink_to_fit();
        paths
    }
}

fn strays(channels: &[Channel]) -> usize {
    channels.iter().filter(|&&it| it != channels[0]).count()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn heard(topology: &mut Topology<'_>, from: NodeId, millis: u64) -> Vec<(NodeId, i32)> {
        let paths = topology.paths(from, Instant::from_millis(millis)).iter();
        let tenths_of_db = |snr: f32| (100.0 * snr.log10()).round() as i32;
        let mut heard: Vec<_> = paths
            .map(|path| (path.to, tenths_of_db(path.snr)))
            .collect();
        heard.sort_unstable();
        heard
    }

    #[test]
    fn distance_links_channels_movement_and_cuts_decide_who_hears() {
        let text = r#"
            node = [
              { name = "a", position = [0, 0] },
              { name = "b", position = [6, 8], waypoints = [{ at_s = 2, position = [114, 152] }] },
              { name = "far", position = [0, -300] },
              { name = "other", position = [1, 0], channel = 40 },
              { name = "listed", position = [0, 1] },
            ]
            link = [{ from = "a", to = "listed", snr_db = 7 }]"#;
        let scenario = Scenario::parse("test", text).unwrap();
        let mut topology = Topology::new(&scenario);
        // 16 dBm - 46.7 dB at 1 m + 94 dBm of noise is 63.3 dB, less 30 dB for each tenfold distance.
        assert_eq!(heard(&mut topology, 0, 0), [(1, 333), (4, 70)]);
        assert_eq!(heard(&mut topology, 4, 0)[0], (0, 633));
        assert_eq!(heard(&mut topology, 0, 1000), [(1, 33), (4, 70)]);
        assert_eq!(heard(&mut topology, 0, 5000), [(1, -51), (4, 70)]);
        topology.set_cut([1, 0], true);
        assert_eq!(heard(&mut topology, 0, 5000), [(4, 70)]);
        topology.set_cut([0, 1], false);
        assert_eq!(heard(&mut topology, 0, 5000).len(), 2);
    }

    #[test]
    fn the_cells_miss_no_node_in_range() {
        let text = "layout = { kind = 'random', count = 150, width_m = 2000, height_m = 900 }";
        let scenario = Scenario::parse("test", text).unwrap();
        let mut topology = Topology::new(&scenario);
        let place = |node| topology.position(node, Duration::ZERO).unwrap();
        let places: Vec<_> = (0..150).map(place).collect();
        let range_m = 10f64.powf((scenario.path_loss.reference_snr_db + 10.0) / 30.0);
        for (from, here) in places.iter().enumerate() {
            let is_near =
                |there: Position| (here[0] - there[0]).hypot(here[1] - there[1]) < range_m;
            let near = (0..150).filter(|&to| to != from && is_near(places[to]));
            assert!(near.eq(heard(&mut topology, from, 0).iter().map(|path| path.0)));
        }
    }
}
