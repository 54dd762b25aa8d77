//! The reason codes of Close frames and path errors.

use std::fmt;

/// Why a peering was closed or a path withdrawn.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Reason(pub u16);

impl Reason {
    /// MESH-PEERING-CANCELLED.
    pub const PEERING_CANCELLED: Self = Self(52);
    /// MESH-MAX-PEERS.
    pub const MAX_PEERS: Self = Self(53);
    /// MESH-CONFIGURATION-POLICY-VIOLATION.
    pub const POLICY_VIOLATION: Self = Self(54);
    /// MESH-CLOSE-RCVD.
    pub const CLOSE_RECEIVED: Self = Self(55);
    /// MESH-MAX-RETRIES.
    pub const MAX_RETRIES: Self = Self(56);
    /// MESH-CONFIRM-TIMEOUT.
    pub const CONFIRM_TIMEOUT: Self = Self(57);
    /// MESH-PATH-ERROR-NO-FORWARDING-INFORMATION.
    pub const NO_FORWARDING_INFORMATION: Self = Self(62);
    /// MESH-PATH-ERROR-DESTINATION-UNREACHABLE.
    pub const DESTINATION_UNREACHABLE: Self = Self(63);
    /// MESH-CHANNEL-SWITCH-UNSPECIFIED.
    pub const CHANNEL_SWITCH: Self = Self(66);
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match *self {
            Self::PEERING_CANCELLED => "peering cancelled",
            Self::MAX_PEERS => "too many peers",
            Self::POLICY_VIOLATION => "mesh configurations differ",
            Self::CLOSE_RECEIVED => "Close received",
            Self::MAX_RETRIES => "no answer to Open",
            Self::CONFIRM_TIMEOUT => "no Open after Confirm",
            Self::NO_FORWARDING_INFORMATION => "no forwarding information",
            Self::DESTINATION_UNREACHABLE => "destination unreachable",
            Self::CHANNEL_SWITCH => "channel switch",
            Self(code) => return write!(f, "reason code {code}"),
        })
    }
}
