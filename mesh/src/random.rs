//! Where a station's chance comes from.

use chacha20::ChaCha20Rng;
use chacha20::rand_core::{Rng, SeedableRng};
use sha2::{Digest, Sha256};
use softmesh_mac::{Instant, MacAddress, Secret};

/// All that a station does by chance follows from this.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Seed {
    /// For simulations and tests, which must be repeatable. Whoever guesses it knows every key.
    Repeatable(u64),
    /// For a station on the air: bytes from the operating system, drawn anew at each start.
    Secret(Secret<32>),
}

impl From<u64> for Seed {
    fn from(seed: u64) -> Self {
        Self::Repeatable(seed)
    }
}

impl From<Secret<32>> for Seed {
    fn from(seed: Secret<32>) -> Self {
        Self::Secret(seed)
    }
}

/// The source of keys and nonces. Backoffs and delays, which anyone can watch, come from another.
pub(crate) struct Secrets(ChaCha20Rng);

impl Secrets {
    /// Stations given one seed, and one station before and after a reboot, still differ.
    pub(crate) fn new(seed: &Seed, address: MacAddress, now: Instant) -> Self {
        let hash = match seed {
            Seed::Repeatable(seed) => Sha256::new_with_prefix(seed.to_le_bytes()),
            Seed::Secret(seed) => Sha256::new_with_prefix(seed.expose()),
        };
        let hash = hash.chain_update(address.0);
        let key = hash.chain_update(now.as_nanos().to_le_bytes()).finalize();
        Self(ChaCha20Rng::from_seed(key.into()))
    }

    pub(crate) fn fill(&mut self, bytes: &mut [u8]) {
        self.0.fill_bytes(bytes);
    }

    pub(crate) fn bytes<const N: usize>(&mut self) -> [u8; N] {
        let mut bytes = [0; N];
        self.fill(&mut bytes);
        bytes
    }

    pub(crate) fn secret<const N: usize>(&mut self) -> Secret<N> {
        let mut secret = Secret::zero();
        self.fill(secret.expose_mut());
        secret
    }
}
