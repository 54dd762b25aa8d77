//! The formulas of the key hierarchy (8.8) and of the Abbreviated Handshake (11A.4.3.6).

use hmac::{Hmac, KeyInit, Mac};
use sha1::Sha1;
use sha2::{Digest, Sha256};
use softmesh_mac::{Key, MacAddress, Secret};
use zeroize::Zeroize;

pub use crate::wire::msa::{Name, Nonce};

/// KDF-Length of 8.8.3, for `N` octets. The context is the concatenation of its parts.
pub fn kdf<const N: usize>(key: &[u8], label: &str, context: &[&[u8]]) -> Secret<N> {
    let mut output = Secret::zero();
    for (chunk, i) in output.expose_mut().chunks_mut(32).zip(1u16..) {
        let mut hmac = Hmac::<Sha256>::new_from_slice(key).expect("HMAC takes keys of any length");
        hmac.update(&i.to_le_bytes());
        hmac.update(label.as_bytes());
        hmac.update(&[0]);
        context.iter().for_each(|part| hmac.update(part));
        hmac.update(&(N as u16 * 8).to_le_bytes());
        let mut block = hmac.finalize().into_bytes();
        chunk.copy_from_slice(&block[..chunk.len()]);
        block.as_mut_slice().zeroize();
    }
    output
}

/// PRF-Length of 802.11-2007 8.5.1.1, which the Abbreviated Handshake uses in place of the KDF.
pub fn prf<const N: usize>(key: &[u8], label: &str, context: &[&[u8]]) -> Secret<N> {
    let mut output = Secret::zero();
    for (chunk, i) in output.expose_mut().chunks_mut(20).zip(0u8..) {
        let mut hmac = Hmac::<Sha1>::new_from_slice(key).expect("HMAC takes keys of any length");
        hmac.update(label.as_bytes());
        hmac.update(&[0]);
        context.iter().for_each(|part| hmac.update(part));
        hmac.update(&[i]);
        let mut block = hmac.finalize().into_bytes();
        chunk.copy_from_slice(&block[..chunk.len()]);
        block.as_mut_slice().zeroize();
    }
    output
}

fn name(parts: &[&[u8]]) -> Name {
    let digest = Sha256::digest(parts.concat());
    std::array::from_fn(|index| digest[index])
}

/// XXKey after 802.1X: the second half of the MSK.
pub fn xxkey(msk: &Secret<64>) -> Secret<32> {
    msk.part(32)
}

/// What the first level keys of a station are bound to (8.8.4, 8.8.7).
#[derive(Clone, Copy, Debug)]
pub struct FirstLevel<'a> {
    /// The Mesh ID.
    pub mesh_id: &'a [u8],
    /// MKD-NAS-ID.
    pub nas_id: &'a [u8],
    /// MKDD-ID.
    pub domain: [u8; 6],
    /// The station: SPA in one branch, MA-ID in the other.
    pub station: MacAddress,
    /// The MKD's MPTKANonce.
    pub anonce: &'a Nonce,
}

impl FirstLevel<'_> {
    /// PMK-MKD and PMK-MKDName.
    pub fn pmk_mkd(&self, xxkey: &Secret<32>) -> (Secret<32>, Name) {
        self.derive(xxkey, "MKD Key Derivation", "MKD Key Name")
    }

    /// MKDK and MKDKName.
    pub fn mkdk(&self, xxkey: &Secret<32>) -> (Secret<32>, Name) {
        self.derive(xxkey, "Mesh Key Distribution Key", "MKDK Name")
    }

    fn derive(&self, xxkey: &Secret<32>, label: &str, name_label: &str) -> (Secret<32>, Name) {
        let context = [
            &[self.mesh_id.len() as u8],
            self.mesh_id,
            &[self.nas_id.len() as u8],
            self.nas_id,
            &self.domain,
            &self.station.0,
            self.anonce,
        ]
        .concat();
        let key = kdf(xxkey.expose(), label, &[&context]);
        (key, name(&[name_label.as_bytes(), &context]))
    }
}

/// PMK-MA (8.8.5).
pub fn pmk_ma(
    pmk_mkd: &Secret<32>,
    pmk_mkd_name: &Name,
    ma: MacAddress,
    spa: MacAddress,
) -> Secret<32> {
    kdf(
        pmk_mkd.expose(),
        "MA Key Derivation",
        &[pmk_mkd_name, &ma.0, &spa.0],
    )
}

/// PMK-MAName (8.8.5).
pub fn pmk_ma_name(pmk_mkd_name: &Name, ma: MacAddress, spa: MacAddress) -> Name {
    name(&[b"MA Key Name", pmk_mkd_name, &ma.0, &spa.0])
}

/// The keys of one link instance.
#[derive(Clone, Debug)]
pub struct LinkKeys {
    /// The key confirmation key: KCK or AKCK.
    pub kck: Key,
    /// The key encryption key: KEK or AKEK.
    pub kek: Key,
    /// The temporal key.
    pub tk: Key,
    /// PTKName or TKName.
    pub name: Name,
}

/// The PTK for CCMP (8.8.6).
pub fn ptk(
    pmk_ma: &Secret<32>,
    pmk_ma_name: &Name,
    snonce: &Nonce,
    anonce: &Nonce,
    ma: MacAddress,
    spa: MacAddress,
) -> LinkKeys {
    let context = [&snonce[..], anonce, &ma.0, &spa.0].concat();
    let label = "Mesh PTK Key derivation";
    let ptk = kdf::<48>(pmk_ma.expose(), label, &[&context, pmk_ma_name]);
    LinkKeys {
        kck: ptk.part(0),
        kek: ptk.part(16),
        tk: ptk.part(32),
        name: name(&[b"Mesh PTK Name", pmk_ma_name, &context]),
    }
}

/// MPTK-KD (8.8.8).
#[derive(Clone, Debug)]
pub struct HolderKeys {
    /// MKCK-KD.
    pub mkck: Key,
    /// MKEK-KD.
    pub mkek: Key,
    /// MPTK-KDName.
    pub name: Name,
}

impl HolderKeys {
    /// MPTK-KDShortName.
    pub fn short_name(&self) -> [u8; 4] {
        std::array::from_fn(|index| self.name[index])
    }
}

/// MPTK-KD (8.8.8).
pub fn mptk_kd(
    mkdk: &Secret<32>,
    mkdk_name: &Name,
    ma_nonce: &Nonce,
    mkd_nonce: &Nonce,
    ma: MacAddress,
    mkd: MacAddress,
) -> HolderKeys {
    let context = [&ma_nonce[..], mkd_nonce, &ma.0, &mkd.0].concat();
    let key = kdf::<32>(mkdk.expose(), "Mesh PTK-KD Key", &[&context]);
    HolderKeys {
        mkck: key.part(0),
        mkek: key.part(16),
        name: name(&[mkdk_name, b"MPTK-KD Name", &context]),
    }
}

/// AKCK and AKEK (11A.4.3.6). The stations may be given in either order.
pub fn abbreviated_keys(
    pmk_ma: &Secret<32>,
    akm: [u8; 4],
    stations: [MacAddress; 2],
) -> (Key, Key) {
    let context: [&[u8]; 3] = [&[0; 64], &akm, &in_order(stations)];
    let both = prf::<32>(pmk_ma.expose(), "AKCK AKEK Derivation", &context);
    (both.part(0), both.part(16))
}

/// All keys of an Abbreviated Handshake (11A.4.3.6). Nonces and stations may be in either order.
pub fn abbreviated(
    pmk_ma: &Secret<32>,
    pmk_ma_name: &Name,
    mut nonces: [Nonce; 2],
    akm: [u8; 4],
    stations: [MacAddress; 2],
) -> LinkKeys {
    // As integers, their first octet is the least significant (7.1.1).
    nonces.sort_by(|a, b| a.iter().rev().cmp(b.iter().rev()));
    let context: [&[u8]; 3] = [nonces.as_flattened(), &akm, &in_order(stations)];
    let (kck, kek) = abbreviated_keys(pmk_ma, akm, stations);
    LinkKeys {
        kck,
        kek,
        tk: prf(pmk_ma.expose(), "Temporal Key Derivation", &context),
        name: *prf(pmk_ma_name, "TK Name", &context).expose(),
    }
}

fn in_order([a, b]: [MacAddress; 2]) -> Vec<u8> {
    [a.0.min(b.0), a.0.max(b.0)].concat()
}
