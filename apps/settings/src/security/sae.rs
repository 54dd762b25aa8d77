//! The keys of SAE.

use std::time::Duration;

use softmesh_mesh::sae::{Method, SaeConfig};

use super::{Passphrase, key};
use crate::{Fault, Section};

pub(super) const METHODS: &[(&str, Option<Method>)] = &[
    ("auto", None),
    ("hunting-and-pecking", Some(Method::HuntingAndPecking)),
    ("hash-to-element", Some(Method::HashToElement)),
];

#[derive(Clone, Default)]
pub(super) struct SaeSettings {
    method: Option<Method>,
}

impl SaeSettings {
    pub(super) fn read(&mut self, section: &Section<'_>) -> Result<(), Fault> {
        section.set(&key::sae_method, &mut self.method)
    }

    /// The configuration, or what the station lacks.
    pub(super) fn config(
        &self,
        passphrase: Option<&Passphrase>,
        group_key_lifetime: Option<Duration>,
    ) -> Result<SaeConfig, &'static str> {
        let mut config = SaeConfig::new(&passphrase.ok_or("\"passphrase\"")?.text);
        config.method = self.method;
        config.group_key_lifetime = group_key_lifetime.unwrap_or(config.group_key_lifetime);
        Ok(config)
    }
}
