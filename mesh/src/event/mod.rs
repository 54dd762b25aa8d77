//! What a station hands back.

mod command;
pub(crate) mod msa;
mod peering;
mod reservation;
mod station;

use softmesh_mac::{Instant, Key};
use softmesh_phy::{Channel, TxRequest};

pub use command::CommandError;
pub use peering::{PeerLoss, Refusal};
pub use reservation::{Demand, DemandInfo, ReservationInfo, ReservationLoss};
pub use station::StationEvent;

use crate::Msdu;
use crate::config::msa::EapRequest;

/// Something for the driver to do or know.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Output {
    /// `TxRequest`, as the superseded `Station::poll_output` gives it.
    #[deprecated = "use `poll` and `TxRequest`"]
    #[allow(deprecated)]
    Transmit(softmesh_mac::Transmission),
    /// Hand this to the layer above.
    Deliver(Msdu),
    /// Log this.
    Event(StationEvent),
    /// Tune the radio to this channel. No transmission is outstanding.
    Tune(Channel),
    /// The radio may be turned off. Until [`Self::Wake`] the station ignores what it hears.
    Doze,
    /// Turn the radio on.
    Wake,
    /// A key that frames are encrypted under, perhaps not for the first time. It comes only after
    /// [`Station::export_keys`](crate::Station::export_keys).
    Key(Key),
    /// Take this to the authentication server, and its answer to
    /// [`Station::answer_eap`](crate::Station::answer_eap).
    Eap(EapRequest),
    /// Send this.
    TxRequest(TxRequest<Instant>),
}
