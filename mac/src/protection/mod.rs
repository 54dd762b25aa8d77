//! Link protection: the ciphers, the keys, and which frames need which.

pub(crate) mod beacon;
mod bip;
mod ccm;
mod ccmp;
mod keyring;
mod keys;
mod policy;

pub use ccmp::{Ccmp, CcmpHeader};
pub(crate) use keyring::PacketId;
pub use keys::GroupKey;
pub(crate) use keys::Keys;
pub(crate) use policy::Protection;
