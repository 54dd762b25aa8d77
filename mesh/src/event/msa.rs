//! What MSA tells the user. None of it is secret.

use std::fmt;
use std::time::Duration;

use softmesh_mac::MacAddress;

use crate::wire::Reason;

/// A key that a station holds, by name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct KeyInfo {
    /// Its place in the hierarchy.
    pub kind: KeyKind,
    /// The name that both of its holders know it by.
    pub name: [u8; 16],
    /// The other holder.
    pub station: MacAddress,
    /// What is left of its lifetime.
    pub expires_in: Duration,
}

impl KeyInfo {
    pub(crate) const fn new(
        kind: KeyKind,
        name: [u8; 16],
        station: MacAddress,
        expires_in: Duration,
    ) -> Self {
        Self {
            kind,
            name,
            station,
            expires_in,
        }
    }
}

/// The keys of the hierarchy. Each displays as the draft calls it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum KeyKind {
    /// The root of the keys of a station's links, shared with the key distributor.
    PmkMkd,
    /// The root of the keys between a station and the key distributor.
    Mkdk,
    /// Protects the messages between a station and the key distributor.
    MptkKd,
    /// Shared by two neighbours.
    PmkMa,
    /// The keys of a link after a 4-way handshake.
    Ptk,
    /// The key of a link after an Abbreviated Handshake.
    Tk,
    /// What SAE leaves to two neighbours. Its name is the PMKID.
    Pmk,
}

impl fmt::Display for KeyKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::PmkMkd => "PMK-MKD",
            Self::Mkdk => "MKDK",
            Self::MptkKd => "MPTK-KD",
            Self::PmkMa => "PMK-MA",
            Self::Ptk => "PTK",
            Self::Tk => "TK",
            Self::Pmk => "PMK",
        })
    }
}

/// The key distributor for which a station authenticates its neighbours.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct DistributorInfo {
    /// Its address, which may be the station's own.
    pub address: MacAddress,
    /// The identifier of its domain.
    pub domain: [u8; 6],
    /// Whether it answers.
    pub is_connected: bool,
}

/// A change in MSA that is worth telling the user of. It displays in plain words.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum MsaEvent {
    /// This station has proved itself, and has a new key hierarchy.
    Authenticated {
        /// The key distributor that holds it too.
        distributor: MacAddress,
        /// How long it lasts.
        lifetime: Duration,
    },
    /// This station can authenticate its neighbours.
    Connected {
        /// The key distributor that it asks.
        distributor: MacAddress,
    },
    /// It no longer can. Its links and cached keys remain.
    Disconnected {
        /// The key distributor that is out of reach, or has lost its keys.
        distributor: MacAddress,
    },
    /// Two rounds of calls on the key distributor have gone unanswered.
    #[non_exhaustive]
    Unreachable {
        /// The key distributor.
        distributor: MacAddress,
        /// What is left of this station's keys.
        expires_in: Duration,
    },
    /// This key distributor gave out no key for a station. Repeats are not reported.
    Refused {
        /// The station.
        station: MacAddress,
        /// Why.
        reason: Reason,
    },
    /// The key distributor has shut a station out.
    Revoked {
        /// The station.
        station: MacAddress,
    },
    /// This station's EAP method gave up. Repeats are not reported.
    EapFailed {
        /// The authenticator.
        neighbour: MacAddress,
        /// Why, in the method's words.
        cause: String,
    },
}

impl MsaEvent {
    pub(crate) const fn is_warning(&self) -> bool {
        matches!(
            self,
            Self::Unreachable { .. } | Self::Refused { .. } | Self::EapFailed { .. }
        )
    }
}

impl fmt::Display for MsaEvent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Authenticated {
                distributor,
                lifetime,
            } => {
                let seconds = lifetime.as_secs();
                write!(
                    f,
                    "authenticated to key distributor {distributor} for {seconds} s"
                )
            }
            Self::Connected { distributor } => {
                write!(f, "connected to key distributor {distributor}")
            }
            Self::Disconnected { distributor } => {
                write!(f, "lost touch with key distributor {distributor}")
            }
            Self::Unreachable {
                distributor,
                expires_in,
            } => write!(
                f,
                "key distributor {distributor} does not answer: no station can join or come back from a \
                 reboot, and this one's keys end in {} s; a second station with mkd = true would take over",
                expires_in.as_secs()
            ),
            Self::Refused { station, reason } => write!(f, "refused {station} a key: {reason}"),
            Self::Revoked { station } => write!(f, "{station} has been revoked"),
            Self::EapFailed { neighbour, cause } => {
                // Parts of it may come from the server's certificate.
                let cause = cause.replace(char::is_control, " ");
                write!(f, "gave up 802.1X through {neighbour}: {cause}")
            }
        }
    }
}
