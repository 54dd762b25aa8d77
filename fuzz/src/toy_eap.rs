//! An EAP method of one round with its server, so that MSA's transport of EAP is fuzzed too.

use std::sync::Arc;

use softmesh_mac::Secret;
use softmesh_mesh::msa::{Credential, EapAnswer, EapMethod, EapRequest, EapSession};
use softmesh_mesh::{Security, StationConfig};

const IDENTITY: u8 = 1;
const EXPERIMENTAL: u8 = 255;
const MSK: [u8; 64] = [7; 64];

struct Toy;

impl EapMethod for Toy {
    fn start(&self) -> Box<dyn EapSession> {
        Box::new(Self)
    }
}

impl EapSession for Toy {
    fn respond(&mut self, request: &[u8]) -> Result<Vec<u8>, String> {
        match *request {
            [1, id, _, _, method, ..] => Ok(vec![2, id, 0, 6, method, b'a']),
            _ => Err("that is no request".to_owned()),
        }
    }

    fn msk(&self) -> Option<Secret<64>> {
        Some(Secret::new(MSK))
    }
}

/// What the server says.
pub(crate) fn answer(request: &EapRequest) -> EapAnswer {
    match *request.message {
        [2, id, _, _, IDENTITY, ..] => EapAnswer::Challenge(vec![1, !id, 0, 5, EXPERIMENTAL]),
        [2, id, _, _, EXPERIMENTAL, ..] => EapAnswer::Accept {
            message: vec![3, id, 0, 4],
            msk: Secret::new(MSK),
            lifetime: None,
        },
        _ => EapAnswer::Reject {
            message: vec![4, 0, 0, 4],
        },
    }
}

/// The same mesh with this method in place of its PSKs, if it uses MSA.
pub(crate) fn convert(mesh: &[StationConfig]) -> Option<Vec<StationConfig>> {
    let convert = |mut station: StationConfig| {
        let Security::Msa(msa) = &mut station.security else {
            return None;
        };
        msa.credential = Credential::Eap(Arc::new(Toy));
        if let Some(distributor) = &mut msa.distributor {
            (distributor.eap, distributor.shared_psk) = (true, None);
        }
        Some(station)
    };
    mesh.iter().cloned().map(convert).collect()
}
