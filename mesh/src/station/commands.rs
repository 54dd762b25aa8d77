//! What the user can ask of a running station, and learn from it.

use std::ops::Range;
use std::time::Duration;

use softmesh_mac::{AccessCategory, Instant, MacAddress, PowerMode};
use softmesh_phy::Channel;

use super::Station;
use crate::env::Env;
use crate::interface::Interface;
use crate::{ClockInfo, CommandError, Demand, DemandInfo, InterfaceInfo, ReservationInfo};

impl Station {
    /// Opens a link to a neighbour that has been heard, also after [`Self::close_link`].
    pub fn open_link(&mut self, now: Instant, neighbour: MacAddress) -> Result<(), CommandError> {
        self.command_each(now, |it, env| it.open_link(env, neighbour))
    }

    /// Closes the link to a neighbour, and refuses it until [`Self::open_link`].
    pub fn close_link(&mut self, now: Instant, neighbour: MacAddress) -> Result<(), CommandError> {
        self.command_each(now, |it, env| it.close_link(env, neighbour))
    }

    /// Announces that the whole mesh moves to `channel`, which it does about a second later. With
    /// several radios, that is the first one and all stations that share its channel.
    pub fn switch_channel(&mut self, now: Instant, channel: Channel) -> Result<(), CommandError> {
        self.command(now, |it, env| it.switch_channel(env, channel))
    }

    /// Changes the power mode. The station stays awake until all its peers have heard of that.
    pub fn set_power_mode(&mut self, now: Instant, mode: PowerMode) -> Result<(), CommandError> {
        let is_new = self.config().power != mode;
        self.command_each(now, |it, env| {
            if is_new {
                env.set_power_mode(mode);
                it.handle_power_mode(env);
            }
            Ok(())
        })
    }

    /// Keeps time reserved for `demand` on every hop of its path, wherever that leads, until
    /// [`Self::release`]. It replaces a demand with the same destination and category.
    pub fn reserve(&mut self, now: Instant, demand: Demand) -> Result<(), CommandError> {
        self.command_each(now, |it, env| it.reserve(env, demand))
    }

    /// Gives up the time that [`Self::reserve`] asked for.
    pub fn release(
        &mut self,
        now: Instant,
        destination: MacAddress,
        category: AccessCategory,
    ) -> Result<(), CommandError> {
        self.command_each(now, |it, env| it.release(env, destination, category))
    }

    /// The channel that the mesh is about to move to, and when.
    pub fn pending_switch(&self) -> Option<(Channel, Instant)> {
        self.first().pending_switch()
    }

    /// The station's channel, also while it scans another.
    pub const fn channel(&self) -> Channel {
        self.env.config().mac.channel
    }

    /// The station's radios, in the order of their IDs.
    pub fn interfaces(&self) -> impl Iterator<Item = InterfaceInfo> {
        self.interfaces.iter().map(Interface::info)
    }

    /// What [`Self::reserve`] has asked for.
    pub fn demands(&self) -> impl Iterator<Item = DemandInfo> {
        // Each interface knows every demand, and one at most has time for it.
        let all = || self.interfaces.iter().flat_map(Interface::demands);
        let served = move |own: DemandInfo| {
            let same = all().filter(|it| it.demand == own.demand);
            same.max_by_key(|it| (it.is_reserved, it.obstacle.is_some()))
        };
        self.first().demands().filter_map(served)
    }

    /// The power mode that `peer` has stated.
    pub fn power_mode_of(&self, peer: MacAddress) -> PowerMode {
        let interface = self.interfaces.iter().find(|it| it.is_peer(peer));
        interface.unwrap_or(self.first()).power_mode_of(peer)
    }

    /// The reservations in which this station sends or receives.
    pub fn reservations(&self) -> impl Iterator<Item = ReservationInfo> {
        self.interfaces.iter().flat_map(Interface::reservations)
    }

    /// The share of time that this station and its neighbours have reserved.
    pub fn access_fraction(&self) -> f32 {
        self.interfaces
            .iter()
            .map(Interface::access_fraction)
            .fold(0.0, f32::max)
    }

    /// The mesh time at `at`, if this station keeps it.
    pub fn mesh_time(&self, at: Instant) -> Option<Duration> {
        (self.config().is_synchronising()).then(|| self.first().mac().tsf().mesh_time(at))
    }

    /// The clocks of the neighbours whose beacons have been heard of late, by interface and then
    /// in order of address.
    pub fn clocks(&self) -> impl Iterator<Item = ClockInfo> {
        self.interfaces
            .iter()
            .flat_map(|it| it.clocks(self.env.now()))
    }

    /// The times in which each interface may send under scheduled timing, for a cycle from `at` on.
    pub fn own_times(&self, at: Instant) -> impl Iterator<Item = Vec<Range<Instant>>> {
        self.interfaces.iter().map(move |it| it.mac().own_times(at))
    }

    /// It succeeds if any interface obeys.
    fn command_each(
        &mut self,
        now: Instant,
        act: impl FnMut(&mut Interface, &mut Env) -> Result<(), CommandError>,
    ) -> Result<(), CommandError> {
        if self.first().has_left() {
            return Err(CommandError::HasLeft);
        }
        let results = self.with_each(now, act).into_iter();
        results
            .reduce(|first, other| first.or_else(|error| other.or(Err(error))))
            .unwrap_or(Ok(()))
    }

    pub(super) fn command(
        &mut self,
        now: Instant,
        act: impl FnOnce(&mut Interface, &mut Env) -> Result<(), CommandError>,
    ) -> Result<(), CommandError> {
        match self.first().has_left() {
            true => Err(CommandError::HasLeft),
            false => self.with_first(now, act),
        }
    }
}
