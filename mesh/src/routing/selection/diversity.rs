//! Making paths change their channel from hop to hop (annex T.1).
//!
//! A relay cannot receive and send on one channel at once. So a station with several radios adds to
//! the metric of a flood that it passes on, by the radio that sends it: nothing on the next higher
//! channel than the one that brought it, half a link on any other, and a whole link on the same.
//! Paths then go round the channels in order, which keeps hops on one channel as far apart as can be.
//! A metric only grows by this, so no loop can come of it.

use std::collections::VecDeque;

use softmesh_mac::MacAddress;

use crate::env::Env;
use crate::interface::Interfaces;
use crate::wire::HwmpElement;
use crate::{InterfaceId, NextHop};

/// Floods are passed on within moments, so the latest few are all that matter.
const REMEMBERED: usize = 256;

/// The peers from which the latest floods were taken, by originator, newest first.
#[derive(Debug, Default)]
pub(super) struct Upstream(VecDeque<(MacAddress, NextHop)>);

impl Upstream {
    pub(super) fn note(&mut self, originator: MacAddress, via: NextHop) {
        self.0.retain(|it| it.0 != originator);
        self.0.truncate(REMEMBERED - 1);
        self.0.push_front((originator, via));
    }

    /// Raises the metrics in `elements`, which are to leave on interface `out`.
    pub(super) fn charge(
        &self,
        env: &Env,
        interfaces: &Interfaces,
        out: InterfaceId,
        elements: &mut [HwmpElement],
    ) {
        for element in elements {
            let (originator, metric) = match element {
                HwmpElement::Request(it) => (it.originator, &mut it.metric),
                HwmpElement::Root(it) => (it.root, &mut it.metric),
                _ => continue,
            };
            let Some(&(_, via)) = self.0.iter().find(|it| it.0 == originator) else {
                continue;
            };
            let channel_of = |id: InterfaceId| interfaces[id].mac().config().channel;
            let arrived_on = channel_of(via.interface);
            let next =
                (interfaces.ids()).min_by_key(|&id| (channel_of(id) <= arrived_on, channel_of(id)));
            let link = interfaces[via].link_metric(env, via.address);
            if out == via.interface {
                *metric = env.metric().extend(*metric, link);
            } else if Some(out) != next {
                *metric = env.metric().extend(*metric, link / 2);
            }
        }
    }
}
