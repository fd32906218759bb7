//! The server's side: one step of gradient descent on ciphertexts.
//!
//! A batch is a matrix with a sample in each row, stored row after row. The weights have only one
//! row's worth of slots: they repeat along a batch by themselves, and they bootstrap cheaply.

use ferrofhe::{
    BootstrapSettings, Ciphertext, Context, Evaluator, ExtendedBootstrap, KeySet, Parameters,
    Plaintext, Result, Scaling,
};

use crate::model::{LEARNING_RATE, SIGMOID};

/// Five for a step, and one for the bootstrap to start from. Batches are encrypted with no more,
/// so the step works on few limbs.
pub const LEVELS: usize = 6;

/// For OpenFHE's bootstrap: all that depth 26 can spare beside [`LEVELS`].
pub const LEVEL_BUDGET: [usize; 2] = [3, 3];

const MOST_ROWS: usize = 1024;

/// The features are standardized, so the weights stay well within this.
const LARGEST_WEIGHT: f64 = 8.0;

#[derive(Clone, Copy)]
pub struct Layout {
    log_n: u32,
    /// Whether the bootstrap is an extended one, and not OpenFHE's.
    extended: bool,
    pub rows: usize,
    pub columns: usize,
}

impl Layout {
    pub fn new(width: usize, log_n: u32, extended: bool) -> crate::Result<Self> {
        let columns = width.next_power_of_two();
        let rows = MOST_ROWS.min((1 << (log_n - 1)) / columns);
        if rows == 0 {
            return Err(format!("{width} columns do not fit a ciphertext: raise --log-n").into());
        }
        Ok(Self { log_n, extended, rows, columns })
    }

    /// With an extended bootstrap the context has only the levels of a step. Otherwise these are the
    /// FIDESlib paper's parameters, whose modulus is too large for 128-bit security at 2^16.
    pub fn context(&self) -> Result<Context> {
        let parameters = if self.extended {
            Parameters::new(LEVELS)
        } else {
            let settings = BootstrapSettings::new(self.columns, LEVEL_BUDGET);
            Parameters::new(26).scale_bits(59).digits(4).bootstrap(settings)
        };
        parameters
            .ring_dimension(1 << self.log_n)
            .scaling(Scaling::FlexibleAuto)
            .slots(self.rows * self.columns)
            .allow_insecure()
            .build()
    }

    fn extended_bootstrap(&self) -> Option<ExtendedBootstrap> {
        self.extended
            .then(|| ExtendedBootstrap::new().slots(self.columns).max_value(LARGEST_WEIGHT))
    }

    /// Whether the context and all the keys have 128-bit security.
    pub fn is_secure(&self, context: &Context) -> bool {
        let key_is_secure = |options: ExtendedBootstrap| options.bytes(context).is_ok();
        context.security_bits().is_some() && self.extended_bootstrap().is_none_or(key_is_secure)
    }

    pub fn keys(&self) -> KeySet {
        let keys = match self.extended_bootstrap() {
            Some(options) => KeySet::new().extended_bootstrap(options.allow_insecure()),
            None => KeySet::new().bootstrap(self.columns),
        };
        keys.multiplication()
            .sums(self.columns)
            .strided_sums(self.columns, -1)
            .strided_sums(self.rows, self.columns as i64)
    }

    pub fn pack(&self, batch: &[&[f64]]) -> Vec<f64> {
        let mut slots = vec![0.0; self.rows * self.columns];
        for (row, sample) in slots.chunks_mut(self.columns).zip(batch) {
            row[..sample.len()].copy_from_slice(sample);
        }
        slots
    }
}

/// Holds the constants of a step, so that each is encoded once.
///
/// With r the learning rate over the batch size, r·σ(−t) = r/2 − r·c₅·t·((t² + a)² + b). The two
/// factors with r are zero outside the first column, so picking that column costs no level.
pub struct Trainer<'a> {
    eval: &'a Evaluator,
    layout: Layout,
    slope: Plaintext,
    half: Plaintext,
}

impl<'a> Trainer<'a> {
    pub fn new(eval: &'a Evaluator, layout: Layout) -> Result<Self> {
        let rate = LEARNING_RATE / layout.rows as f64;
        let first_column =
            |value: f64| Plaintext::new(layout.pack(&vec![&[value][..]; layout.rows]));
        let (slope, half) = (first_column(-rate * SIGMOID[2])?, first_column(rate / 2.0)?);
        Ok(Self { eval, layout, slope, half })
    }

    pub fn step(&self, weights: &Ciphertext, batch: &Ciphertext) -> Result<Ciphertext> {
        let (eval, Layout { rows, columns, .. }) = (self.eval, self.layout);
        let [c1, c3, c5] = SIGMOID;
        let a = c3 / c5 / 2.0;
        let b = c1 / c5 - a * a;

        // The first column gets each sample's product with the weights.
        let t = eval.inner_product(batch, weights, columns)?;
        let quadratic = eval.add(&eval.square(&t)?, a)?;
        let quartic = eval.add(&eval.square(&quadratic)?, b)?;
        let miss = eval.add(&eval.mul(&eval.mul(&t, &self.slope)?, &quartic)?, &self.half)?;

        // Copied along its row, it weighs the sample. Summed over the rows, every row is the same.
        let miss = eval.sum_strided(&miss, columns, -1)?;
        let change = eval.sum_strided(&eval.mul(&miss, batch)?, rows, columns as i64)?;
        eval.add(weights, &change.with_slots(columns)?)
    }
}
