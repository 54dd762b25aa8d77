//! What the user can ask of a running station, and learn from it.

use std::time::Duration;

use softmesh_mac::{AccessCategory, Instant, MacAddress, PowerMode};
use softmesh_phy::Channel;

use super::Station;
use crate::context::Context;
use crate::mda::Mda;
use crate::power::Sleep;
use crate::{ClockInfo, CommandError, Demand, DemandInfo, ReservationInfo};

impl Station {
    /// Opens a link to a neighbour that has been heard, also after [`Self::close_link`].
    pub fn open_link(&mut self, now: Instant, neighbour: MacAddress) -> Result<(), CommandError> {
        self.command(now, |it| it.peers.open(&mut it.cx, neighbour))
    }

    /// Closes the link to a neighbour, and refuses it until [`Self::open_link`].
    pub fn close_link(&mut self, now: Instant, neighbour: MacAddress) -> Result<(), CommandError> {
        self.command(now, |it| it.peers.close(&mut it.cx, neighbour))
    }

    /// Announces that the whole mesh moves to `channel`, which it does about a second later.
    pub fn switch_channel(&mut self, now: Instant, channel: Channel) -> Result<(), CommandError> {
        self.command(now, |it| {
            it.switcher.command(&mut it.cx, &it.peers, channel)
        })
    }

    /// Changes the power mode. The station stays awake until all its peers have heard of that.
    pub fn set_power_mode(&mut self, now: Instant, mode: PowerMode) -> Result<(), CommandError> {
        self.command(now, |it| {
            if std::mem::replace(&mut it.cx.config.power, mode) != mode {
                it.cx.mac.set_power_mode(mode);
                let sleep = it.sleep.get_or_insert_with(|| Sleep::new(now));
                for peer in it.peers.addresses() {
                    sleep.state_mode(&mut it.cx, peer, &it.clocks);
                }
            }
            Ok(())
        })
    }

    /// Keeps time reserved for `demand` on every hop of its path, wherever that leads, until
    /// [`Self::release`]. It replaces a demand with the same destination and category.
    pub fn reserve(&mut self, now: Instant, demand: Demand) -> Result<(), CommandError> {
        self.command_mda(now, |mda, cx| mda.reserve(cx, demand))
    }

    /// Gives up the time that [`Self::reserve`] asked for.
    pub fn release(
        &mut self,
        now: Instant,
        destination: MacAddress,
        category: AccessCategory,
    ) -> Result<(), CommandError> {
        self.command_mda(now, |mda, cx| mda.release(cx, destination, category))
    }

    /// The channel that the mesh is about to move to, and when.
    pub fn pending_switch(&self) -> Option<(Channel, Instant)> {
        self.switcher.pending()
    }

    /// The station's channel, also while it scans another.
    pub const fn channel(&self) -> Channel {
        self.cx.config.mac.channel
    }

    /// What [`Self::reserve`] has asked for.
    pub fn demands(&self) -> impl Iterator<Item = DemandInfo> {
        self.mda.iter().flat_map(|mda| mda.demands())
    }

    /// The power mode that `peer` has stated.
    pub fn power_mode_of(&self, peer: MacAddress) -> PowerMode {
        self.cx.buffers.mode_of(peer)
    }

    /// The reservations in which this station sends or receives.
    pub fn reservations(&self) -> impl Iterator<Item = ReservationInfo> {
        self.mda
            .iter()
            .flat_map(|mda| mda.reservations(self.cx.config.address))
    }

    /// The share of time that this station and its neighbours have reserved.
    pub fn access_fraction(&self) -> f32 {
        let advertised = self
            .mda
            .as_ref()
            .map(|mda| mda.advertisement().access_fraction);
        f32::from(advertised.unwrap_or(0)) / 255.0
    }

    /// The mesh time at `at`, if this station keeps it.
    pub fn mesh_time(&self, at: Instant) -> Option<Duration> {
        (self.cx.config.is_synchronising()).then(|| self.cx.mac.tsf().mesh_time(at))
    }

    /// The clocks of the neighbours whose beacons have been heard of late, in order of address.
    pub fn clocks(&self) -> impl Iterator<Item = ClockInfo> {
        self.clocks.fresh(self.cx.now).map(|clock| clock.info)
    }

    pub(super) fn command(
        &mut self,
        now: Instant,
        act: impl FnOnce(&mut Self) -> Result<(), CommandError>,
    ) -> Result<(), CommandError> {
        if self.has_left {
            return Err(CommandError::HasLeft);
        }
        self.cx.now = now;
        let result = act(self);
        self.settle();
        result
    }

    fn command_mda(
        &mut self,
        now: Instant,
        act: impl FnOnce(&mut Mda, &Context) -> Result<(), CommandError>,
    ) -> Result<(), CommandError> {
        self.command(now, |it| {
            act(it.mda.as_mut().ok_or(CommandError::NoMda)?, &it.cx)
        })
    }
}
