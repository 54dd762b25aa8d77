//! What the neighbours' beacons offer, and how SAE with each has fared.

use std::collections::BTreeMap;

use softmesh_mac::wire::Elements;
use softmesh_mac::{Backoff, Instant, MacAddress};

use super::rsn;
use crate::env::Env;
use crate::sae::Method;
use crate::{PeerLoss, Refusal, StationConfig, StationEvent};

/// The neighbour heard longest ago makes room for a new one.
const MAX_NEIGHBOURS: usize = 2 * StationConfig::PEER_LIMIT;
/// Among more neighbours than this, one beacon alone may be made up, and counts for nothing.
const FEW: usize = 8;
/// How often the pause after a failure doubles, if there was no answer and if it was wrong.
const DOUBLINGS: [u32; 2] = [2, 7];

#[derive(Default)]
struct Neighbour {
    last_heard: Instant,
    beacons: u8,
    /// `None` if its beacon rules SAE out.
    method: Option<Method>,
    failures: u32,
    start_after: Instant,
    /// What the user was last told of it.
    told: Option<&'static str>,
}

pub(super) struct Neighbours {
    known: BTreeMap<MacAddress, Neighbour>,
    /// The one method that the settings allow, if they allow only one.
    only: Option<Method>,
}

impl Neighbours {
    pub(super) const fn new(only: Option<Method>) -> Self {
        let known = BTreeMap::new();
        Self { known, only }
    }

    pub(super) fn contains(&self, address: MacAddress) -> bool {
        self.known.contains_key(&address)
    }

    pub(super) fn allows(&self, method: Method) -> bool {
        self.only.is_none_or(|only| only == method)
    }

    pub(super) fn handle_beacon(
        &mut self,
        env: &mut Env,
        from: MacAddress,
        elements: &Elements<'_>,
    ) {
        if self.known.len() >= MAX_NEIGHBOURS
            && !self.contains(from)
            && let Some((&oldest, _)) = self.known.iter().min_by_key(|(_, it)| it.last_heard)
        {
            self.known.remove(&oldest);
        }
        let method = match rsn::offers_hash_to_element(elements) {
            true => self.only.unwrap_or(Method::HashToElement),
            false => Method::HuntingAndPecking,
        };
        let mismatch = rsn::mismatch(elements)
            .or((!self.allows(method)).then_some("it does not offer hash to element"));
        let neighbour = self.known.entry(from).or_default();
        neighbour.last_heard = env.now();
        neighbour.beacons = neighbour.beacons.saturating_add(1);
        neighbour.method = mismatch.is_none().then_some(method);
        if let Some(mismatch) = mismatch {
            self.report(env, from, mismatch);
        }
    }

    /// The method that goes with the neighbour's latest beacon.
    pub(super) fn method_of(&self, address: MacAddress) -> Option<Method> {
        self.known.get(&address)?.method
    }

    /// Whether we may start with the neighbour. It may do so with us at any time.
    pub(super) fn is_ready(&self, now: Instant, address: MacAddress) -> bool {
        let is_real = |it: &Neighbour| it.beacons > 1 || self.known.len() <= FEW;
        (self.known.get(&address)).is_some_and(|it| now >= it.start_after && is_real(it))
    }

    pub(super) fn note_success(&mut self, address: MacAddress) {
        if let Some(it) = self.known.get_mut(&address) {
            (it.failures, it.start_after, it.told) = (0, Instant::ZERO, None);
        }
    }

    pub(super) fn note_failure(&mut self, env: &Env, address: MacAddress, was_wrong: bool) {
        if let Some(it) = self.known.get_mut(&address) {
            let doublings = DOUBLINGS[usize::from(was_wrong)];
            let backoff = Backoff::doubling(env.timeouts().peering_retry, doublings);
            it.start_after = env.now() + backoff.delay(it.failures);
            it.failures = it.failures.saturating_add(1);
        }
    }

    /// Tells the user of an exchange that got no Confirm, unless a likelier cause has been named.
    pub(super) fn report_silence(&mut self, env: &mut Env, neighbour: MacAddress) {
        if (self.known.get(&neighbour)).is_some_and(|it| it.told.is_none() && it.failures == 1) {
            let cause = PeerLoss::Unauthenticated;
            env.report(StationEvent::PeeringFailed { neighbour, cause });
        }
    }

    /// Tells the user, if it is news. Stations that send no beacons cannot fill the log.
    pub(super) fn report(&mut self, env: &mut Env, neighbour: MacAddress, why: &'static str) {
        if let Some(known) = self.known.get_mut(&neighbour)
            && known.told.replace(why) != Some(why)
        {
            let cause = Refusal::Security(why);
            env.report(StationEvent::NeighbourRefused { neighbour, cause });
        }
    }
}
