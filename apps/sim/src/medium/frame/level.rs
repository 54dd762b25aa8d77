//! What a path does to the power of one frame. It is taken halfway through the frame.

use softmesh_phy::Bandwidth;
use softmesh_phy::impairment::ChannelModel;

use crate::air::{Echoes, adjacent, subcarrier_powers};
use crate::topology::Path;

/// A frame's SNRs in a channel that is not flat.
pub(super) struct Subcarriers {
    pub(super) snrs: [f32; 52],
    /// The delay spread, as it would be at 20 MHz.
    pub(super) spread_ns: f32,
}

pub(super) struct Levels<'a> {
    sample_rate_hz: f64,
    /// Most paths have the model of the one before.
    latest: Option<(&'a ChannelModel, Echoes)>,
}

impl<'a> Levels<'a> {
    pub(super) fn new(bandwidth: Bandwidth) -> Self {
        Self {
            sample_rate_hz: bandwidth.sample_rate_hz(),
            latest: None,
        }
    }

    /// The power over the noise at sample `position`.
    #[inline]
    pub(super) fn power(&mut self, path: &Path<'a>, position: u64) -> f32 {
        let power = match path.model {
            None => path.snr,
            Some(model) if model.taps.is_empty() => {
                path.snr * self.echoes(model).power(path.seed, position)
            }
            Some(model) => self.through(model, path, position).snrs.iter().sum::<f32>() / 52.0,
        };
        match path.quarters.unsigned_abs() {
            0 => power,
            quarters => power * adjacent::share(quarters),
        }
    }

    /// `None` if the channel is flat.
    #[inline]
    pub(super) fn subcarriers(
        &mut self,
        path: &Path<'a>,
        position: impl FnOnce() -> u64,
    ) -> Option<Subcarriers> {
        let model = path.model.filter(|_| !path.is_flat())?;
        Some(self.through(model, path, position()))
    }

    fn through(&mut self, model: &'a ChannelModel, path: &Path<'_>, position: u64) -> Subcarriers {
        let echoes = self.echoes(model);
        let mut snrs = (echoes.subcarrier_powers(path.seed, position)).map(|it| it * path.snr);
        let mut spread = echoes.spread();
        if !model.taps.is_empty() {
            let fixed = subcarrier_powers(model.taps.iter().copied());
            snrs = std::array::from_fn(|index| snrs[index] * fixed[index]);
            let moment = |order| {
                let powers = model.taps.iter().map(|tap| tap.norm_sqr());
                let terms =
                    (powers.zip(0u16..)).map(|(it, delay)| it * f32::from(delay).powi(order));
                terms.sum::<f32>()
            };
            let variance = moment(2) / moment(0) - (moment(1) / moment(0)).powi(2);
            spread = spread.hypot(variance.max(0.0).sqrt());
        }
        Subcarriers {
            snrs,
            spread_ns: 50.0 * spread,
        }
    }

    fn echoes(&mut self, model: &'a ChannelModel) -> Echoes {
        match self.latest {
            Some((known, echoes)) if std::ptr::eq(known, model) => echoes,
            _ => {
                (self
                    .latest
                    .insert((model, Echoes::new(model, self.sample_rate_hz))))
                .1
            }
        }
    }
}
