//! The settings of path selection.

use std::fmt;
use std::sync::Arc;

use softmesh_mac::Tu;

use super::null::Null;
use super::{PathProtocol, Surroundings};
use crate::hwmp::Hwmp;
use crate::metric::{Airtime, Metric};
use crate::wire::{Identifier, PathIdentifiers};

/// Whom to follow where Linux and the standard disagree. All stations of a mesh need the same.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Dialect {
    /// One target a PREQ, one destination a PERR, no external addresses in HWMP elements, and
    /// airtime in microseconds.
    #[default]
    Linux,
    /// As many targets and destinations as fit, external addresses, and airtime in 0.01 TU.
    Standard,
}

/// dot11MeshHWMProotMode: how a root builds its tree (11A.8.1.3).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RootMode {
    /// Proactive PREQs give every station a path to the root. Only those that send to it reply.
    Request,
    /// Every station replies, so the root has a path to each.
    RequestWithReply,
    /// RANNs say where the root is, and every station asks it for a path.
    Announcement,
}

/// The settings of path selection. Times that are `None` are derived from the MAC's timing.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PathConfig {
    /// The protocol and the metric. Peers must have the same.
    pub profile: PathProfile,
    /// Whom to follow where Linux and the standard disagree.
    pub dialect: Dialect,
    /// Whether this station is a root, and how.
    pub root: Option<RootMode>,
    /// The time between the announcements of a root or a gate.
    pub announcement_interval: Option<Tu>,
    /// dot11MeshHWMPactivePathTimeout.
    pub lifetime: Option<Tu>,
    /// dot11MeshHWMPpreqMinInterval and dot11MeshHWMPperrMinInterval.
    pub element_interval: Option<Tu>,
    /// dot11MeshHWMPmaxPREQretries.
    pub request_retries: u8,
    /// dot11MeshHWMPtargetOnly: if `false`, any station that has a path may answer our searches.
    pub target_only: bool,
    /// Whether to ask the peers what a link costs from their side, and count the worse direction.
    pub link_reports: bool,
}

impl Default for PathConfig {
    fn default() -> Self {
        Self {
            profile: PathProfile::default(),
            dialect: Dialect::default(),
            root: None,
            announcement_interval: None,
            lifetime: None,
            element_interval: None,
            request_retries: 5,
            target_only: true,
            link_reports: false,
        }
    }
}

impl PathConfig {
    /// The first setting that is out of range, in words.
    pub(crate) fn fault(&self) -> Option<&'static str> {
        let exceeds =
            |time: Option<Tu>, least, most| time.is_some_and(|it| !(least..=most).contains(&it.0));
        if exceeds(self.announcement_interval, 100, 600_000) {
            Some("the announcement interval must be 100 to 600000 TU")
        } else if exceeds(self.lifetime, 1000, 3_000_000) {
            Some("the path lifetime must be 1000 to 3000000 TU")
        } else if exceeds(self.element_interval, 1, 65_535) {
            Some("the interval between HWMP elements must be 1 to 65535 TU")
        } else if self.request_retries > 16 {
            Some("a path request can be repeated 16 times at most")
        } else if self.root.is_some() && self.profile.protocol != Identifier::DEFAULT {
            Some("only HWMP has roots")
        } else {
            None
        }
    }
}

/// The path selection protocol and the metric of a mesh (11A.1.3). The default is HWMP and airtime.
///
/// Two profiles are equal if their identifiers are.
#[derive(Clone)]
pub struct PathProfile {
    protocol: Identifier,
    pub(super) start: fn(&mut Surroundings<'_>) -> Box<dyn PathProtocol>,
    metric: Arc<dyn Metric>,
}

impl Default for PathProfile {
    fn default() -> Self {
        Self {
            protocol: Identifier::DEFAULT,
            start: |mesh| Box::new(Hwmp::new(mesh.cx)),
            metric: Arc::new(Airtime),
        }
    }
}

impl PathProfile {
    /// The null protocol: stations exchange frames with their peers and forward nothing.
    pub fn null() -> Self {
        Self::default().with_protocol(Identifier::NULL, |_| Box::new(Null::default()))
    }

    /// The same with the protocol that `start` makes for each station.
    #[must_use]
    pub fn with_protocol(
        self,
        protocol: Identifier,
        start: fn(&mut Surroundings<'_>) -> Box<dyn PathProtocol>,
    ) -> Self {
        Self {
            protocol,
            start,
            ..self
        }
    }

    /// The same with another metric.
    #[must_use]
    pub fn with_metric(self, metric: impl Metric + 'static) -> Self {
        Self {
            metric: Arc::new(metric),
            ..self
        }
    }

    pub(crate) fn metric(&self) -> &dyn Metric {
        &*self.metric
    }

    pub(crate) fn is_null(&self) -> bool {
        self.protocol == Identifier::NULL
    }

    pub(crate) fn identifiers(&self) -> PathIdentifiers {
        PathIdentifiers {
            protocol: self.protocol,
            metric: if self.is_null() {
                Identifier::NULL
            } else {
                self.metric.identifier()
            },
        }
    }
}

impl PartialEq for PathProfile {
    fn eq(&self, other: &Self) -> bool {
        self.identifiers() == other.identifiers()
    }
}

impl Eq for PathProfile {}

impl fmt::Debug for PathProfile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.identifiers().fmt(f)
    }
}
