//! The plainest correct backend, in `u128` and `%`. It defines what the others must compute.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::*;
use crate::math::{Conversion, Fraction, bit_reverse, primes};

/// Full-length limbs by prime index.
type Limbs = BTreeMap<usize, Vec<u64>>;

/// Limbs as stored, compact ones too.
struct Stored(Limbs);

pub struct Reference {
    ring: Arc<Ring>,
}

fn mul(a: u64, b: u64, q: u64) -> u64 {
    (a as u128 * b as u128 % q as u128) as u64
}

impl Reference {
    pub fn new(ring: Arc<Ring>) -> Self {
        Self { ring }
    }

    fn q(&self, prime: usize) -> u64 {
        self.ring.modulus(prime).value
    }

    /// The negacyclic NTT of a limb's own size, or its inverse.
    fn ntt(&self, prime: usize, mut limb: Vec<u64>, to: Form) -> Vec<u64> {
        let (modulus, q, len) = (self.ring.modulus(prime), self.q(prime), limb.len());
        let mut root = self.ring.primes()[prime].root;
        if to == Form::Coefficients {
            root = primes::inverse(root, modulus);
        }
        let half = q.div_ceil(2);
        let mut stages: Vec<usize> = (0..len.ilog2()).map(|stage| 1 << stage).collect();
        if to == Form::Coefficients {
            stages.reverse();
        }
        for blocks in stages {
            for (index, block) in limb.chunks_mut(len / blocks).enumerate() {
                let exponent = bit_reverse(blocks + index, self.ring.log_n());
                let w = primes::power(root, exponent as u64, modulus);
                let (low, high) = block.split_at_mut(block.len() / 2);
                for (a, b) in low.iter_mut().zip(high) {
                    (*a, *b) = match to {
                        Form::Evaluations => {
                            ((*a + mul(*b, w, q)) % q, (*a + q - mul(*b, w, q)) % q)
                        }
                        Form::Coefficients => {
                            (mul(*a + *b, half, q), mul(mul(*a + q - *b, w, q), half, q))
                        }
                    };
                }
            }
        }
        limb
    }

    fn build(&self, basis: Basis, entry: impl Fn(usize, usize) -> u64) -> Limbs {
        let limb = |p| (0..self.ring.n()).map(|i| entry(p, i) % self.q(p)).collect();
        self.ring.indices(basis).map(|p| (p, limb(p))).collect()
    }

    fn read(&self, poly: &Poly, basis: Basis) -> Limbs {
        let Stored(limbs) = poly.storage().expect("a polynomial of the reference backend");
        let shift = self.ring.log_n() - poly.shape().log_len;
        self.build(basis, |p, i| limbs[&p][i >> shift])
    }

    fn store(&self, basis: Basis, limbs: Limbs) -> Poly {
        Poly::new(Shape { basis, log_len: self.ring.log_n() }, Stored(limbs))
    }

    fn add(&self, basis: Basis, a: &Limbs, b: &Limbs) -> Limbs {
        self.build(basis, |p, i| a[&p][i] + b[&p][i])
    }

    fn product(&self, basis: Basis, a: &Limbs, b: &Limbs) -> Limbs {
        self.build(basis, |p, i| mul(a[&p][i], b[&p][i], self.q(p)))
    }

    fn evaluate(&self, sum: &Sum) -> Vec<Limbs> {
        let basis = sum.basis;
        let mut parts = vec![self.build(basis, |_, _| 0); sum.parts()];
        parts[0] = self.build(basis, |p, _| sum.constant.map_or(0, |residues| residues[p]));
        for term in sum.terms {
            let weight = self.build(basis, |p, _| match term.weight {
                Weight::One => 1,
                Weight::MinusOne => self.q(p) - 1,
                Weight::Two => 2,
                Weight::Scalar(residues) => residues[p],
            });
            let weighted = |poly| self.product(basis, &weight, &self.read(poly, basis));
            let right = match term.right {
                [] => vec![weight.clone()],
                polys => polys.iter().map(weighted).collect(),
            };
            for (i, left) in term.left.iter().enumerate() {
                for (j, right) in right.iter().enumerate() {
                    let product = self.product(basis, &self.read(left, basis), right);
                    parts[i + j] = self.add(basis, &parts[i + j], &product);
                }
            }
        }
        parts
    }

    /// The source limbs of `x`, converted to every prime of `basis`.
    fn convert(&self, x: &Limbs, from: &Conversion, basis: Basis, rounding: Rounding) -> Limbs {
        let scale = |&s: &usize| {
            let (limb, factor) = (x[&s].clone(), from.input_factor(s));
            let coefficients = self.ntt(s, limb, Form::Coefficients);
            (s, coefficients.iter().map(|&c| mul(c, factor, self.q(s))).collect())
        };
        let scaled: Limbs = from.sources().iter().map(scale).collect();
        let overflow = |i: usize| match rounding {
            Rounding::Uncorrected => 0,
            Rounding::Nearest => Fraction::round(
                scaled.iter().map(|(&s, y)| Fraction::new(self.q(s)).of(y[i])).sum(),
            ),
        };
        let limb = |p: usize| {
            let (q, product) = (self.q(p), from.product(p));
            let mut limb: Vec<u64> =
                (0..self.ring.n()).map(|i| mul(overflow(i), q - product, q)).collect();
            for (&s, y) in &scaled {
                let weight = from.weight(s, p);
                limb.iter_mut().zip(y).for_each(|(sum, &y)| *sum = (*sum + mul(y, weight, q)) % q);
            }
            (p, self.ntt(p, limb, Form::Evaluations))
        };
        self.ring.indices(basis).map(limb).collect()
    }

    /// The centred coefficients of one limb, over every prime of `basis`.
    fn lift(&self, x: &Limbs, source: usize, basis: Basis) -> Limbs {
        let q = self.q(source) as i64;
        let coefficients = self.ntt(source, x[&source].clone(), Form::Coefficients);
        let centred = |i: usize| (coefficients[i] as i64 + q / 2) % q - q / 2;
        let lifted = self.build(basis, |p, i| centred(i).rem_euclid(self.q(p) as i64) as u64);
        lifted.into_iter().map(|(p, l)| (p, self.ntt(p, l, Form::Evaluations))).collect()
    }

    /// (x − remainder) / M, for the product M of the sources.
    fn divide(&self, x: &Limbs, remainder: &Limbs, by: &Conversion, basis: Basis) -> Limbs {
        let inverses: Vec<u64> = (0..basis.limbs).map(|p| by.inverse_product(p)).collect();
        self.build(basis, |p, i| {
            mul(x[&p][i] + self.q(p) - remainder[&p][i], inverses[p], self.q(p))
        })
    }

    fn mod_down_part(&self, x: &Limbs, limbs: usize, drop: usize, rounding: Rounding) -> Poly {
        let (from, basis) = (Conversion::down(&self.ring, limbs, drop), Basis::q(limbs - drop));
        self.store(basis, self.divide(x, &self.convert(x, &from, basis, rounding), &from, basis))
    }

    /// P·x over the extended basis.
    fn times_special(&self, x: &Limbs, limbs: usize) -> Limbs {
        let special: Vec<u64> =
            (0..limbs).map(|p| self.ring.product_mod(self.ring.special(), p)).collect();
        let entry = |p: usize, i: usize| special.get(p).map_or(0, |&s| mul(x[&p][i], s, self.q(p)));
        self.build(Basis::qp(limbs), entry)
    }

    /// σ(start + ⟨c, key⟩).
    fn switch(
        &self,
        mut start: [Limbs; 2],
        c: &Limbs,
        limbs: usize,
        switch: GaloisKey,
        rounding: Rounding,
    ) -> Result<[Limbs; 2]> {
        let basis = Basis::qp(limbs);
        for (digit, primes) in self.ring.digits(limbs).enumerate() {
            let raised = self.convert(c, &Conversion::new(&self.ring, primes), basis, rounding);
            for (part, sum) in start.iter_mut().enumerate() {
                let mut key = self.build(basis, |_, _| 0);
                for (&prime, limb) in &mut key {
                    switch.key.source.read(digit, part, prime, limb)?;
                }
                *sum = self.add(basis, sum, &self.product(basis, &raised, &key));
            }
        }
        let source = |i| self.ring.automorphism_source(switch.galois, i);
        Ok(start.map(|part| self.build(basis, |p, i| part[&p][source(i)])))
    }

    /// σ((P·c₀, 0) + ⟨c₁, key⟩).
    fn rotated(
        &self,
        x: &Pair,
        limbs: usize,
        by: GaloisKey,
        rounding: Rounding,
    ) -> Result<[Limbs; 2]> {
        let [c0, c1] = x.each_ref().map(|part| self.read(part, Basis::q(limbs)));
        let start = [self.times_special(&c0, limbs), self.build(Basis::qp(limbs), |_, _| 0)];
        self.switch(start, &c1, limbs, by, rounding)
    }

    /// The baby steps of an extended first part and an ordinary second one.
    fn sum_steps(
        &self,
        x0: Limbs,
        c1: &Limbs,
        limbs: usize,
        babies: &[GaloisKey],
        groups: &[Vec<Diagonal>],
    ) -> Result<Vec<Pair>> {
        let basis = Basis::qp(limbs);
        let start = [x0.clone(), self.build(basis, |_, _| 0)];
        let unrotated = [x0, self.times_special(c1, limbs)];
        let rotate = |&by| self.switch(start.clone(), c1, limbs, by, Rounding::Nearest);
        let rotated = babies.iter().map(rotate).collect::<Result<Vec<_>>>()?;
        let sum = |group: &[Diagonal], part: usize| {
            group.iter().fold(self.build(basis, |_, _| 0), |sum, diagonal| {
                let step = &diagonal.baby.map_or(&unrotated, |baby| &rotated[baby])[part];
                let plain = diagonal.plain.map(|plain| self.read(plain, basis));
                let product = plain.map(|plain| self.product(basis, step, &plain));
                self.add(basis, &sum, product.as_ref().unwrap_or(step))
            })
        };
        Ok(groups.iter().map(|g| [0, 1].map(|part| self.store(basis, sum(g, part)))).collect())
    }
}

impl Backend for Reference {
    fn ring(&self) -> &Ring {
        &self.ring
    }

    fn describe(&self) -> String {
        "reference".into()
    }

    fn holds(&self, poly: &Poly) -> bool {
        poly.storage::<Stored>().is_some()
    }

    fn upload(&self, shape: Shape, form: Form, fill: &Fill) -> Result<Poly> {
        let mut limbs = Limbs::new();
        for prime in self.ring.indices(shape.basis) {
            let mut limb = vec![0; 1 << shape.log_len];
            fill(prime, &mut limb)?;
            if form == Form::Coefficients {
                limb = self.ntt(prime, limb, Form::Evaluations);
            }
            limbs.insert(prime, limb);
        }
        Ok(Poly::new(shape, Stored(limbs)))
    }

    fn download(&self, poly: &Poly, basis: Basis, form: Form) -> Result<Vec<u64>> {
        let Stored(limbs) = poly.storage().expect("a polynomial of the reference backend");
        let limb = |p| match form {
            Form::Evaluations => limbs[&p].clone(),
            Form::Coefficients => self.ntt(p, limbs[&p].clone(), form),
        };
        Ok(self.ring.indices(basis).flat_map(limb).collect())
    }

    fn wait(&self) -> Result<()> {
        Ok(())
    }

    fn combine(&self, sum: &Sum) -> Result<Vec<Poly>> {
        Ok(self.evaluate(sum).into_iter().map(|part| self.store(sum.basis, part)).collect())
    }

    fn rescale(&self, sum: &Sum) -> Result<Vec<Poly>> {
        let last = sum.basis.limbs - 1;
        let (basis, by) = (Basis::q(last), Conversion::new(&self.ring, [last]));
        let rescale = |x| self.store(basis, self.divide(x, &self.lift(x, last, basis), &by, basis));
        Ok(self.evaluate(sum).iter().map(rescale).collect())
    }

    fn relinearize(&self, sum: &Sum, key: &Key, drop: usize, rounding: Rounding) -> Result<Pair> {
        let (parts, limbs) = (self.evaluate(sum), sum.basis.limbs);
        let start = [0, 1].map(|part| self.times_special(&parts[part], limbs));
        let extended =
            self.switch(start, &parts[2], limbs, GaloisKey { key, galois: 1 }, rounding)?;
        Ok(extended.map(|part| self.mod_down_part(&part, limbs, drop, rounding)))
    }

    fn rotate(
        &self,
        x: &Pair,
        limbs: usize,
        switches: &[GaloisKey],
        rounding: Rounding,
    ) -> Result<Vec<Pair>> {
        let mod_down = |part: Limbs| self.mod_down_part(&part, limbs, 0, rounding);
        switches.iter().map(|&by| Ok(self.rotated(x, limbs, by, rounding)?.map(mod_down))).collect()
    }

    fn baby_steps(
        &self,
        x: &Pair,
        limbs: usize,
        babies: &[GaloisKey],
        groups: &[Vec<Diagonal>],
    ) -> Result<Vec<Pair>> {
        let [c0, c1] = x.each_ref().map(|part| self.read(part, Basis::q(limbs)));
        self.sum_steps(self.times_special(&c0, limbs), &c1, limbs, babies, groups)
    }

    fn extended_baby_steps(
        &self,
        x: &Pair,
        limbs: usize,
        babies: &[GaloisKey],
        groups: &[Vec<Diagonal>],
    ) -> Result<Vec<Pair>> {
        let [x0, x1] = x.each_ref().map(|part| self.read(part, Basis::qp(limbs)));
        let c1 = self.read(&self.mod_down_part(&x1, limbs, 0, Rounding::Nearest), Basis::q(limbs));
        self.sum_steps(x0, &c1, limbs, babies, groups)
    }

    fn giant_step(
        &self,
        x: &Pair,
        limbs: usize,
        switch: GaloisKey,
        onto: Option<&Pair>,
    ) -> Result<Pair> {
        let (basis, rounding) = (Basis::qp(limbs), Rounding::Uncorrected);
        let c1 = self.read(
            &self.mod_down_part(&self.read(&x[1], basis), limbs, 0, rounding),
            Basis::q(limbs),
        );
        let start = [self.read(&x[0], basis), self.build(basis, |_, _| 0)];
        let mut parts = self.switch(start, &c1, limbs, switch, rounding)?;
        for (part, addend) in parts.iter_mut().zip(onto.into_iter().flatten()) {
            *part = self.add(basis, part, &self.read(addend, basis));
        }
        Ok(parts.map(|part| self.store(basis, part)))
    }

    fn mod_down(&self, x: &Pair, limbs: usize, drop: usize) -> Result<Pair> {
        let read = |part| self.read(part, Basis::qp(limbs));
        Ok(x.each_ref().map(|part| self.mod_down_part(&read(part), limbs, drop, Rounding::Nearest)))
    }

    fn mod_raise(&self, x: &Pair, limbs: usize) -> Result<Pair> {
        let basis = Basis::q(limbs);
        Ok(x.each_ref().map(|c| self.store(basis, self.lift(&self.read(c, Basis::q(1)), 0, basis))))
    }
}
