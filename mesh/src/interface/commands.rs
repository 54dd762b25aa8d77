//! What the user can ask of an interface, and learn from it.

use softmesh_mac::{AccessCategory, Instant, MacAddress, PowerMode, Radio};
use softmesh_phy::Channel;

use super::msa::Msa;
use super::security::SecurityProtocol;
use super::sleep::Sleep;
use super::{ClockInfo, Interface, PeerInfo};
use crate::env::Env;
use crate::msa::{DistributorInfo, EapAnswer, EapRequest, KeyInfo};
use crate::{CommandError, Demand, DemandInfo, InterfaceInfo, ReservationInfo};

/// Peerings and the radio.
impl Interface {
    pub(crate) fn info(&self) -> InterfaceInfo {
        let mac = self.mac();
        InterfaceInfo {
            id: self.id(),
            channel: mac.config().channel,
            timing: mac.config().timing,
            schedule: mac.schedule(),
        }
    }

    pub(crate) fn peers(&self, env: &Env) -> impl Iterator<Item = PeerInfo> {
        self.peers.addresses().map(|address| {
            let link = self.mac().link(address);
            PeerInfo {
                address,
                interface: self.id(),
                metric: self.link_metric(env, address),
                rate: link.map(|link| link.rate),
                snr_db: link.map(|link| link.snr_db),
            }
        })
    }

    pub(crate) fn open_link(
        &mut self,
        env: &mut Env,
        neighbour: MacAddress,
    ) -> Result<(), CommandError> {
        self.peers.open(env, neighbour)
    }

    pub(crate) fn close_link(
        &mut self,
        env: &mut Env,
        neighbour: MacAddress,
    ) -> Result<(), CommandError> {
        self.peers.close(env, &mut self.egress, neighbour)
    }

    pub(crate) const fn has_left(&self) -> bool {
        self.has_left
    }

    pub(crate) fn leave(&mut self, env: &mut Env) {
        self.has_left = true;
        (self.scanner, self.sleep) = (None, None);
        self.egress.mac_mut().set_radio(env.now(), Radio::Home);
        self.peers.close_all(env, &mut self.egress);
    }

    pub(crate) fn switch_channel(
        &mut self,
        env: &mut Env,
        channel: Channel,
    ) -> Result<(), CommandError> {
        self.switcher
            .command(env, &mut self.egress, &self.peers, channel)
    }

    pub(crate) fn pending_switch(&self) -> Option<(Channel, Instant)> {
        self.switcher.pending()
    }

    /// Follows a change of the power mode in the settings.
    pub(crate) fn handle_power_mode(&mut self, env: &mut Env) {
        self.egress.mac_mut().set_power_mode(env.config().power);
        let sleep = self.sleep.get_or_insert_with(|| Sleep::new(env.now()));
        for peer in self.peers.addresses() {
            sleep.state_mode(env, self.egress.mac_mut(), peer, &self.clocks);
        }
    }

    pub(crate) fn power_mode_of(&self, peer: MacAddress) -> PowerMode {
        self.egress.power_mode_of(peer)
    }

    pub(crate) fn clocks(&self, now: Instant) -> impl Iterator<Item = ClockInfo> {
        self.clocks.fresh(now).map(|clock| clock.info)
    }
}

/// Reservations.
impl Interface {
    pub(crate) fn reserve(&mut self, env: &Env, demand: Demand) -> Result<(), CommandError> {
        let mda = self.mda.as_mut().ok_or(CommandError::NoMda)?;
        mda.reserve(env, demand)
    }

    pub(crate) fn release(
        &mut self,
        env: &Env,
        destination: MacAddress,
        category: AccessCategory,
    ) -> Result<(), CommandError> {
        let mda = self.mda.as_mut().ok_or(CommandError::NoMda)?;
        mda.release(env, destination, category)
    }

    pub(crate) fn demands(&self) -> impl Iterator<Item = DemandInfo> {
        self.mda.iter().flat_map(|mda| mda.demands())
    }

    pub(crate) fn reservations(&self) -> impl Iterator<Item = ReservationInfo> {
        let own = self.mac().address();
        self.mda.iter().flat_map(move |mda| mda.reservations(own))
    }

    pub(crate) fn access_fraction(&self) -> f32 {
        let advertised = self.mda.as_ref().map(|mda| mda.advertisement());
        f32::from(advertised.map_or(0, |it| it.access_fraction)) / 255.0
    }
}

/// Keys.
impl Interface {
    pub(crate) fn export_keys(&mut self) {
        self.egress.mac_mut().export_keys();
    }

    pub(crate) fn keys(&self, env: &Env) -> Vec<KeyInfo> {
        match self.peers.security() {
            SecurityProtocol::Open(_) => Vec::new(),
            SecurityProtocol::Msa(msa) => msa.keys(env),
            SecurityProtocol::Sae(sae) => sae.keys(env.now()),
        }
    }

    pub(crate) fn key_distributor(&self) -> Option<DistributorInfo> {
        self.peers.security().msa()?.distributor()
    }

    pub(crate) fn revoked(&self) -> Vec<MacAddress> {
        self.peers
            .security()
            .msa()
            .map(Msa::revoked)
            .unwrap_or_default()
    }

    pub(crate) fn revoke(&mut self, env: &Env, station: MacAddress) -> Result<(), CommandError> {
        let msa = self.peers.security_mut().msa_mut();
        msa.ok_or(CommandError::NotDistributor)?
            .revoke(env, station)
    }

    pub(crate) fn reinstate(&mut self, env: &Env, station: MacAddress) -> Result<(), CommandError> {
        let msa = self.peers.security_mut().msa_mut();
        msa.ok_or(CommandError::NotDistributor)?
            .reinstate(env, station)
    }

    pub(crate) fn answer_eap(&mut self, env: &mut Env, request: &EapRequest, answer: EapAnswer) {
        if let Some(msa) = self.peers.security_mut().msa_mut() {
            msa.answer_eap(env, &mut self.egress, request, answer);
        }
    }
}
