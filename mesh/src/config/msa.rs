//! The settings of MSA, and the hooks for EAP.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use softmesh_mac::{MacAddress, Secret};

use crate::wire::MeshId;

/// How a station takes part in MSA. Start from [`MsaConfig::new`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct MsaConfig {
    /// What the station proves itself with.
    pub credential: Credential,
    /// Makes the station a key distributor (MKD), with a domain of its own.
    pub distributor: Option<Distributor>,
    /// How long the key of the station's group addressed frames is used.
    pub group_key_lifetime: Duration,
}

impl MsaConfig {
    /// The lifetimes that a key may be given. The longest is dot11MeshFirstLevelKeyLifetime's.
    pub const LIFETIMES: RangeInclusive<Duration> =
        Duration::from_secs(1)..=Duration::from_secs(65_535 * 60);

    /// A station that is no key distributor.
    pub const fn new(credential: Credential) -> Self {
        Self {
            credential,
            distributor: None,
            group_key_lifetime: Duration::from_secs(3600),
        }
    }

    /// What is wrong with the settings, if anything is.
    pub(crate) fn fault(&self) -> Option<&'static str> {
        if !Self::LIFETIMES.contains(&self.group_key_lifetime) {
            return Some("the group key lifetime must be 1 to 3932100 s");
        }
        match &self.distributor {
            Some(distributor) => distributor.fault(),
            None => (self.credential == Credential::None)
                .then_some("a station that is no key distributor needs a credential"),
        }
    }
}

/// What a station proves itself with to a key distributor.
#[derive(Clone)]
#[non_exhaustive]
pub enum Credential {
    /// Nothing, which is enough for a key distributor that joins no other domain.
    None,
    /// A key that the distributor holds too.
    Psk(Psk),
    /// 802.1X.
    Eap(Arc<dyn EapMethod>),
}

impl PartialEq for Credential {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::None, Self::None) => true,
            (Self::Psk(ours), Self::Psk(theirs)) => ours == theirs,
            (Self::Eap(ours), Self::Eap(theirs)) => Arc::ptr_eq(ours, theirs),
            _ => false,
        }
    }
}

impl Eq for Credential {}

impl fmt::Debug for Credential {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::None => "None",
            Self::Psk(_) => "Psk(..)",
            Self::Eap(_) => "Eap(..)",
        })
    }
}

/// A pre-shared key.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Psk(pub(crate) Secret<32>);

impl Psk {
    /// The key with these bytes.
    pub fn new(bytes: [u8; 32]) -> Self {
        Self(Secret::new(bytes))
    }

    /// The key of a passphrase (802.11-2007 H.4), with the Mesh ID in the place of the SSID.
    pub fn from_passphrase(passphrase: &str, mesh_id: &MeshId) -> Self {
        let mut key = Secret::zero();
        let (password, salt) = (passphrase.as_bytes(), mesh_id.as_bytes());
        pbkdf2::pbkdf2_hmac::<sha1::Sha1>(password, salt, 4096, key.expose_mut());
        Self(key)
    }
}

impl From<Secret<32>> for Psk {
    fn from(key: Secret<32>) -> Self {
        Self(key)
    }
}

/// The settings of a key distributor.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Distributor {
    /// The key of every station that `psks` does not list.
    pub shared_psk: Option<Psk>,
    /// Each station's own key.
    pub psks: BTreeMap<MacAddress, Psk>,
    /// Whether the driver answers [`EapRequest`]s.
    pub eap: bool,
    /// The stations that are shut out from the start.
    pub revoked: BTreeSet<MacAddress>,
    /// The only stations that may authenticate others (8.8.9.2). `None` lets every member.
    pub authenticators: Option<BTreeSet<MacAddress>>,
    /// dot11MeshMKDNASID, 1 to 48 bytes. By default the station's address as text.
    pub nas_id: Option<String>,
    /// dot11MeshKeyDistributorDomainID. By default the station's address.
    pub domain: Option<[u8; 6]>,
    /// dot11MeshFirstLevelKeyLifetime. An authentication server may shorten it.
    pub key_lifetime: Duration,
}

impl Distributor {
    /// The most stations that can be revoked.
    pub const MAX_REVOKED: usize = 1024;
    pub(crate) const MAX_NAS_ID_LEN: usize = 48;

    fn fault(&self) -> Option<&'static str> {
        let is_unfit = |id: &String| !(1..=Self::MAX_NAS_ID_LEN).contains(&id.len());
        if !MsaConfig::LIFETIMES.contains(&self.key_lifetime) {
            Some("the key lifetime must be 1 to 3932100 s")
        } else if self.nas_id.as_ref().is_some_and(is_unfit) {
            Some("the NAS identifier must be 1 to 48 bytes long")
        } else if self.domain == Some([0; 6]) {
            Some("the MKD domain must not be all zeros")
        } else if self.revoked.len() > Self::MAX_REVOKED {
            Some("at most 1024 stations can be revoked")
        } else {
            None
        }
    }
}

impl Default for Distributor {
    fn default() -> Self {
        Self {
            shared_psk: None,
            psks: BTreeMap::new(),
            eap: false,
            revoked: BTreeSet::new(),
            authenticators: None,
            nas_id: None,
            domain: None,
            key_lifetime: Duration::from_secs(10_000 * 60),
        }
    }
}

/// An EAP method with its credentials.
pub trait EapMethod: Send + Sync {
    /// The supplicant's side of one conversation.
    fn start(&self) -> Box<dyn EapSession>;
}

/// The supplicant's side of an EAP conversation.
pub trait EapSession: Send {
    /// The Response to a Request, the one for the identity included, or why the conversation ends.
    /// Both are whole EAP packets, and no Request comes twice.
    fn respond(&mut self, request: &[u8]) -> Result<Vec<u8>, String>;

    /// After an error: a last Response that tells the server why.
    fn last_response(&self) -> Option<Vec<u8>> {
        None
    }

    /// The master session key, once the server has proved itself.
    fn msk(&self) -> Option<Secret<64>>;
}

/// An EAP Response that a key distributor wants taken to the authentication server. It is handed
/// out once, so the driver does any repeating.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct EapRequest {
    /// The station that is being authenticated.
    pub supplicant: MacAddress,
    /// Its neighbour, through which it speaks.
    pub authenticator: MacAddress,
    /// The distributor's NAS identifier.
    pub nas_id: String,
    /// The EAP packet. One of type Identity begins a new conversation.
    pub message: Vec<u8>,
}

/// What the authentication server says to an [`EapRequest`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum EapAnswer {
    /// The next EAP Request.
    Challenge(Vec<u8>),
    /// The supplicant may join.
    Accept {
        /// The EAP Success.
        message: Vec<u8>,
        /// The master session key.
        msk: Secret<64>,
        /// How long that may be used.
        lifetime: Option<Duration>,
    },
    /// It may not.
    Reject {
        /// The EAP Failure, or nothing.
        message: Vec<u8>,
    },
}
