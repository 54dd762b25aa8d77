//! Mesh security association (8.8, 11A.4).

mod config;
#[doc(hidden)]
pub mod derive;

pub use config::{
    Credential, Distributor, EapAnswer, EapMethod, EapRequest, EapSession, MsaConfig, Psk,
};
