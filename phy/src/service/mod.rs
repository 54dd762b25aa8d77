//! The PHY service: what passes between a MAC and a PHY of any format (clause 12).

mod primitive;
mod vector;

pub use primitive::{Indication, RxPpdu, TxRequest};
pub use vector::{Coding, Format, GuardInterval, Mcs, Measurements, RxVector, TxVector};
