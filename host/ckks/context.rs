//! Checked parameters, and the scale that belongs to each level.

use std::any::Any;
use std::fmt;
use std::sync::{Arc, OnceLock};

use super::spec::{Scaling, SecretDistribution, Spec};
use crate::backend::cpu::Cpu;
use crate::math::ring::{MAX_LIMBS, special_margin};
use crate::math::{Basis, Prime, Ring};
use crate::{Device, Error, Result};

/// The largest log₂(Q·P) for 128, 192 and 256 bits of classical security with ternary secrets, from
/// N = 2^10 up: the HomomorphicEncryption.org table, and OpenFHE's extension past 2^15.
const SECURE_MODULUS_BITS: [[u64; 3]; 8] = [
    [27, 19, 14],
    [54, 37, 29],
    [109, 75, 58],
    [218, 152, 118],
    [438, 305, 237],
    [881, 611, 476],
    [1747, 1199, 929],
    [3523, 2411, 1866],
];

/// The security that the table gives a ring size and a log₂(Q·P), if any.
pub(crate) fn table_security(log_n: u32, modulus_bits: u64) -> Option<u32> {
    let limits = SECURE_MODULUS_BITS.get(log_n.checked_sub(10)? as usize)?;
    limits.iter().zip([128, 192, 256]).rfind(|&(&limit, _)| modulus_bits <= limit).map(|row| row.1)
}

/// The largest log₂(Q·P) with 128 bits of security, for a ring size that the table has.
pub(crate) fn most_secure_bits(log_n: u32) -> Option<u64> {
    SECURE_MODULUS_BITS.get(log_n.checked_sub(10)? as usize).map(|limits| limits[0])
}

/// The parameters that keys and ciphertexts share. Cloning is cheap.
#[derive(Clone)]
pub struct Context(Arc<Inner>);

struct Inner {
    spec: Spec,
    ring: Arc<Ring>,
    /// By limb count.
    scales: Vec<f64>,
    origin: Option<Box<dyn Any + Send + Sync>>,
    host: OnceLock<Arc<Cpu>>,
}

impl Context {
    /// Checks a specification. `origin` is what the file layer needs to echo the context it read.
    pub(crate) fn new(mut spec: Spec, origin: Option<Box<dyn Any + Send + Sync>>) -> Result<Self> {
        if !(1..=MAX_LIMBS).contains(&spec.primes.len()) {
            return Err(Error::parameters(format!("Q takes 1 to {MAX_LIMBS} primes")));
        }
        let prime = |&(q, root)| Prime::new(q, Some(root), spec.log_n);
        let q = spec.primes.iter().map(prime).collect::<Result<_>>()?;
        let margin = special_margin(spec.scaling.is_composite().then_some(spec.primes_per_level));
        let ring = Arc::new(Ring::for_digits(spec.log_n, q, spec.dnum, spec.special_bits, margin)?);
        if spec.slots == 0 {
            spec.slots = ring.n() / 2;
        }
        check_shape(&spec, &ring)?;
        let scales = scales(&spec)?;
        Ok(Self(Arc::new(Inner { spec, ring, scales, origin, host: OnceLock::new() })))
    }

    /// A context over other primes, for the inside of a bootstrap. Each prime is a level, and the
    /// circuit follows the true scales, which are near 2^`scale_bits` where it multiplies ciphertexts.
    pub(crate) fn over_ring(&self, ring: Arc<Ring>, scale_bits: u32) -> Self {
        let primes = ring.primes()[..ring.q_count()].iter().map(|q| (q.value(), q.root)).collect();
        let (scaling, bootstrap) = (Scaling::FlexibleAuto, Default::default());
        let spec =
            Spec { primes, scaling, scale_bits, primes_per_level: 1, bootstrap, ..*self.spec() };
        let scales = vec![f64::from(scale_bits).exp2(); ring.q_count() + 1];
        Self(Arc::new(Inner { spec, ring, scales, origin: None, host: OnceLock::new() }))
    }

    /// The ring dimension N.
    pub fn ring_dimension(&self) -> usize {
        self.ring().n()
    }

    /// How many numbers a ciphertext holds by default: OpenFHE's batch size.
    pub fn slots(&self) -> usize {
        self.spec().slots
    }

    /// The multiplicative depth: the levels that a fresh ciphertext has left.
    pub fn depth(&self) -> usize {
        self.limbs() / self.spec().primes_per_level - 1 - usize::from(self.has_extra_prime())
    }

    /// The scaling mode.
    pub fn scaling(&self) -> Scaling {
        self.spec().scaling
    }

    /// Whether slots hold complex numbers (OpenFHE's COMPLEX) or real ones (REAL).
    pub fn is_complex(&self) -> bool {
        self.spec().complex
    }

    /// 128, 192 or 256 bits against classical attacks, by the HomomorphicEncryption.org table with
    /// OpenFHE's extension to 2^16 and 2^17. `None` for less, and for sparse secrets, which the
    /// table does not cover.
    pub fn security_bits(&self) -> Option<u32> {
        table_security(self.spec().log_n, self.modulus_bits()).filter(|_| self.has_covered_secret())
    }

    /// Whether the security table applies to this context's secret and errors.
    pub(crate) fn has_covered_secret(&self) -> bool {
        let dense = [SecretDistribution::Gaussian, SecretDistribution::UniformTernary];
        dense.contains(&self.spec().secret) && self.spec().sigma >= 3.18
    }

    /// The bit length of Q·P.
    pub(crate) fn modulus_bits(&self) -> u64 {
        self.ring().product(Basis::qp(self.limbs())).bits()
    }

    pub(crate) fn spec(&self) -> &Spec {
        &self.0.spec
    }

    pub(crate) fn ring(&self) -> &Arc<Ring> {
        &self.0.ring
    }

    /// The ring on which a test opens its own backend, for `Evaluator::on_backend`.
    #[cfg(feature = "internals")]
    #[doc(hidden)]
    pub fn backend_ring(&self) -> Arc<Ring> {
        self.ring().clone()
    }

    pub(crate) fn origin<T: Any>(&self) -> Option<&T> {
        self.0.origin.as_ref()?.downcast_ref()
    }

    /// The limbs of a fresh ciphertext.
    pub(crate) fn limbs(&self) -> usize {
        self.ring().q_count()
    }

    pub(crate) fn has_extra_prime(&self) -> bool {
        self.scaling() == Scaling::FlexibleAutoExt
    }

    /// The scale of degree 1 for a limb count that is a whole number of levels.
    ///
    /// With FLEXIBLEAUTOEXT's extra prime present, this is that prime.
    pub(crate) fn scale_at(&self, limbs: usize) -> f64 {
        self.0.scales[limbs]
    }

    /// The degree and the scale of a fresh encryption over `limbs` limbs.
    pub(crate) fn fresh_scale(&self, limbs: usize) -> (u32, f64) {
        if self.has_extra_prime() && limbs == self.limbs() {
            (2, self.scale_at(limbs) * self.scale_at(limbs - 1))
        } else {
            (1, self.scale_at(limbs))
        }
    }

    /// The CPU backend that the client side computes on.
    pub(crate) fn host(&self) -> Result<&Arc<Cpu>> {
        if let Some(backend) = self.0.host.get() {
            return Ok(backend);
        }
        let backend = Arc::new(Cpu::open(self.ring().clone(), &Device::cpu())?);
        Ok(self.0.host.get_or_init(|| backend))
    }

    /// Refuses a context whose ciphertexts and keys mean something else than this one's.
    pub(crate) fn check_same(&self, other: &Self) -> Result<()> {
        let meaning =
            |spec: &Spec| (spec.scaling, spec.scale_bits, spec.primes_per_level, spec.complex);
        let same = Arc::ptr_eq(&self.0, &other.0)
            || (self.ring() == other.ring() && meaning(self.spec()) == meaning(other.spec()));
        if same { Ok(()) } else { Err(Error::ContextMismatch) }
    }
}

impl fmt::Debug for Context {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Context")
            .field("ring_dimension", &self.ring_dimension())
            .field("depth", &self.depth())
            .field("slots", &self.slots())
            .field("scaling", &self.scaling())
            .finish_non_exhaustive()
    }
}

/// Refuses a slot count that the ring cannot hold.
pub(crate) fn check_slots(slots: usize, ring: &Ring) -> Result<()> {
    if slots.is_power_of_two() && slots <= ring.n() / 2 {
        return Ok(());
    }
    Err(Error::parameters(format!("{slots} slots: take a power of two up to {}", ring.n() / 2)))
}

fn check_shape(spec: &Spec, ring: &Ring) -> Result<()> {
    check_slots(spec.slots, ring)?;
    for settings in spec.bootstrap.values() {
        check_slots(settings.slots, ring)?;
    }
    let (limbs, run) = (ring.q_count(), spec.primes_per_level);
    if !(1..=8).contains(&run) || limbs % run != 0 || (run > 1 && !spec.scaling.is_composite()) {
        return Err(Error::parameters(format!("{limbs} primes do not make levels of {run}")));
    }
    if spec.scaling == Scaling::FlexibleAutoExt && limbs < 2 {
        return Err(Error::parameters("FLEXIBLEAUTOEXT needs two primes"));
    }
    if !(1..=(60 * run as u32).min(240)).contains(&spec.scale_bits) {
        return Err(Error::parameters(format!("a scale of {} bits", spec.scale_bits)));
    }
    if !(spec.sigma.is_finite() && spec.sigma > 0.0) {
        return Err(Error::parameters(format!("an error deviation of {}", spec.sigma)));
    }
    Ok(())
}

/// The scales by limb count, in OpenFHE's order of operations so that they match to the last bit.
fn scales(spec: &Spec) -> Result<Vec<f64>> {
    let (limbs, run) = (spec.primes.len(), spec.primes_per_level);
    let prime = |index: usize| spec.primes[index].0 as f64;
    let nominal = f64::from(spec.scale_bits).exp2();
    let mut scales = vec![nominal; limbs + 1];
    let mut top = limbs;
    if spec.scaling == Scaling::FlexibleAutoExt {
        top -= 1;
        scales[limbs] = prime(top);
    }
    if !spec.scaling.is_fixed() && (top > 1 || spec.scaling.is_composite()) {
        scales[top] = (top - run..top).rev().map(prime).product();
        for count in (run..top).step_by(run).rev() {
            let square = scales[count + run] * scales[count + run];
            scales[count] = (count..count + run).fold(square, |scale, index| scale / prime(index));
        }
    }
    // A level's primes must roughly cancel its scale, or every product would drift away.
    for count in (2 * run..=top).step_by(run) {
        let divisor: f64 = (count - run..count).map(prime).product();
        let ratios = [scales[count] / divisor, scales[count - run] / divisor];
        if !ratios.iter().all(|ratio| (1.0 / 16.0..16.0).contains(ratio)) {
            return Err(Error::parameters("the primes do not match the scale"));
        }
    }
    Ok(scales)
}
