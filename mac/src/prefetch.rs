//! Hints to the processor's cache.

use crate::MacAddress;

/// Starts to load `value`, so that several such loads overlap. It changes no result.
#[doc(hidden)]
#[inline(always)]
pub fn prefetch<T: ?Sized>(value: &T) {
    #[cfg(target_arch = "x86_64")]
    {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        let (start, len) = (std::ptr::from_ref(value).cast::<i8>(), size_of_val(value));
        for offset in (0..len).step_by(64).chain(len.checked_sub(1)) {
            #[allow(unsafe_code)]
            // SAFETY: every x86-64 processor has the instruction, and it accesses nothing.
            unsafe {
                _mm_prefetch::<_MM_HINT_T0>(start.wrapping_add(offset));
            }
        }
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = value;
}

/// What to load for a frame that is about to be handled. Each step reads what the one before has loaded.
#[doc(hidden)]
#[allow(missing_docs)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Foresight {
    /// The way to an interface.
    Station,
    /// What carrier sense touches there.
    Carrier,
    /// Where the tables keep a frame's sender. A frame that `is_for_all` also needs those above the MAC.
    Slot {
        sender: MacAddress,
        is_for_all: bool,
    },
    /// Their entries for it.
    Entry {
        sender: MacAddress,
        is_for_all: bool,
    },
    /// All else that a beacon or a flood from this sender touches.
    Management(MacAddress),
}
