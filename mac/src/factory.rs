//! A named closure that a configuration can hold.

use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

type Make<S, T> = dyn Fn(&S) -> Box<T> + Send + Sync;

/// Makes a `T` from a setup `S`. Closures cannot be compared, so a factory equals only its clones.
pub(crate) struct Factory<S, T: ?Sized> {
    name: &'static str,
    /// The wrapper keeps `MacConfig` unwind safe without asking that of every closure.
    make: AssertUnwindSafe<Arc<Make<S, T>>>,
}

impl<S, T: ?Sized> Factory<S, T> {
    pub(crate) fn new(
        name: &'static str,
        make: impl Fn(&S) -> Box<T> + Send + Sync + 'static,
    ) -> Self {
        let make: Arc<Make<S, T>> = Arc::new(make);
        let make = AssertUnwindSafe(make);
        Self { name, make }
    }

    pub(crate) fn name(&self) -> &'static str {
        self.name
    }

    pub(crate) fn make(&self, setup: &S) -> Box<T> {
        (self.make.0)(setup)
    }
}

impl<S, T: ?Sized> Clone for Factory<S, T> {
    fn clone(&self) -> Self {
        Self {
            name: self.name,
            make: AssertUnwindSafe(Arc::clone(&self.make)),
        }
    }
}

impl<S, T: ?Sized> PartialEq for Factory<S, T> {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.make, &other.make)
    }
}

impl<S, T: ?Sized> Eq for Factory<S, T> {}

impl<S, T: ?Sized> fmt::Debug for Factory<S, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.name.fmt(f)
    }
}
