//! What the user can ask of a running station, and learn from it.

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
        self.command(now, |it, env| it.open_link(env, neighbour))
    }

    /// Closes the link to a neighbour, and refuses it until [`Self::open_link`].
    pub fn close_link(&mut self, now: Instant, neighbour: MacAddress) -> Result<(), CommandError> {
        self.command(now, |it, env| it.close_link(env, neighbour))
    }

    /// Announces that the whole mesh moves to `channel`, which it does about a second later.
    pub fn switch_channel(&mut self, now: Instant, channel: Channel) -> Result<(), CommandError> {
        self.command(now, |it, env| it.switch_channel(env, channel))
    }

    /// Changes the power mode. The station stays awake until all its peers have heard of that.
    pub fn set_power_mode(&mut self, now: Instant, mode: PowerMode) -> Result<(), CommandError> {
        self.command(now, |it, env| {
            if env.config().power != mode {
                env.set_power_mode(mode);
                it.handle_power_mode(env);
            }
            Ok(())
        })
    }

    /// Keeps time reserved for `demand` on every hop of its path, wherever that leads, until
    /// [`Self::release`]. It replaces a demand with the same destination and category.
    pub fn reserve(&mut self, now: Instant, demand: Demand) -> Result<(), CommandError> {
        self.command(now, |it, env| it.reserve(env, demand))
    }

    /// Gives up the time that [`Self::reserve`] asked for.
    pub fn release(
        &mut self,
        now: Instant,
        destination: MacAddress,
        category: AccessCategory,
    ) -> Result<(), CommandError> {
        self.command(now, |it, env| it.release(env, destination, category))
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
        self.interfaces.iter().flat_map(Interface::demands)
    }

    /// The power mode that `peer` has stated.
    pub fn power_mode_of(&self, peer: MacAddress) -> PowerMode {
        self.first().power_mode_of(peer)
    }

    /// The reservations in which this station sends or receives.
    pub fn reservations(&self) -> impl Iterator<Item = ReservationInfo> {
        self.interfaces.iter().flat_map(Interface::reservations)
    }

    /// The share of time that this station and its neighbours have reserved.
    pub fn access_fraction(&self) -> f32 {
        self.first().access_fraction()
    }

    /// The mesh time at `at`, if this station keeps it.
    pub fn mesh_time(&self, at: Instant) -> Option<Duration> {
        (self.config().is_synchronising()).then(|| self.first().mac().tsf().mesh_time(at))
    }

    /// The clocks of the neighbours whose beacons have been heard of late, in order of address.
    pub fn clocks(&self) -> impl Iterator<Item = ClockInfo> {
        self.first().clocks(self.env.now())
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
