//! Large arrays: one that another thread reads where it lies, and one that grows.

use std::collections::TryReserveError;

use numpy::{Element, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;

/// Keeps an array alive, and gives its elements without the GIL.
pub(crate) struct Held<T: 'static> {
    elements: &'static [T],
    _owner: Py<PyArray1<T>>,
}

impl<T: Element> Held<T> {
    #[allow(unsafe_code)]
    pub(crate) fn new(array: &PyReadonlyArray1<'_, T>) -> PyResult<Self> {
        let slice = array.as_slice()?;
        // SAFETY: numpy neither frees nor moves the memory of an array that is referred to, `_owner`
        // refers to it, and `as_ref` lends the slice for no longer than that. As with numpy's own
        // functions that release the GIL, the user must not write to the array meanwhile.
        let elements = unsafe { std::slice::from_raw_parts(slice.as_ptr(), slice.len()) };
        Ok(Self {
            elements,
            _owner: (**array).clone().unbind(),
        })
    }
}

impl<T> AsRef<[T]> for Held<T> {
    fn as_ref(&self) -> &[T] {
        self.elements
    }
}

/// Appends `items`. A large array gets huge pages, as numpy's own do: the faults of small ones would
/// take longer than making the samples.
pub(crate) fn extend<T: Copy>(array: &mut Vec<T>, items: &[T]) -> Result<(), TryReserveError> {
    let before = array.capacity();
    array.try_reserve(items.len())?;
    let bytes = array.capacity() * size_of::<T>();
    if array.capacity() != before && bytes >= 4 << 20 {
        advise_huge_pages(array.as_mut_ptr().cast(), bytes);
    }
    array.extend_from_slice(items);
    Ok(())
}

#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
fn advise_huge_pages(start: *mut u8, bytes: usize) {
    // All of the allocator's mapping is meant. One that was split would be copied when it grows.
    let lead = start.addr() % 4096;
    // SAFETY: this advice changes no content, and a range that is not mapped only gives an error.
    unsafe {
        libc::madvise(
            start.wrapping_sub(lead).cast(),
            lead + bytes,
            libc::MADV_HUGEPAGE,
        )
    };
}

#[cfg(not(target_os = "linux"))]
fn advise_huge_pages(_: *mut u8, _: usize) {}
