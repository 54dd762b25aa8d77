//! The Beacon Timing and TIM elements.

use softmesh_mac::wire::{ParseError, Reader};
use softmesh_mac::{MacAddress, Tu};

use super::field::{Field, ReadFields, U24, put};

/// The Beacon Timing element: when the sender's neighbours send their beacons.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct BeaconTiming {
    /// Report Control, which softmesh sends as 0 and ignores.
    pub control: u8,
    /// One for each neighbour. An element holds 42.
    pub entries: Vec<NeighbourTiming>,
}

/// One neighbour in a [`BeaconTiming`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NeighbourTiming {
    /// Which neighbour it is; see [`Self::id_of`].
    pub id: u8,
    /// Its latest TBTT on the sender's TSF timer: 24 bits, in units of 32 us.
    pub tbtt: u32,
    /// Its beacon interval.
    pub interval: Tu,
}

impl NeighbourTiming {
    /// The Neighbor STA ID that is made from an address.
    pub const fn id_of(address: MacAddress) -> u8 {
        0x80 | address.0[5]
    }
}

impl Field for BeaconTiming {
    fn read(reader: &mut Reader<'_>) -> Result<Self, ParseError> {
        let mut timing = Self {
            control: reader.read()?,
            entries: Vec::with_capacity(reader.rest().len() / 6),
        };
        while !reader.rest().is_empty() {
            timing.entries.push(NeighbourTiming {
                id: reader.read()?,
                tbtt: reader.read::<U24>()?.0,
                interval: Tu(reader.u16()?.into()),
            });
        }
        Ok(timing)
    }

    fn write(&self, out: &mut Vec<u8>) {
        put!(out; self.control);
        for entry in &self.entries {
            put!(out; entry.id, U24(entry.tbtt), entry.interval.0 as u16);
        }
    }
}

/// A view of the body of a TIM element.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tim<'a> {
    /// Beacons until the next DTIM; 0 in a DTIM.
    pub dtim_count: u8,
    /// Beacons from one DTIM to the next.
    pub dtim_period: u8,
    control: u8,
    bitmap: &'a [u8],
}

impl<'a> Tim<'a> {
    /// Reads the body of the element.
    pub fn parse(body: &'a [u8]) -> Result<Self, ParseError> {
        let mut reader = Reader::new(body);
        let [dtim_count, dtim_period, control] = reader.array()?;
        Ok(Self {
            dtim_count,
            dtim_period,
            control,
            bitmap: reader.rest(),
        })
    }

    /// The body that announces frames for the peers with these `aids`, which are 1 to 2007.
    pub fn body(dtim_count: u8, dtim_period: u8, has_group: bool, aids: &[u16]) -> Vec<u8> {
        let octets = || aids.iter().map(|aid| usize::from(aid / 8));
        let first = octets().min().unwrap_or(0) & !1;
        let mut body = vec![dtim_count, dtim_period, first as u8 | u8::from(has_group)];
        body.resize(4 + octets().max().unwrap_or(0) - first, 0);
        for (octet, aid) in octets().zip(aids) {
            body[3 + octet - first] |= 1 << (aid % 8);
        }
        body
    }

    /// Whether group addressed frames follow this beacon.
    pub const fn has_group(&self) -> bool {
        self.dtim_count == 0 && self.control & 1 == 1
    }

    /// Whether frames wait for the peer with this `aid`.
    pub fn has(&self, aid: u16) -> bool {
        let index = usize::from(aid / 8).checked_sub(usize::from(self.control & !1));
        let octet = index.and_then(|index| self.bitmap.get(index));
        octet.is_some_and(|octet| octet >> (aid % 8) & 1 == 1)
    }
}
