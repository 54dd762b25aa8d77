//! From values to shares of a length, with ticks at round numbers.

use super::text::figure;

/// About how many ticks a linear axis has.
const TICKS: f64 = 6.0;

/// One axis of a chart.
#[derive(Clone)]
pub struct Axis {
    pub(super) label: String,
    scale: Scale,
    /// The least and the greatest value, unless there are none yet.
    span: Option<[f64; 2]>,
    /// The ends stay where they are, and are not widened to the data or to round numbers.
    is_exact: bool,
    /// The distance between its ticks, if it has those and no grid lines.
    pub(super) bare_step: Option<f64>,
}

#[derive(Clone)]
enum Scale {
    Linear,
    Logarithmic,
    /// The values 0, 1, 2 and so on stand for these.
    Named(Vec<String>),
}

impl Axis {
    /// An axis that grows to hold the points of its chart.
    pub fn linear(label: &str) -> Self {
        Self {
            label: label.to_owned(),
            scale: Scale::Linear,
            span: None,
            is_exact: false,
            bare_step: None,
        }
    }

    /// A linear axis that always shows zero.
    pub fn from_zero(label: &str) -> Self {
        Self {
            span: Some([0.0; 2]),
            ..Self::linear(label)
        }
    }

    /// An axis of decades.
    pub fn logarithmic(label: &str) -> Self {
        Self {
            scale: Scale::Logarithmic,
            ..Self::linear(label)
        }
    }

    /// An axis with `names` at 0, 1, 2 and so on.
    pub fn named(label: &str, names: Vec<String>) -> Self {
        let end = names.len() as f64 - 0.5;
        let axis = Self {
            scale: Scale::Named(names),
            ..Self::linear(label)
        };
        axis.between(-0.5, end)
    }

    /// An axis of times between two given in seconds, and how many of its units a second has.
    pub(crate) fn time(start_s: f64, end_s: f64) -> (Self, f64) {
        let (label, per_second) = match end_s - start_s {
            ..0.5 if end_s < 100.0 => ("Time (ms)", 1e3),
            _ => ("Time (s)", 1.0),
        };
        let axis = Self::linear(label).between(start_s * per_second, end_s * per_second);
        (axis, per_second)
    }

    pub(crate) fn between(self, low: f64, high: f64) -> Self {
        Self {
            span: Some([low, high]),
            is_exact: true,
            ..self
        }
    }

    pub(crate) fn without_grid(mut self, step: f64) -> Self {
        self.bare_step = Some(step);
        self
    }

    pub(crate) fn include(&mut self, value: f64) {
        let is_placed = value > 0.0 || !matches!(self.scale, Scale::Logarithmic);
        if value.is_finite() && is_placed && !self.is_exact {
            let [low, high] = self.span.unwrap_or([value; 2]);
            self.span = Some([low.min(value), high.max(value)]);
        }
    }

    fn ends(&self) -> [f64; 2] {
        let [low, high] = self.span.unwrap_or([1.0; 2]);
        match self.scale {
            _ if self.is_exact && low < high => [low, high],
            Scale::Logarithmic => {
                let round = |value: f64| {
                    [1.0, 2.0, 5.0, 10.0].map(|digit| digit * 10f64.powf(value.log10().floor()))
                };
                let floor = round(low).into_iter().rfind(|&it| it <= low).unwrap_or(low);
                let high = high.max(9.9 * floor);
                [
                    floor,
                    round(high)
                        .into_iter()
                        .find(|&it| it >= high)
                        .unwrap_or(high),
                ]
            }
            _ if high - low <= 1e-9 * high.abs() => match low {
                0.0 => [0.0, 1.0],
                _ => [low - low.abs() / 2.0, high + high.abs() / 2.0],
            },
            _ => {
                let step = round_step(high - low);
                [(low / step).floor() * step, (high / step).ceil() * step]
            }
        }
    }

    /// Where `value` lies, from 0 to 1. A value beyond an end lies on it.
    pub(super) fn share(&self, value: f64) -> f64 {
        let [low, high] = self.ends();
        let share = match self.scale {
            Scale::Logarithmic if value <= 0.0 => f64::NAN,
            Scale::Logarithmic => (value / low).ln() / (high / low).ln(),
            _ => (value - low) / (high - low),
        };
        share.clamp(0.0, 1.0)
    }

    /// Whether it has names in place of numbers.
    pub fn is_named(&self) -> bool {
        matches!(self.scale, Scale::Named(_))
    }

    /// The values that have a tick, and their labels. Lesser ticks have empty ones.
    pub(super) fn ticks(&self) -> Vec<(f64, String)> {
        let [low, high] = self.ends();
        let written = |value: f64, step: f64| {
            let decimals = (-step.log10() - 1e-9).ceil().max(0.0) as usize;
            figure(value, decimals).replace('-', "−")
        };
        match &self.scale {
            Scale::Named(names) => (0..).map(f64::from).zip(names.clone()).collect(),
            Scale::Linear => {
                let step = self.bare_step.unwrap_or(round_step(high - low));
                let [first, last] = [(low / step - 1e-6).ceil(), (high / step + 1e-6).floor()];
                let values = (first as i64..=last as i64).map(|index| index as f64 * step);
                values.map(|value| (value, written(value, step))).collect()
            }
            Scale::Logarithmic => {
                let powers = low.log10().floor() as i32..=high.log10().ceil() as i32;
                let tick = |power, digit| {
                    let value = f64::from(digit) * 10f64.powi(power);
                    let is_labelled = digit == 1 || (high / low < 260.0 && [2, 5].contains(&digit));
                    let label = is_labelled.then(|| written(value, value));
                    (value, label.unwrap_or_default())
                };
                (powers.flat_map(|power| (1..10).map(move |digit| tick(power, digit))))
                    .filter(|tick| (0.999 * low..1.001 * high).contains(&tick.0))
                    .collect()
            }
        }
    }
}

/// One, two or five times a power of ten.
fn round_step(span: f64) -> f64 {
    let rough = span / TICKS;
    let power = 10f64.powf(rough.log10().floor());
    power
        * match rough / power {
            ..1.4 => 1.0,
            ..3.2 => 2.0,
            ..7.1 => 5.0,
            _ => 10.0,
        }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(softmesh_testkit::cases(256))]

        #[test]
        fn any_values_lie_in_order_between_a_few_distinct_ticks(
            values in prop::collection::vec((-1.0..1.0f64, -6..9i32), 0..4),
            is_logarithmic: bool,
        ) {
            let mut axis = if is_logarithmic { Axis::logarithmic("") } else { Axis::linear("") };
            let values: Vec<_> = values.iter().map(|&(x, power)| x * 10f64.powi(power)).collect();
            values.iter().for_each(|&value| axis.include(value));
            let [low, high] = axis.ends();
            for value in values.into_iter().filter(|&value| value > 0.0 || !is_logarithmic) {
                prop_assert!(low - 1e-9 * low.abs() <= value && value <= high + 1e-9 * high.abs());
            }
            let mut ticks = axis.ticks();
            ticks.retain(|tick| !tick.1.is_empty());
            prop_assert!((2..=20).contains(&ticks.len()), "{ticks:?}");
            for pair in ticks.windows(2) {
                prop_assert!(axis.share(pair[0].0) < axis.share(pair[1].0) && pair[0].1 != pair[1].1);
            }
        }
    }
}
