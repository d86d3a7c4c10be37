//! Order statistics, and random arrivals.

use std::time::Duration;

/// The time from one of `per_second` independent arrivals to the next.
pub fn poisson_gap(random: &mut fastrand::Rng, per_second: f64) -> Duration {
    Duration::from_secs_f64(-(1.0 - random.f64()).ln() / per_second)
}

/// Values in ascending order; there is at least one.
#[derive(Debug)]
pub struct Sorted(Vec<f64>);

impl Sorted {
    /// # Panics
    ///
    /// If there are no values.
    pub fn new(mut values: Vec<f64>) -> Self {
        assert!(!values.is_empty(), "nothing was measured");
        values.sort_by(f64::total_cmp);
        Self(values)
    }

    pub fn count(&self) -> usize {
        self.0.len()
    }

    pub fn min(&self) -> f64 {
        self.0[0]
    }

    pub fn max(&self) -> f64 {
        self.0[self.count() - 1]
    }

    pub fn median(&self) -> f64 {
        self.0[(self.count() - 1) / 2].midpoint(self.0[self.count() / 2])
    }

    /// The smallest value that at least 99% of the values do not exceed.
    pub fn p99(&self) -> f64 {
        self.0[(self.count() * 99).div_ceil(100) - 1]
    }
}

#[cfg(test)]
mod tests {
    use super::Sorted;

    #[test]
    fn ranks() {
        let hundred = Sorted::new((1..=100).rev().map(f64::from).collect());
        assert_eq!([hundred.min(), hundred.median()], [1.0, 50.5]);
        assert_eq!([hundred.p99(), hundred.max()], [99.0, 100.0]);

        let three = Sorted::new(vec![9.0, 1.0, 2.0]);
        assert_eq!([three.median(), three.p99()], [2.0, 9.0]);
    }
}
