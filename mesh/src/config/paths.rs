//! The settings of path selection.

use std::any::Any;
use std::fmt;
use std::sync::Arc;

use softmesh_mac::Tu;

use super::StationConfig;
use crate::metric::{Airtime, Dialect, Metric};
use crate::wire::{Identifier, PathIdentifiers};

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
    /// dot11MeshHWMPtargetOnly: if `false`, any station that has a path may answer our PREQs.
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
        } else if self.root.is_some() && self.profile.identifiers.protocol != Identifier::DEFAULT {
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
    identifiers: PathIdentifiers,
    /// The protocol's factory, or `None` for HWMP. Its type belongs to the floor that runs it.
    protocol: Option<Arc<dyn Any + Send + Sync>>,
    metric: Arc<MetricFactory>,
}

type MetricFactory = dyn Fn(&StationConfig) -> Arc<dyn Metric> + Send + Sync;

impl Default for PathProfile {
    fn default() -> Self {
        Self {
            identifiers: PathIdentifiers {
                protocol: Identifier::DEFAULT,
                metric: Airtime.identifier(),
            },
            protocol: None,
            metric: Arc::new(|_| Arc::new(Airtime)),
        }
    }
}

impl PathProfile {
    /// The same profile with another metric, which all its stations share.
    #[must_use]
    pub fn with_metric(mut self, metric: impl Metric + 'static) -> Self {
        let metric: Arc<dyn Metric> = Arc::new(metric);
        self.identifiers.metric = metric.identifier();
        self.metric = Arc::new(move |_| metric.clone());
        self
    }

    /// The same profile with the metric that `factory` makes for each station, at each start.
    /// `identifier` is its name on the air.
    #[must_use]
    pub fn with_metric_factory<M: Metric + 'static>(
        mut self,
        identifier: Identifier,
        factory: impl Fn(&StationConfig) -> M + Send + Sync + 'static,
    ) -> Self {
        self.identifiers.metric = identifier;
        self.metric = Arc::new(move |config| Arc::new(factory(config)));
        self
    }

    pub(crate) fn new_metric(&self, config: &StationConfig) -> Arc<dyn Metric> {
        (self.metric)(config)
    }

    pub(crate) fn set_protocol(&mut self, identifier: Identifier, factory: impl Any + Send + Sync) {
        self.identifiers.protocol = identifier;
        self.protocol = Some(Arc::new(factory));
    }

    pub(crate) fn protocol<Factory: Any>(&self) -> Option<&Factory> {
        self.protocol.as_deref()?.downcast_ref()
    }

    pub(crate) fn is_null(&self) -> bool {
        self.identifiers.protocol == Identifier::NULL
    }

    pub(crate) fn identifiers(&self) -> PathIdentifiers {
        PathIdentifiers {
            protocol: self.identifiers.protocol,
            metric: if self.is_null() {
                Identifier::NULL
            } else {
                self.identifiers.metric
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
