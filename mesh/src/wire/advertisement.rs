//! What a station says of itself in beacons, Opens and Confirms.

use softmesh_mac::wire::{Elements, ParseError, Reader, basic_rates_in, write_supported_rates};
use softmesh_mac::{RateSet, TimingProfile};

use super::field::{Field, ReadFields, put};
use super::{MeshId, PathIdentifiers, Staples, id, vendor};

/// The Mesh Configuration element.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MeshConfiguration {
    /// The path selection protocol: 1 is HWMP.
    pub path_protocol: u8,
    /// The path selection metric: 1 is airtime.
    pub path_metric: u8,
    /// The congestion control mode: 0 is none.
    pub congestion_control: u8,
    /// The synchronisation method: 1 is neighbour offset.
    pub synchronisation: u8,
    /// The authentication protocol: 0 is none, 1 SAE.
    pub authentication: u8,
    /// Mesh Formation Info.
    pub formation: u8,
    /// Mesh Capability.
    pub capability: u8,
}

impl MeshConfiguration {
    const MAX_PEERINGS: u8 = 63;
    const ACCEPTING: u8 = 1 << 0;
    const MCCA_SUPPORTED: u8 = 1 << 1;
    const MCCA_ENABLED: u8 = 1 << 2;
    const FORWARDING: u8 = 1 << 3;
    const MBCA_ENABLED: u8 = 1 << 4;
    const DEEP_SLEEP: u8 = 1 << 6;

    /// The configuration of a station in an open mesh with HWMP and the airtime metric.
    pub fn open(peerings: usize, accepts_peerings: bool, forwards: bool) -> Self {
        let flag = |set, mask| if set { mask } else { 0 };
        Self {
            path_protocol: 1,
            path_metric: 1,
            congestion_control: 0,
            synchronisation: 1,
            authentication: 0,
            formation: (peerings.min(Self::MAX_PEERINGS.into()) as u8) << 1,
            capability: flag(accepts_peerings, Self::ACCEPTING) | flag(forwards, Self::FORWARDING),
        }
    }

    /// The same with the bits for MDA, beacon collision avoidance and deep sleep.
    #[must_use]
    pub fn with_options(mut self, mda: bool, avoids_collisions: bool, sleeps_deeply: bool) -> Self {
        self.capability |= ((Self::MCCA_SUPPORTED | Self::MCCA_ENABLED) * u8::from(mda))
            | (Self::MBCA_ENABLED * u8::from(avoids_collisions))
            | (Self::DEEP_SLEEP * u8::from(sleeps_deeply));
        self
    }

    /// Whether the station makes and respects reservations.
    pub const fn uses_mda(&self) -> bool {
        self.capability & Self::MCCA_ENABLED != 0
    }

    /// Whether the station moves its beacon when that collides.
    pub const fn avoids_collisions(&self) -> bool {
        self.capability & Self::MBCA_ENABLED != 0
    }

    pub(crate) const fn sleeps_deeply(&self) -> bool {
        self.capability & Self::DEEP_SLEEP != 0
    }

    /// How many peers the station has, or 63 if more.
    pub const fn peerings(&self) -> u8 {
        self.formation >> 1 & Self::MAX_PEERINGS
    }

    /// Whether the station takes more peers.
    pub const fn accepts_peerings(&self) -> bool {
        self.capability & Self::ACCEPTING != 0
    }

    /// Whether the station forwards for others.
    pub const fn forwards(&self) -> bool {
        self.capability & Self::FORWARDING != 0
    }
}

impl Field for MeshConfiguration {
    fn read(reader: &mut Reader<'_>) -> Result<Self, ParseError> {
        Ok(Self {
            path_protocol: reader.read()?,
            path_metric: reader.read()?,
            congestion_control: reader.read()?,
            synchronisation: reader.read()?,
            authentication: reader.read()?,
            formation: reader.read()?,
            capability: reader.read()?,
        })
    }

    fn write(&self, out: &mut Vec<u8>) {
        put!(out; self.path_protocol, self.path_metric, self.congestion_control);
        put!(out; self.synchronisation, self.authentication, self.formation, self.capability);
    }
}

/// The elements by which a neighbour decides whether to peer with the sender.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Advertisement {
    /// The sender's mesh.
    pub mesh_id: MeshId,
    /// Its protocols and capabilities.
    pub configuration: MeshConfiguration,
    /// Its basic rates, or `None` if one of them is no rate of 802.11a, b or g.
    pub basic_rates: Option<RateSet>,
    /// Its timing, which only softmesh stations send.
    pub timing: Option<TimingProfile>,
    /// What the Mesh Configuration means by a vendor-specific protocol or metric.
    pub path_identifiers: Option<PathIdentifiers>,
}

/// Frames put other elements between these, so they are written in three parts.
impl Advertisement {
    pub(super) fn parse(elements: &Elements<'_>) -> Result<Self, ParseError> {
        Self::of(&Staples::of(elements))
    }

    #[inline]
    pub(super) fn of(staples: &Staples<'_>) -> Result<Self, ParseError> {
        let rates = [staples.rates, staples.extended_rates].map(Option::unwrap_or_default);
        Ok(Self {
            mesh_id: Field::read_body(staples.mesh_id)?.ok_or(ParseError::Invalid("Mesh ID"))?,
            configuration: Field::read_body(staples.configuration)?
                .ok_or(ParseError::Invalid("Mesh Configuration"))?,
            basic_rates: basic_rates_in(rates),
            timing: staples.timing.and_then(TimingProfile::from_bytes),
            path_identifiers: Field::read_body(staples.path_identifiers)?,
        })
    }

    pub(super) fn emit_rates(&self, out: &mut Vec<u8>) {
        write_supported_rates(out, self.basic_rates.unwrap_or_default());
    }

    pub(super) fn emit_profile(&self, out: &mut Vec<u8>) {
        self.mesh_id.write_element(id::MESH_ID, out);
        self.configuration
            .write_element(id::MESH_CONFIGURATION, out);
    }

    pub(super) fn emit_vendor(&self, out: &mut Vec<u8>) {
        if let Some(timing) = self.timing {
            vendor::ElementType::Timing.write(&timing.to_vec(), out);
        }
        vendor::ElementType::PathIdentifiers.write_if(self.path_identifiers, out);
    }
}
