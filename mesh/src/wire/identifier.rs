//! The names of path selection protocols and metrics (7.3.2.54.1, 7.3.2.54.2).

use std::fmt;

use softmesh_mac::wire::{ParseError, Reader};

use super::field::{Field, ReadFields, put};

/// Names a path selection protocol or a metric.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Identifier {
    /// Who has defined it.
    pub oui: [u8; 3],
    /// Their number for it.
    pub value: u8,
}

impl Identifier {
    /// HWMP, or the airtime metric.
    pub const DEFAULT: Self = Self::standard(0);
    /// The null protocol, or the null metric.
    pub const NULL: Self = Self::standard(255);

    const fn standard(value: u8) -> Self {
        Self {
            oui: [0x00, 0x0f, 0xac],
            value,
        }
    }

    /// What stands for it in the Mesh Configuration, where 255 is "vendor-specific".
    pub(crate) fn octet(self) -> u8 {
        if self == Self::DEFAULT { 1 } else { 255 }
    }
}

impl fmt::Display for Identifier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [a, b, c] = self.oui;
        match *self {
            Self::DEFAULT => f.write_str("the default"),
            Self::NULL => f.write_str("null"),
            Self { value, .. } => write!(f, "{a:02X}-{b:02X}-{c:02X}:{value}"),
        }
    }
}

/// The protocol and the metric of a mesh that does not use both defaults.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PathIdentifiers {
    /// The path selection protocol.
    pub protocol: Identifier,
    /// The path selection metric.
    pub metric: Identifier,
}

impl Field for PathIdentifiers {
    fn read(reader: &mut Reader<'_>) -> Result<Self, ParseError> {
        let mut identifier = || {
            Ok::<_, ParseError>(Identifier {
                oui: reader.read()?,
                value: reader.read()?,
            })
        };
        Ok(Self {
            protocol: identifier()?,
            metric: identifier()?,
        })
    }

    fn write(&self, out: &mut Vec<u8>) {
        let Self { protocol, metric } = *self;
        put!(out; protocol.oui, protocol.value, metric.oui, metric.value);
    }
}
