//! The seam through which a security protocol joins peering.
//!
//! Peering runs the link instances. The protocol vets and protects their frames, and says when one
//! may carry data. A secured link is never given up for an Open alone, which anyone can replay: a
//! second instance starts beside it, and takes its place once that is authorised.

use softmesh_mac::wire::{Elements, ParseError};
use softmesh_mac::{Instant, Mac, MacAddress};

use super::egress::Egress;
use crate::PeerLoss;
use crate::env::Env;
use crate::wire::{Action, LinkId, PeeringFrame, Reason, SecuredPeering};

/// One link instance. A neighbour has two at most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct LinkInstance {
    pub(crate) peer: MacAddress,
    /// Our link ID.
    pub(crate) id: LinkId,
}

/// What a protocol makes of a peering frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    Accept,
    /// For an Open: ours has changed, so the instance begins again and then accepts it.
    StartOver,
    /// For an Open: the instance begins again with an Open of its own, which the peer is to follow.
    Reopen,
    /// It is as if the frame had not come.
    Ignore,
    /// The instance closes, unless it is established.
    Reject(Reason),
}

/// How a handshake begins.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum FirstStep {
    /// Peering sends its Open.
    Open,
    /// The protocol has started an exchange of its own, which a [`Request::Open`] may follow.
    Authentication,
}

/// What a protocol asks of peering.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Request {
    /// Start an instance, also beside an established link, unless one is being opened.
    Open(MacAddress),
    /// Drop an instance that carries no data, and send no Close.
    Discard(LinkInstance),
    /// Let an established instance carry data. With `continues`, the peer has kept its state, and
    /// an older link gives way without the rest of the station noticing.
    Authorise { link: LinkInstance, continues: bool },
    /// End an instance. The user is told `cause`, if there is one, in place of the reason code.
    Close {
        link: LinkInstance,
        reason: Reason,
        cause: Option<PeerLoss>,
    },
}

/// A security protocol. What each method does by default is what an open mesh does.
pub(crate) trait LinkSecurity {
    /// The authentication protocol in the Mesh Configuration.
    fn identifier(&self) -> u8 {
        0
    }

    /// The body of the RSN element of beacons.
    fn rsn(&self) -> Option<&[u8]> {
        None
    }

    /// Appends vendor-specific elements to a beacon.
    fn advertise(&self, _out: &mut Vec<u8>) {}

    /// Takes in the beacon of a station with our profile.
    fn handle_beacon(&mut self, _env: &mut Env, _from: MacAddress, _elements: &Elements<'_>) {}

    /// `peer` is awake, and has shown by a signed beacon that it can renew a link under traffic.
    fn renew_if_due(&mut self, _env: &mut Env, _peer: MacAddress) {}

    /// How a handshake with `peer` begins `at` that time, if one can.
    fn begin(&mut self, _env: &mut Env, _peer: MacAddress, _at: Instant) -> Option<FirstStep> {
        Some(FirstStep::Open)
    }

    /// Vets a frame before it changes anything. For an Open, `link` may be new; and one that is
    /// accepted with another link ID than the last makes the instance start over.
    fn check(
        &mut self,
        _env: &mut Env,
        _mac: &mut Mac,
        _link: LinkInstance,
        _frame: &PeeringFrame,
        secured: &SecuredPeering<'_>,
    ) -> Verdict {
        match secured.pmkid {
            Some(_) => Verdict::Ignore,
            None => Verdict::Accept,
        }
    }

    /// Whether an Open that peering itself turns down is to get a Close from the new `link`.
    fn may_refuse(
        &mut self,
        _env: &mut Env,
        _mac: &mut Mac,
        _link: LinkInstance,
        _open: &PeeringFrame,
        _secured: &SecuredPeering<'_>,
    ) -> bool {
        true
    }

    /// The body to send for `frame`, if any.
    fn protect(
        &mut self,
        _env: &mut Env,
        _mac: &Mac,
        _link: LinkInstance,
        frame: &PeeringFrame,
    ) -> Option<Vec<u8>> {
        Some(Action::Peering(*frame).to_bytes())
    }

    /// The instance has reached ESTAB. It stays there until it is authorised or closed.
    fn handle_established(&mut self, _env: &mut Env, _egress: &mut Egress, _link: LinkInstance) {}

    /// The instance carries data from now on, so its keys are due in the MAC.
    fn install(&mut self, _env: &mut Env, _egress: &mut Egress, _link: LinkInstance) {}

    /// The instance is gone, or never came about.
    fn handle_end(&mut self, _env: &mut Env, _mac: &mut Mac, _link: LinkInstance) {}

    /// Takes in the payload of an EAPOL frame.
    fn handle_eapol(
        &mut self,
        _env: &mut Env,
        _egress: &mut Egress,
        _from: MacAddress,
        _packet: &[u8],
    ) -> Result<(), ParseError> {
        Ok(())
    }

    /// Takes in the body of an Authentication frame.
    fn handle_authentication(
        &mut self,
        _env: &mut Env,
        _egress: &mut Egress,
        _from: MacAddress,
        _body: &[u8],
    ) -> Result<(), ParseError> {
        Ok(())
    }

    /// Takes in the body of an action frame that the mesh does not know otherwise.
    fn handle_action(
        &mut self,
        _env: &mut Env,
        _egress: &mut Egress,
        _from: MacAddress,
        _body: &[u8],
    ) -> Result<(), ParseError> {
        Ok(())
    }

    /// Takes in, once, what the mesh station `source` gave to `Egress::send_multihop` as
    /// [`MultihopKind::KeyHolders`](crate::wire::MultihopKind). Any relay could have made it up.
    fn handle_multihop(
        &mut self,
        _env: &mut Env,
        _egress: &mut Egress,
        _source: MacAddress,
        _last_hop: MacAddress,
        _content: &[u8],
    ) -> Result<(), ParseError> {
        Ok(())
    }

    /// Whether the data of `peer` is taken just now.
    fn takes_data_from(&self, _env: &Env, _peer: MacAddress) -> bool {
        true
    }

    /// Whether it awaits an answer, which keeps a sleeper awake.
    fn is_busy(&self) -> bool {
        false
    }

    /// Nothing is due before this.
    fn deadline(&self) -> Instant {
        Instant::MAX
    }

    fn handle_timeout(&mut self, _env: &mut Env, _egress: &mut Egress) {}

    fn poll(&mut self) -> Option<Request> {
        None
    }
}
