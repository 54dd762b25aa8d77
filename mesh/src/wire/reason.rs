//! The reason codes of Close frames and path errors.

use std::fmt;

/// Why a peering was closed or a path withdrawn.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Reason(pub u16);

impl Reason {
    /// "Previous authentication no longer valid".
    pub const KEY_EXPIRED: Self = Self(2);
    /// "4-Way Handshake timeout".
    pub const HANDSHAKE_TIMEOUT: Self = Self(15);
    /// "Group Key Handshake timeout".
    pub const GROUP_KEY_TIMEOUT: Self = Self(16);
    /// "Invalid group cipher".
    pub const INVALID_GROUP_CIPHER: Self = Self(18);
    /// "Invalid pairwise cipher".
    pub const INVALID_PAIRWISE_CIPHER: Self = Self(19);
    /// "Invalid AKMP".
    pub const INVALID_AKM: Self = Self(20);
    /// "IEEE 802.1X authentication failed".
    pub const EAP_FAILED: Self = Self(23);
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
    /// MESH-INVALID-GTK.
    pub const INVALID_GTK: Self = Self(58);
    /// MESH-INCONSISTENT-PARAMETERS.
    pub const INCONSISTENT_PARAMETERS: Self = Self(59);
    /// MESH-INVALID-SECURITY-CAPABILITY.
    pub const INVALID_SECURITY: Self = Self(60);
    /// MESH-PATH-ERROR-NO-PROXY-INFORMATION.
    pub const NO_PROXY_INFORMATION: Self = Self(61);
    /// MESH-PATH-ERROR-NO-FORWARDING-INFORMATION.
    pub const NO_FORWARDING_INFORMATION: Self = Self(62);
    /// MESH-PATH-ERROR-DESTINATION-UNREACHABLE.
    pub const DESTINATION_UNREACHABLE: Self = Self(63);
    /// MESH-CHANNEL-SWITCH-UNSPECIFIED.
    pub const CHANNEL_SWITCH: Self = Self(66);
    /// MESH-SECURITY-ROLE-NEGOTIATION-DIFFERS. The numbers from here on are ours.
    pub const ROLE_NEGOTIATION_DIFFERS: Self = Self(0xff00);
    /// MESH-SECURITY-AUTHENTICATION-IMPOSSIBLE.
    pub const AUTHENTICATION_IMPOSSIBLE: Self = Self(0xff01);
    /// MESH-SECURITY-FAILED-VERIFICATION.
    pub const FAILED_VERIFICATION: Self = Self(0xff02);
    /// MESH-MISMATCH-GTK.
    pub const MISMATCHED_GTK: Self = Self(0xff03);
    /// Message 2 of the 4-way handshake came only with a wrong MIC.
    pub const WRONG_KEY: Self = Self(0xff04);
    /// The key distributor has shut the station out.
    pub const REVOKED: Self = Self(0xff05);
    /// The key distributor has no means to authenticate the station.
    pub const UNKNOWN_STATION: Self = Self(0xff06);
    /// The key distributor does not have the hierarchy that the station named.
    pub const UNKNOWN_KEY: Self = Self(0xff07);
    /// The authentication server did not answer.
    pub const NO_SERVER: Self = Self(0xff08);

    /// Whether it takes other credentials or settings to get a link.
    pub(crate) const fn is_refusal(self) -> bool {
        matches!(
            self,
            Self::EAP_FAILED
                | Self::WRONG_KEY
                | Self::REVOKED
                | Self::UNKNOWN_STATION
                | Self::NO_SERVER
        )
    }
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
            Self::NO_PROXY_INFORMATION => "no proxy information",
            Self::NO_FORWARDING_INFORMATION => "no forwarding information",
            Self::DESTINATION_UNREACHABLE => "destination unreachable",
            Self::CHANNEL_SWITCH => "channel switch",
            Self::KEY_EXPIRED => "the link's key has expired",
            Self::HANDSHAKE_TIMEOUT => "the handshake got no answer",
            Self::GROUP_KEY_TIMEOUT => "a new group key got no answer",
            Self::INVALID_GROUP_CIPHER => "unsupported group cipher",
            Self::INVALID_PAIRWISE_CIPHER => "no pairwise cipher in common",
            Self::INVALID_AKM => "no key management suite in common",
            Self::EAP_FAILED => "802.1X authentication failed",
            Self::INVALID_GTK => "the group key does not unwrap",
            Self::INCONSISTENT_PARAMETERS => "Open and Confirm disagree",
            Self::INVALID_SECURITY => "ciphers or key management differ",
            Self::ROLE_NEGOTIATION_DIFFERS => "802.1X roles are chosen in another way",
            Self::AUTHENTICATION_IMPOSSIBLE => "no shared key, and no key distributor in reach",
            Self::FAILED_VERIFICATION => "security parameters were changed on the way",
            Self::MISMATCHED_GTK => "another group key was confirmed",
            Self::WRONG_KEY => "the keys differ: wrong PSK or passphrase",
            Self::REVOKED => "the station is revoked",
            Self::UNKNOWN_STATION => "the key distributor has no credential for the station",
            Self::UNKNOWN_KEY => "the key distributor does not know the key",
            Self::NO_SERVER => "the authentication server did not answer",
            Self(code) => return write!(f, "reason code {code}"),
        })
    }
}
