//! Small least-squares problems, solved by a Cholesky factorisation that grows an unknown at a time.

/// The diagonal is raised by this share, so that unknowns which are nearly alike stay bounded.
const RIDGE: f64 = 1e-6;

/// The normal equations for up to `N` real unknowns, as `L D Lᵀ`.
#[derive(Clone, Debug)]
pub(super) struct System<const N: usize> {
    lower: [[f64; N]; N],
    /// One over `D`, or zero for an unknown that has no effect of its own.
    inverses: [f64; N],
    /// The right-hand side, with `L` divided out.
    wanted: [f64; N],
    count: usize,
}

impl<const N: usize> System<N> {
    pub(super) fn new() -> Self {
        Self {
            lower: [[0.0; N]; N],
            inverses: [0.0; N],
            wanted: [0.0; N],
            count: 0,
        }
    }

    /// Adds an unknown. `product` gives its effect's inner product with each earlier one's and with
    /// itself, and `wanted` is that with the data.
    pub(super) fn push(&mut self, wanted: f32, product: impl Fn(usize) -> f32) {
        let row = self.count;
        let own = f64::from(product(row));
        let (mut diagonal, mut wanted) = (own * (1.0 + RIDGE), f64::from(wanted));
        let mut scaled = [0.0; N];
        for column in 0..row {
            let earlier = self.lower[column][..column].iter().zip(&scaled);
            scaled[column] = f64::from(product(column)) - earlier.map(|(a, b)| a * b).sum::<f64>();
            let lower = scaled[column] * self.inverses[column];
            diagonal -= lower * scaled[column];
            wanted -= lower * self.wanted[column];
            self.lower[row][column] = lower;
        }
        let has_effect = diagonal > 0.5 * RIDGE * own && own > 0.0;
        self.inverses[row] = if has_effect { diagonal.recip() } else { 0.0 };
        (self.wanted[row], self.count) = (wanted, row + 1);
    }

    /// The unknowns, and by how much they lower the squared error.
    pub(super) fn solve(&self) -> ([f32; N], f32) {
        let (mut unknowns, mut gain) = ([0.0; N], 0.0);
        for row in (0..self.count).rev() {
            let own = self.wanted[row] * self.inverses[row];
            let later = (row + 1..self.count).map(|it| self.lower[it][row] * unknowns[it]);
            unknowns[row] = own - later.sum::<f64>();
            gain += own * self.wanted[row];
        }
        (unknowns.map(|it| it as f32), gain as f32)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_solves_and_leaves_out_an_unknown_without_effect() {
        let products = [
            [4., 2., 0., 1.],
            [2., 5., 0., 3.],
            [0.; 4],
            [1., 3., 0., 6.],
        ];
        let mut system = System::<5>::new();
        for (row, wanted) in products.iter().zip([3.0, 1.0, 0.0, 13.0]) {
            system.push(wanted, |column| row[column]);
        }
        let (unknowns, gain) = system.solve();
        for (found, right) in unknowns.iter().zip([1.0, -2.0, 0.0, 3.0, 0.0]) {
            assert!((found - right).abs() < 1e-4, "{unknowns:?}");
        }
        assert!((gain - 40.0).abs() < 1e-3);
    }
}
