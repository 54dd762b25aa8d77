//! Bytes that must not leak.

use std::fmt;

use subtle::ConstantTimeEq;
use zeroize::Zeroize;

/// A key of `N` bytes. It is zeroed on drop, compared in constant time and not shown by `Debug`.
///
/// The bytes lie on the heap, so moving a secret leaves no copy behind.
#[derive(Clone)]
pub struct Secret<const N: usize>(Box<[u8; N]>);

/// A key of CCMP or BIP.
pub type Key = Secret<16>;

impl<const N: usize> Secret<N> {
    /// A secret with these bytes.
    pub fn new(mut bytes: [u8; N]) -> Self {
        let secret = Self(Box::new(bytes));
        bytes.zeroize();
        secret
    }

    /// All zeros, to be filled through [`Self::expose_mut`].
    pub fn zero() -> Self {
        Self(Box::new([0; N]))
    }

    /// `None` unless there are exactly `N` bytes.
    pub fn from_slice(bytes: &[u8]) -> Option<Self> {
        (bytes.len() == N).then(|| {
            let mut secret = Self::zero();
            secret.0.copy_from_slice(bytes);
            secret
        })
    }

    /// The bytes.
    pub fn expose(&self) -> &[u8; N] {
        &self.0
    }

    /// The bytes, to be written.
    pub fn expose_mut(&mut self) -> &mut [u8; N] {
        &mut self.0
    }

    /// The `M` bytes from `offset` on.
    ///
    /// # Panics
    ///
    /// If there are fewer.
    pub fn part<const M: usize>(&self, offset: usize) -> Secret<M> {
        let mut part = Secret::zero();
        part.0.copy_from_slice(&self.0[offset..offset + M]);
        part
    }
}

impl<const N: usize> Drop for Secret<N> {
    fn drop(&mut self) {
        self.0.zeroize();
    }
}

impl<const N: usize> PartialEq for Secret<N> {
    fn eq(&self, other: &Self) -> bool {
        self.0[..].ct_eq(&other.0[..]).into()
    }
}

impl<const N: usize> Eq for Secret<N> {}

impl<const N: usize> fmt::Debug for Secret<N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(..)")
    }
}
