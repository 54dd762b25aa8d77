//! The arithmetic of Commit and Confirm (12.4.5), apart from frames and time.

use p256::elliptic_curve::PrimeField;
use p256::elliptic_curve::point::AffineCoordinates;
use p256::{AffinePoint, ProjectivePoint, Scalar};
use softmesh_mac::Secret;
use zeroize::Zeroizing;

use super::derive::{MasterKey, hmac, kdf};
use super::element::Element;
use crate::random::Secrets;

/// What a station commits to: a scalar above 1 and a point of the curve.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Commitment {
    pub(super) scalar: Scalar,
    element: AffinePoint,
}

impl Commitment {
    pub(super) const LEN: usize = 96;

    pub(super) fn from_bytes(bytes: &[u8; Self::LEN]) -> Option<Self> {
        let ([scalar, x, y], []) = bytes.as_chunks::<32>() else {
            return None;
        };
        Some(Self {
            scalar: scalar_above_one(scalar)?,
            element: AffinePoint::from_coordinates(x.into(), y.into()).into_option()?,
        })
    }

    pub(super) fn to_bytes(self) -> Vec<u8> {
        [self.scalar.to_repr(), self.element.x(), self.element.y()].concat()
    }
}

pub(super) fn scalar_above_one(bytes: &[u8; 32]) -> Option<Scalar> {
    let scalar = Scalar::from_repr((*bytes).into()).into_option()?;
    (scalar != Scalar::ZERO && scalar != Scalar::ONE).then_some(scalar)
}

/// Our side of one exchange.
pub(super) struct Party {
    pub(super) commitment: Commitment,
    element: Element,
    rand: Zeroizing<Scalar>,
}

impl Party {
    pub(super) fn draw(element: &Element, secrets: &mut Secrets) -> Self {
        let mut draw = || scalar_above_one(secrets.secret().expose()).map(Zeroizing::new);
        loop {
            let party =
                (draw().zip(draw())).and_then(|(rand, mask)| Self::new(element, &rand, &mask));
            if let Some(party) = party {
                return party;
            }
        }
    }

    /// `None` if the two numbers add up to 0 or 1 (12.4.5.2).
    pub(super) fn new(element: &Element, rand: &Scalar, mask: &Scalar) -> Option<Self> {
        Some(Self {
            commitment: Commitment {
                scalar: scalar_above_one(&(rand + mask).to_repr().into())?,
                element: (-(**element * mask)).to_affine(),
            },
            element: element.clone(),
            rand: Zeroizing::new(*rand),
        })
    }

    /// `None` for a reflection of our own Commit, and for one that cancels the secret (12.4.5.4).
    pub(super) fn agree(&self, theirs: Commitment, rejected_groups: &[u8]) -> Option<Agreement> {
        let ours = self.commitment;
        if theirs.scalar == ours.scalar || theirs.element == ours.element {
            return None;
        }
        let sum = *self.element * theirs.scalar + theirs.element;
        let shared = Zeroizing::new(sum * *self.rand);
        (*shared != ProjectivePoint::IDENTITY).then(|| {
            let k = Secret::new(shared.to_affine().x().into());
            Agreement::new(&k, ours, theirs, rejected_groups)
        })
    }
}

/// The keys that two Commits lead to, which are the same at both ends if the password is.
pub(super) struct Agreement {
    pub(super) ours: Commitment,
    pub(super) theirs: Commitment,
    pub(super) kck: Secret<32>,
    pub(super) master: MasterKey,
}

impl Agreement {
    /// HMAC pads its key with zeros, so an empty `salt` is the standard's 32 of them.
    pub(super) fn new(k: &Secret<32>, ours: Commitment, theirs: Commitment, salt: &[u8]) -> Self {
        let seed = hmac(salt, &[k.expose()]);
        let context = (ours.scalar + theirs.scalar).to_repr();
        let keys: Secret<64> = kdf(seed.expose(), "SAE KCK and PMK", &context);
        Self {
            ours,
            theirs,
            kck: keys.part(0),
            master: MasterKey {
                pmk: keys.part(32),
                id: std::array::from_fn(|index| context[index]),
            },
        }
    }

    /// The proof in our Confirm number `count`.
    pub(super) fn prove(&self, count: u16) -> [u8; 32] {
        *self.proof(count, self.ours, self.theirs).expose()
    }

    pub(super) fn verifies(&self, count: u16, proof: [u8; 32]) -> bool {
        self.proof(count, self.theirs, self.ours) == Secret::new(proof)
    }

    fn proof(&self, count: u16, sender: Commitment, receiver: Commitment) -> Secret<32> {
        let (sender, receiver) = (sender.to_bytes(), receiver.to_bytes());
        hmac(
            self.kck.expose(),
            &[&count.to_le_bytes(), &sender, &receiver],
        )
    }
}
