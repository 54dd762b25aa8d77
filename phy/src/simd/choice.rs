//! Which instruction set runs.

use std::fmt;
use std::sync::OnceLock;

use super::Portable;
#[cfg(target_arch = "x86_64")]
use super::{Avx2, Avx512};

/// The instructions that the PHY may use. All give the same results, bit for bit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum InstructionSet {
    /// Portable code.
    Scalar,
    /// AVX2, with BMI1 and BMI2.
    Avx2,
    /// AVX-512 F, BW, DQ and VL.
    Avx512,
}

/// A value of `SOFTMESH_SIMD` that names no instruction set.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("SOFTMESH_SIMD is {0:?}: use scalar, avx2 or avx512")]
pub struct UnknownInstructionSet(String);

impl InstructionSet {
    const ALL: [Self; 3] = [Self::Scalar, Self::Avx2, Self::Avx512];

    /// The sets that this processor has, slowest first.
    pub fn available() -> impl Iterator<Item = Self> {
        Self::ALL
            .into_iter()
            .filter(|&set| Simd::new(set).instruction_set() == set)
    }

    /// The fastest set that the processor has and the variable `SOFTMESH_SIMD` allows.
    pub fn from_env() -> Result<Self, UnknownInstructionSet> {
        let name = std::env::var_os("SOFTMESH_SIMD").unwrap_or_default();
        let name = name.to_string_lossy();
        let cap = match name.trim() {
            "" => Self::Avx512,
            name => Self::ALL
                .into_iter()
                .find(|set| set.name().eq_ignore_ascii_case(name))
                .ok_or_else(|| UnknownInstructionSet(name.to_owned()))?,
        };
        Ok(Simd::new(cap).instruction_set())
    }

    /// What the PHY uses unless told otherwise: [`Self::from_env`], or `Scalar` if that fails.
    pub fn best() -> Self {
        static BEST: OnceLock<InstructionSet> = OnceLock::new();
        *BEST.get_or_init(|| Self::from_env().unwrap_or(Self::Scalar))
    }

    const fn name(self) -> &'static str {
        match self {
            Self::Scalar => "scalar",
            Self::Avx2 => "avx2",
            Self::Avx512 => "avx512",
        }
    }
}

impl fmt::Display for InstructionSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// An instruction set with the proof that it is there.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Simd {
    Portable(Portable),
    #[cfg(target_arch = "x86_64")]
    Avx2(Avx2),
    #[cfg(target_arch = "x86_64")]
    Avx512(Avx512),
}

impl Simd {
    /// The fastest set that the processor has, up to `cap`.
    pub(crate) fn new(cap: InstructionSet) -> Self {
        let fastest_first = [
            #[cfg(target_arch = "x86_64")]
            Avx512::detect().map(Self::Avx512),
            #[cfg(target_arch = "x86_64")]
            Avx2::detect().map(Self::Avx2),
            None::<Self>,
        ];
        let mut present = fastest_first.into_iter().flatten();
        present
            .find(|simd| simd.instruction_set() <= cap)
            .unwrap_or(Self::Portable(Portable))
    }

    fn instruction_set(self) -> InstructionSet {
        match self {
            Self::Portable(_) => InstructionSet::Scalar,
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(_) => InstructionSet::Avx2,
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(_) => InstructionSet::Avx512,
        }
    }
}

/// Evaluates `$body`, compiled for the instruction set `$simd`, with `$isa` bound to its proof.
macro_rules! dispatch {
    ($simd:expr, |$isa:ident| $body:expr) => {
        match $simd {
            $crate::simd::Simd::Portable($isa) => $crate::simd::outlined!($isa, $body),
            #[cfg(target_arch = "x86_64")]
            $crate::simd::Simd::Avx2($isa) => $crate::simd::outlined!($isa, $body),
            #[cfg(target_arch = "x86_64")]
            $crate::simd::Simd::Avx512($isa) => $crate::simd::outlined!($isa, $body),
        }
    };
}

/// Evaluates `$body` in a function of its own that is compiled for `$isa`.
macro_rules! outlined {
    ($isa:expr, $body:expr) => {
        $crate::simd::Isa::run(
            $isa,
            #[inline(always)]
            || $body,
        )
    };
}

pub(crate) use {dispatch, outlined};
