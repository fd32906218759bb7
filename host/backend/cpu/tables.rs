//! Constants of a ring, each computed on first use and shared by all backends of that ring.

use std::collections::HashMap;
use std::convert::Infallible;
use std::sync::{Arc, Mutex, Weak};

use super::kernels::{Field, Kernels, Method, Twiddles};
use super::memory::{LazyLimbs, Pool, lock};
use super::weights::Weights;
use crate::Result;
use crate::math::{Conversion, Modulus, Prime, Ring, Shoup, primes};

/// A pool keeps as much as this many of the ring's largest polynomials, up to [`MAX_POOL_WORDS`].
const POOL_POLYNOMIALS: usize = 96;
const MAX_POOL_WORDS: usize = (1536 << 20) / 8;

/// The source primes, and whether results are divided by P.
type ConversionKey = (Vec<usize>, bool);

pub struct Tables {
    pub ring: Arc<Ring>,
    pub fields: Vec<Field>,
    /// P modulo each prime.
    pub special_product: Vec<Shoup>,
    /// Its inverse modulo each prime of Q.
    pub special_inverse: Vec<Shoup>,
    pub pool: Arc<Pool>,
    /// For each [`Method`], a slot a prime.
    twiddles: LazyLimbs,
    conversions: Mutex<HashMap<ConversionKey, Arc<Weights>>>,
}

impl Tables {
    /// The tables of a live backend with an equal ring, or new ones.
    pub fn of(ring: Arc<Ring>) -> Result<Arc<Self>> {
        static LIVE: Mutex<Vec<Weak<Tables>>> = Mutex::new(Vec::new());
        let mut live = lock(&LIVE);
        live.retain(|tables| tables.strong_count() > 0);
        if let Some(tables) = live.iter().filter_map(Weak::upgrade).find(|t| t.ring == ring) {
            return Ok(tables);
        }
        let count = ring.primes().len();
        let special = |prime| ring.product_mod(ring.special(), prime);
        let shoup = |prime, value| Shoup::new(value, ring.modulus(prime).value);
        let inverse = |prime| shoup(prime, primes::inverse(special(prime), ring.modulus(prime)));
        let tables = Arc::new(Self {
            fields: ring.primes().iter().map(|prime| Field::new(prime.modulus)).collect(),
            special_product: (0..count).map(|prime| shoup(prime, special(prime))).collect(),
            special_inverse: (0..ring.q_count()).map(inverse).collect(),
            pool: Pool::new(MAX_POOL_WORDS.min(POOL_POLYNOMIALS * count * ring.n())),
            twiddles: LazyLimbs::new(Method::COUNT * count, 2 * ring.n() + ring.n() / 8)?,
            conversions: Mutex::default(),
            ring,
        });
        live.push(Arc::downgrade(&tables));
        Ok(tables)
    }

    /// In the form that `kernels` want.
    pub fn twiddles(&self, prime: usize, kernels: &dyn Kernels) -> Twiddles<'_> {
        let field = &self.fields[prime];
        let method = kernels.method(field);
        let slot = method as usize * self.fields.len() + prime;
        let n = self.ring.n();
        let Ok(words) = self.twiddles.get_or_fill::<Infallible>(slot, |words| {
            let (table, chained) = words.split_at_mut(2 * n);
            fill_powers(&self.ring.primes()[prime], &mut table[..n]);
            match method {
                Method::Shoup => fill_shoup_quotients(&field.modulus, table),
                Method::FloatQuotient => {
                    for index in 0..chained.len() / 2 {
                        chained[index] = field.modulus.mul(table[index], table[index / 2]);
                    }
                    encode(method, field, table);
                    encode(method, field, chained);
                }
                Method::Mersenne | Method::Double => encode(method, field, table),
            }
            Ok(())
        });
        let (values, companions, chained) = (&words[..n], &words[n..2 * n], &words[2 * n..]);
        Twiddles { field, method, values, companions, chained }
    }

    pub fn weights(&self, from: &Conversion, over_special: bool) -> Arc<Weights> {
        let new = || Arc::new(Weights::new(&self.ring, from, over_special));
        let key = (from.sources().to_vec(), over_special);
        lock(&self.conversions).entry(key).or_insert_with(new).clone()
    }
}

fn fill_powers(Prime { modulus, root }: &Prime, values: &mut [u64]) {
    let (q, n) = (modulus.value, values.len());
    values[0] = 1;
    for known in (0..n.ilog2()).map(|bit| 1 << bit) {
        let step = Shoup::new(primes::power(*root, (n / known / 2) as u64, modulus), q);
        let (low, high) = values.split_at_mut(known);
        high.iter_mut().zip(low).for_each(|(high, low)| *high = step.mul(*low, q));
    }
}

/// The first half of `table` holds the powers.
fn encode(method: Method, field: &Field, table: &mut [u64]) {
    let (values, companions) = table.split_at_mut(table.len() / 2);
    for (value, companion) in values.iter_mut().zip(companions) {
        [*value, *companion] = method.encode(*value, field);
    }
}

/// The first half of `table` holds the powers.
fn fill_shoup_quotients(modulus: &Modulus, table: &mut [u64]) {
    let (q, (values, quotients)) = (modulus.value, table.split_at_mut(table.len() / 2));
    // w·2^64 less its remainder divides exactly, so q's inverse modulo 2^64 does the division.
    // Each of Newton's steps doubles the correct bits, from three.
    let inverse = (0..5).fold(q, |x, _| x.wrapping_mul(2u64.wrapping_sub(q.wrapping_mul(x))));
    for (quotient, &value) in quotients.iter_mut().zip(&*values) {
        *quotient = modulus.word.mul(value, q).wrapping_neg().wrapping_mul(inverse);
    }
}
