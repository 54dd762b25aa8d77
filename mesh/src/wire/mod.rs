//! Mesh frames and elements in the published format (IEEE 802.11-2012), apart from all behaviour.
//!
//! Each type is a plain struct with `parse` and `emit`. Parsers skip elements that they do not know
//! and never panic. MAC headers are in [`softmesh_mac::wire`].

mod action;
mod advertisement;
mod beacon;
mod channel;
mod congestion;
mod data;
mod field;
mod hwmp;
mod identifier;
mod interworking;
mod mda;
mod mesh_id;
#[doc(hidden)]
pub mod msa;
mod multihop;
mod offers;
mod peering;
mod reason;
mod sequence;
mod staples;
mod timing;
pub mod vendor;

pub use action::{Action, LinkMetricReport};
pub use advertisement::{Advertisement, MeshConfiguration};
pub use beacon::Beacon;
pub use channel::{ChannelSwitch, Precedence, ProbeRequest, SwitchOrigin};
pub use congestion::CongestionNotification;
pub use data::{AddressExtension, MeshControl, MeshData};
pub(crate) use data::{decapsulate, encapsulate};
pub use hwmp::{
    HwmpElement, PathError, PathReply, PathRequest, RootAnnouncement, Target, Unreachable,
};
pub use identifier::{Identifier, PathIdentifiers};
pub use interworking::{GateAnnouncement, ProxyConfirmation, ProxyInformation, ProxyUpdate};
pub use mda::{MdaAction, MdaAdvertisement, ReplyCode, Reservation, Stream};
pub use mesh_id::{MeshId, MeshIdTooLong};
pub(crate) use multihop::is_multihop;
pub use multihop::{MultihopAction, MultihopKind};
pub(crate) use offers::{FallbackTime, Offers};
pub use peering::{LinkId, PeeringFrame, PeeringKind, SecuredPeering};
pub use reason::Reason;
pub use sequence::SequenceNumber;
pub(crate) use staples::Staples;
pub use timing::{BeaconTiming, NeighbourTiming, Tim};

/// Element IDs.
mod id {
    pub(super) const CHANNEL_SWITCH_ANNOUNCEMENT: u8 = 37;
    pub(super) const RSN: u8 = 48;
    pub(super) const MESH_CONFIGURATION: u8 = 113;
    pub(super) const MESH_ID: u8 = 114;
    pub(super) const LINK_METRIC_REPORT: u8 = 115;
    pub(super) const CONGESTION_NOTIFICATION: u8 = 116;
    pub(super) const PEERING_MANAGEMENT: u8 = 117;
    pub(super) const CHANNEL_SWITCH_PARAMETERS: u8 = 118;
    pub(super) const AWAKE_WINDOW: u8 = 119;
    pub(super) const BEACON_TIMING: u8 = 120;
    pub(super) const MCCAOP_SETUP_REQUEST: u8 = 121;
    pub(super) const MCCAOP_SETUP_REPLY: u8 = 122;
    pub(super) const MCCAOP_ADVERTISEMENT: u8 = 123;
    pub(super) const MCCAOP_TEARDOWN: u8 = 124;
    pub(super) const GANN: u8 = 125;
    pub(super) const RANN: u8 = 126;
    pub(super) const PREQ: u8 = 130;
    pub(super) const PREP: u8 = 131;
    pub(super) const PERR: u8 = 132;
    pub(super) const PXU: u8 = 137;
    pub(super) const PXUC: u8 = 138;
    pub(super) const MIC: u8 = 140;
    pub(super) const MCCAOP_OVERVIEW: u8 = 174;
}
