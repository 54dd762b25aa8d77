//! What needs SAE's insides. Whole stations are tested in the crate's `tests`.

mod corpus;
mod properties;
