//! From the password to a point of P-256 (12.4.4.2). No branch or address depends on the password.

use p256::elliptic_curve::Curve;
use p256::elliptic_curve::array::Array;
use p256::elliptic_curve::bigint::NonZero;
use p256::elliptic_curve::consts::U48;
use p256::elliptic_curve::ops::Reduce;
use p256::elliptic_curve::point::DecompressPoint;
use p256::hash2curve::MapToCurve;
use p256::{AffinePoint, NistP256, ProjectivePoint, Scalar, U256};
use softmesh_mac::{MacAddress, Secret};
use subtle::{Choice, ConditionallySelectable};
use zeroize::Zeroizing;

use super::derive::{hmac, kdf, sorted};

/// A point that gives the password away to a dictionary.
pub(super) type Element = Zeroizing<ProjectivePoint>;

const PRIME: U256 =
    U256::from_be_hex("ffffffff00000001000000000000000000000000ffffffffffffffffffffffff");
/// The rounds that are always run. One pair of addresses in 2^40 needs more.
const ROUNDS: u8 = 40;

/// The greater address, then the lesser.
fn identities(addresses: [MacAddress; 2]) -> Vec<u8> {
    let [low, high] = sorted(addresses.map(|it| it.0));
    [high, low].concat()
}

/// The PWE by hunting and pecking (12.4.4.2.2). Every round takes its square root, hit or miss.
pub(super) fn hunt_and_peck(password: &[u8], addresses: [MacAddress; 2]) -> Element {
    let (identities, prime) = (identities(addresses), PRIME.to_be_bytes());
    let mut element = Zeroizing::new(AffinePoint::IDENTITY);
    let mut is_found = Choice::from(0);
    for counter in 1..=u8::MAX {
        if counter > ROUNDS && bool::from(is_found) {
            break;
        }
        let seed = hmac(&identities, &[password, &[counter]]);
        let x: Secret<32> = kdf(seed.expose(), "SAE Hunting and Pecking", prime.as_ref());
        let is_odd = Choice::from(seed.expose()[31] & 1);
        let candidate = AffinePoint::decompress(x.expose().into(), is_odd);
        let is_first = candidate.is_some() & !is_found;
        element.conditional_assign(&candidate.unwrap_or(AffinePoint::IDENTITY), is_first);
        is_found |= is_first;
    }
    Zeroizing::new((*element).into())
}

/// PT of hash to element (12.4.4.2.3), which serves for all neighbours.
pub(super) fn hash_to_point(password: &[u8], mesh_id: &[u8]) -> Element {
    let seed = hmac(mesh_id, &[password]);
    let point = |label: &str| {
        // HKDF-Expand for 48 octets.
        let first = hmac(seed.expose(), &[label.as_bytes(), &[1]]);
        let second = hmac(seed.expose(), &[first.expose(), label.as_bytes(), &[2]]);
        let mut wide = Zeroizing::new([0; 48]);
        wide[..32].copy_from_slice(first.expose());
        wide[32..].copy_from_slice(&second.expose()[..16]);
        NistP256::map_to_curve(Reduce::<Array<u8, U48>>::reduce((&*wide).into()))
    };
    Zeroizing::new(point("SAE Hash to Element u1 P1") + point("SAE Hash to Element u2 P2"))
}

/// The PWE of two stations, from PT (12.4.5.2).
pub(super) fn from_point(point: &Element, addresses: [MacAddress; 2]) -> Element {
    let hash = U256::from_be_slice(hmac(&[0; 32], &[&identities(addresses)]).expose());
    let modulus = NonZero::<U256>::new_unwrap(NistP256::ORDER.wrapping_sub(&U256::ONE));
    let factor = <Scalar as Reduce<U256>>::reduce(&hash.rem(&modulus)) + Scalar::ONE;
    Zeroizing::new(**point * factor)
}
