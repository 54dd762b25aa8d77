//! Rate control: the choice of a TXVECTOR for each individually addressed data frame.
//!
//! ```
//! use softmesh_mac::MacConfig;
//! use softmesh_mac::rate::{Load, RateControl, RateControlFactory};
//! use softmesh_phy::TxVector;
//!
//! #[derive(Debug)]
//! struct Always(TxVector);
//!
//! impl RateControl for Always {
//!     fn select(&self, _: &Load) -> TxVector {
//!         self.0
//!     }
//! }
//!
//! let step = 2;
//! let mut config = MacConfig::default();
//! config.rate_control = RateControlFactory::new("always", move |link| Always(link.vectors[step]));
//! ```

mod control;
mod forecast;
mod minstrel;

use std::sync::LazyLock;

pub use self::control::{Load, RateControl, RateSetup, Report, Snr, TEST_FRAME_LEN};
pub(crate) use self::forecast::Forecast;
use self::minstrel::Minstrel;
use crate::factory::Factory;

/// The SNR margin for frames that are not acknowledged, where a wrong choice would go unnoticed.
pub const BLIND_MARGIN_DB: f32 = 3.0;

/// Makes the rate control of each link. A factory equals only its clones.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RateControlFactory(Factory<RateSetup, dyn RateControl>);

impl RateControlFactory {
    /// A factory that calls `make` for each station that is heard or sent to.
    pub fn new<C: RateControl + 'static>(
        name: &'static str,
        make: impl Fn(&RateSetup) -> C + Send + Sync + 'static,
    ) -> Self {
        Self(Factory::<_, dyn RateControl>::new(name, move |setup| {
            Box::new(make(setup))
        }))
    }

    /// The default: Minstrel's records of delivery, started from what the SNR predicts.
    pub fn minstrel() -> Self {
        static FACTORY: LazyLock<RateControlFactory> =
            LazyLock::new(|| RateControlFactory::new("minstrel", Minstrel::new));
        FACTORY.clone()
    }

    /// The name that it was given.
    pub fn name(&self) -> &'static str {
        self.0.name()
    }

    /// The rate control of one link. Another rate control may wrap it.
    pub fn make(&self, setup: &RateSetup) -> Box<dyn RateControl> {
        self.0.make(setup)
    }
}

impl Default for RateControlFactory {
    fn default() -> Self {
        Self::minstrel()
    }
}
