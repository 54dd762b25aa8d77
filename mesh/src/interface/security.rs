//! The choice among the security protocols.

use std::fmt;
use std::ops::{Deref, DerefMut};

use super::link_security::LinkSecurity;
use super::msa::Msa;
use super::sae::Sae;
use crate::Security;
use crate::env::Env;
use softmesh_mac::Mac;

/// An open mesh.
pub(crate) struct Open;

impl LinkSecurity for Open {}

/// The protocol that a station runs.
pub(crate) enum SecurityProtocol {
    Open(Open),
    Msa(Box<Msa>),
    Sae(Box<Sae>),
}

impl SecurityProtocol {
    pub(crate) fn new(env: &mut Env, mac: &mut Mac) -> Self {
        match env.config().security.clone() {
            Security::Open => Self::Open(Open),
            Security::Msa(config) => Self::Msa(Box::new(Msa::new(env, mac, &config))),
            Security::Sae(config) => Self::Sae(Box::new(Sae::new(env, mac, &config))),
        }
    }

    pub(crate) fn msa(&self) -> Option<&Msa> {
        match self {
            Self::Msa(msa) => Some(msa),
            _ => None,
        }
    }

    pub(crate) fn msa_mut(&mut self) -> Option<&mut Msa> {
        match self {
            Self::Msa(msa) => Some(msa),
            _ => None,
        }
    }

    pub(crate) const fn is_secured(&self) -> bool {
        !matches!(self, Self::Open(_))
    }
}

impl Deref for SecurityProtocol {
    type Target = dyn LinkSecurity;

    fn deref(&self) -> &Self::Target {
        match self {
            Self::Msa(it) => &**it,
            Self::Open(it) => it,
            Self::Sae(it) => &**it,
        }
    }
}

impl DerefMut for SecurityProtocol {
    fn deref_mut(&mut self) -> &mut Self::Target {
        match self {
            Self::Msa(it) => &mut **it,
            Self::Open(it) => it,
            Self::Sae(it) => &mut **it,
        }
    }
}

impl fmt::Debug for SecurityProtocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SecurityProtocol").finish_non_exhaustive()
    }
}
