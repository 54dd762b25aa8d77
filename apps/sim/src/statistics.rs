//! Means, their confidence intervals, and fairness.

/// The 97.5 % quantile of Student's distribution for 1 to 9 degrees of freedom.
const STUDENT: [f64; 9] = [
    12.7062, 4.3027, 3.1824, 2.7764, 2.5706, 2.4469, 2.3646, 2.3060, 2.2622,
];

/// The mean of independent samples, by Welford's method.
#[derive(Clone, Copy, Default)]
pub(crate) struct Mean {
    count: u64,
    mean: f64,
    squares: f64,
}

impl Mean {
    /// Takes in `sample`, unless it is not finite.
    pub(crate) fn add(&mut self, sample: f64) {
        if sample.is_finite() {
            self.count += 1;
            let step = sample - self.mean;
            self.mean += step / self.count as f64;
            self.squares += step * (sample - self.mean);
        }
    }

    pub(crate) fn value(&self) -> Option<f64> {
        (self.count > 0).then_some(self.mean)
    }

    /// Half the width of the 95 % confidence interval, which takes two samples.
    pub(crate) fn margin(&self) -> Option<f64> {
        let degrees = self.count.checked_sub(1).filter(|&degrees| degrees > 0)?;
        let variance = self.squares / degrees as f64;
        Some(student(degrees) * (variance / self.count as f64).sqrt())
    }
}

/// Beyond the table, Fisher's expansion about the normal quantile is right to three decimals.
fn student(degrees: u64) -> f64 {
    let (z, n) = (1.959_964_f64, degrees as f64);
    let expansion = z
        + (z.powi(3) + z) / (4.0 * n)
        + (5.0 * z.powi(5) + 16.0 * z.powi(3) + 3.0 * z) / (96.0 * n * n)
        + (3.0 * z.powi(7) + 19.0 * z.powi(5) + 17.0 * z.powi(3) - 15.0 * z) / (384.0 * n.powi(3));
    STUDENT.get(degrees as usize - 1).map_or(expansion, |&t| t)
}

/// Jain's index: 1 when the shares are equal, 1/n when one has all, and NaN when none has any.
pub fn fairness(shares: &[f64]) -> f64 {
    let squares: f64 = shares.iter().map(|share| share * share).sum();
    shares.iter().sum::<f64>().powi(2) / (shares.len() as f64 * squares)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn intervals_follow_the_printed_tables() {
        for (degrees, quantile) in [(10, 2.2281), (20, 2.0860), (120, 1.9799)] {
            assert!((student(degrees) - quantile).abs() < 5e-4, "{degrees}");
        }
        let mut mean = Mean::default();
        mean.add(f64::NAN);
        assert_eq!((mean.value(), mean.margin()), (None, None));
        mean.add(1.0);
        assert_eq!((mean.value(), mean.margin()), (Some(1.0), None));
        [2.0, 6.0].into_iter().for_each(|sample| mean.add(sample));
        assert_eq!(mean.value(), Some(3.0));
        assert!((mean.margin().unwrap() - 4.3027 * (7.0f64 / 3.0).sqrt()).abs() < 1e-9);
    }
}
