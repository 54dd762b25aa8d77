//! The PHY service: what passes between a MAC and a PHY of any format (clause 12).

mod loss;
mod mcs;
mod primitive;
mod vector;

pub use loss::LossCause;
pub use mcs::Mcs;
pub use primitive::{Indication, RxPpdu, TxRequest};
pub use vector::{Coding, GuardInterval, Measurements, Preamble, RxVector, TxError, TxVector};
