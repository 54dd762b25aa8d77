//! A numpy array that another thread reads where it lies.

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
