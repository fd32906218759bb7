use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::Error;
use crate::backend::conformance::*;
use crate::backend::reference::Reference;
use crate::math::{Prime, primes};

/// A backend that, with several threads, treats every ring as a large one.
fn cpu(ring: &Arc<Ring>, simd: Simd, threads: usize) -> Cpu {
    let mut cpu = Cpu::with_simd(ring.clone(), &Device::cpu().threads(threads), simd).unwrap();
    if threads > 1 {
        (cpu.threads.work_per_thread, cpu.streamed_words, cpu.read_ahead_words) = (1, 0, 1);
    }
    cpu
}

fn assert_conforms(ring: &Arc<Ring>, reference: &dyn Backend, checks: &[Check], seed: u64) {
    for check in checks {
        let expected = check.expect(reference, seed).unwrap();
        for (index, simd) in Simd::available().enumerate() {
            let subject = cpu(ring, simd, 1 + (seed as usize / 4 + index) % 3);
            if let Err(failure) = expected.compare(&subject) {
                panic!("{}: {failure}", subject.describe());
            }
        }
    }
}

fn assert_matches_reference(ring: Result<Arc<Ring>>, checks: &[Check], seed: u64) {
    let ring = ring.unwrap();
    assert_conforms(&ring, &Reference::new(ring.clone()), checks, seed);
}

fn cases(cases: u32) -> ProptestConfig {
    let rng_seed = RngSeed::Fixed(1);
    ProptestConfig {
        cases,
        rng_seed,
        failure_persistence: None,
        max_shrink_iters: 16,
        ..<_>::default()
    }
}

proptest! {
    #![proptest_config(cases(40))]

    #[test]
    fn small_rings_match_the_reference(log_n in 4..=7u32, ring: u64, seed: u64) {
        assert_matches_reference(random_ring(log_n, 10, ring), CHECKS, seed);
    }
}

proptest! {
    #![proptest_config(cases(2))]

    #[test]
    fn rings_of_several_tiles_match_the_reference(log_n in 11..=12u32, ring: u64, seed: u64) {
        assert_matches_reference(random_ring(log_n, 3, ring), CHECKS, seed);
    }
}

#[test]
fn a_ring_of_two_tiles_matches_the_reference() {
    assert_matches_reference(ring_of(11, &[60, 50], &[59], 1), &CHECKS[7..=7], 0);
}

#[test]
fn the_widest_digits_and_the_most_digits_match_the_reference() {
    let switching = &CHECKS[5..=7];
    for seed in [1, 2] {
        assert_matches_reference(ring_of(6, &[60; 128], &[60; 128], 128), &switching[..1], seed);
        assert_matches_reference(ring_of(6, &[50; 128], &[60; 128], 128), &switching[..1], seed);
        assert_matches_reference(ring_of(6, &[60; 20], &[60], 1), switching, seed);
    }
}

#[test]
fn every_grouping_of_wide_and_narrow_sources_matches_the_reference() {
    for size in 1..=14 {
        let special = [[60, 53, 52, 20], [60; 4]][size % 2].repeat(4);
        let ring = ring_of(6, &vec![60; size + 1], &special[..size], size);
        assert_matches_reference(ring, &CHECKS[5..=5], 1 + size as u64 / 2 % 2 * 2);
    }
}

#[test]
fn the_largest_ntts_match_the_reference() {
    assert_matches_reference(ring_of(17, &[60], &[50], 1), &CHECKS[..1], 0);
}

/// A wide prime, the largest narrow one, and one just past 2^50.
fn ring_at_the_narrow_limit(log_n: u32) -> Result<Arc<Ring>> {
    let below = |bound| Prime::new(primes::below(bound, log_n).next().unwrap(), None, log_n);
    let special = Prime::new(primes::above(1 << 50, log_n).next().unwrap(), None, log_n)?;
    Ring::new(log_n, vec![below(1 << 60)?, below(5 << 48)?], vec![special], 1).map(Arc::new)
}

#[test]
fn the_largest_sums_of_an_inverse_ntt_do_not_overflow() {
    for (log_n, simd) in (12..=17).flat_map(|log_n| Simd::available().map(move |s| (log_n, s))) {
        let cpu = cpu(&ring_at_the_narrow_limit(log_n).unwrap(), simd, 1);
        for prime in 0..3 {
            let minus_one = cpu.ring().modulus(prime).value - 1;
            let mut limb = vec![minus_one; 1 << log_n];
            cpu.transform_limb(prime, Form::Evaluations, &mut limb);
            assert!(limb[0] == minus_one && limb[1..].iter().all(|&word| word == 0));
        }
    }
}

#[test]
fn a_wide_prime_is_raised_to_the_largest_narrow_one() {
    assert_matches_reference(ring_at_the_narrow_limit(17), &CHECKS[12..=12], 0);
}

#[test]
fn ntts_of_every_prime_size_match_the_reference() {
    for bits in 10..=60 {
        assert_matches_reference(ring_of(8, &[bits; 2], &[bits], 1), &CHECKS[..2], bits.into());
    }
}

/// Primes at the limits of each method of multiplying: the last ones that it takes, and the first
/// ones that it leaves to another.
fn primes_at_the_limits(log_n: u32) -> Vec<Prime> {
    let (far, doubles) = (kernels::MAX_MERSENNE_DISTANCE, kernels::MAX_DOUBLE_PRIME);
    let limits = [doubles, (1 << 60) - far, (1 << 59) - far, (1 << 59) + far, (1 << 51) + far];
    let limits = limits.into_iter().chain([(1 << 51) - far, (1 << 59) + (1 << 30)]);
    let beside = |limit| [primes::below(limit, log_n).next(), primes::above(limit, log_n).next()];
    limits.flat_map(beside).map(|q| Prime::new(q.unwrap(), None, log_n).unwrap()).collect()
}

#[test]
fn primes_at_the_limits_of_each_method_match_the_reference() {
    for seed in 0..4 {
        let mut q = primes_at_the_limits(6);
        q.rotate_left(2 * seed as usize);
        let special = q.split_off(11);
        assert_matches_reference(Ring::new(6, q, special, 3).map(Arc::new), CHECKS, seed);
    }
}

#[test]
fn long_digits_of_the_largest_primes_in_doubles_match_the_reference() {
    let primes =
        primes::below(kernels::MAX_DOUBLE_PRIME, 6).map(|q| Prime::new(q, None, 6).unwrap());
    let primes: Vec<Prime> = primes.take(80).collect();
    for seed in 0..4 {
        let ring = Ring::new(6, primes[..40].to_vec(), primes[40..].to_vec(), 40);
        assert_matches_reference(ring.map(Arc::new), &CHECKS[2..=7], seed);
    }
}

/// Words grow with each stage, so the bounds are tightest in the largest rings.
#[test]
fn the_largest_ntts_at_the_limits_of_each_method_match_the_portable_ones() {
    for log_n in 16..=17 {
        let primes = primes_at_the_limits(log_n);
        let ring = Ring::new(log_n, vec![primes[0], primes[3]], vec![primes[6]], 1).unwrap();
        let ring = Arc::new(ring);
        for (prime, pattern) in (0..3).flat_map(|p| [(p, Pattern::Edges), (p, Pattern::Largest)]) {
            let mut start = vec![0; ring.n()];
            SyntheticKey::new(&ring, pattern, 0).read(0, 0, prime, &mut start).unwrap();
            for form in [Form::Coefficients, Form::Evaluations] {
                let ntt = |simd| {
                    let mut limb = start.clone();
                    cpu(&ring, simd, 1).transform_limb(prime, form, &mut limb);
                    limb
                };
                let expected = ntt(Simd::Portable);
                Simd::available().for_each(|simd| assert!(ntt(simd) == expected, "{simd:?}"));
            }
        }
    }
}

#[test]
fn untouched_parts_are_shared_and_owned_parts_change_in_place() {
    let cpu = Cpu::open(ring_of(6, &[60; 2], &[60], 1).unwrap(), &Device::cpu()).unwrap();
    let (mut samples, basis) = (Samples::new(&cpu, 0), Basis::q(2));
    let (x, constant) = (samples.pair(basis).unwrap(), samples.scalar());
    let places = |parts: &[Poly]| [0, 1].map(|part| cpu.limb(&parts[part], 0).as_ptr());
    let terms = [Term::of(&x)];
    let mut sum = cpu.combine(&Sum { basis, terms: &terms, constant: Some(&constant) }).unwrap();
    let before = places(&sum);
    assert!(before[0] != places(&x)[0] && before[1] == places(&x)[1]);
    cpu.accumulate(&mut sum, &Sum::new(basis, &terms)).unwrap();
    assert!(places(&sum)[0] == before[0] && places(&sum)[1] != before[1]);
}

/// Baby steps on a raised pair, and whether its digits were known to be equal.
fn steps_after_mod_raise(backend: &dyn Backend, limbs: usize, seed: u64) -> (Vec<Vec<u64>>, bool) {
    let (mut samples, ring) = (Samples::new(backend, seed), backend.ring());
    let shape = Shape { basis: Basis::q(1), log_len: ring.log_n() };
    let x = [(); 2].map(|()| samples.upload(shape, Form::Coefficients).unwrap());
    let raised = backend.mod_raise(&x, ring.q_count()).unwrap();
    let (keys, plain) = ([samples.key(), samples.key()], samples.poly(Basis::qp(limbs)).unwrap());
    let babies = keys.each_ref().map(|key| GaloisKey { key, galois: samples.galois() });
    let group =
        [None, Some(0), Some(1)].map(|baby| Diagonal { baby, plain: Some(&plain) }).to_vec();
    // Changed in place, a raised pair is an ordinary one.
    let mut changed = backend.mod_raise(&x, ring.q_count()).unwrap().to_vec();
    let (basis, other) =
        (Basis::q(ring.q_count()), samples.pair(Basis::q(ring.q_count())).unwrap());
    backend.accumulate(&mut changed, &Sum::new(basis, &[Term::of(&other)])).unwrap();
    let mut results = Vec::new();
    for x in [&raised, &pair(changed), &raised] {
        let sums = backend.baby_steps(x, limbs, &babies, std::slice::from_ref(&group)).unwrap();
        let read = |part| backend.download(part, Basis::qp(limbs), Form::Evaluations).unwrap();
        results.extend(sums[0].iter().map(read));
    }
    (results, raised[1].has_equal_digits(ring, limbs))
}

#[test]
fn baby_steps_after_mod_raise_match_the_reference() {
    let cases: [(&[u32], usize, usize, bool); 6] = [
        (&[60, 50, 50, 50, 50, 50], 2, 6, true),
        (&[60, 59, 59, 59, 59, 59], 2, 4, true),
        (&[45, 59, 59, 46], 3, 4, true),
        // A digit is no wider than q₀.
        (&[60, 59, 59, 59, 59], 2, 5, false),
        (&[60, 50, 30, 30], 2, 4, false),
        (&[50, 60, 60], 1, 3, false),
    ];
    for (bits, digit_size, limbs, equal) in cases {
        let ring = ring_of(6, bits, &[60, 50], digit_size).unwrap();
        for seed in 0..8 {
            let (expected, _) = steps_after_mod_raise(&Reference::new(ring.clone()), limbs, seed);
            for simd in Simd::available() {
                let found =
                    steps_after_mod_raise(&cpu(&ring, simd, 1 + seed as usize / 4), limbs, seed);
                assert!(found == (expected.clone(), equal), "{bits:?}, {simd:?}, seed {seed}");
            }
        }
    }
}

/// Counts its reads, and fails while it is `broken`.
struct Watched {
    key: SyntheticKey,
    reads: AtomicUsize,
    broken: AtomicBool,
}

impl KeySource for Watched {
    fn read(&self, digit: usize, part: usize, prime: usize, out: &mut [u64]) -> Result<()> {
        if self.broken.load(Relaxed) {
            return Err(Error::argument("unreadable"));
        }
        self.reads.fetch_add(1, Relaxed);
        self.key.read(digit, part, prime, out)
    }
}

#[test]
fn a_key_loads_each_limb_in_use_once_and_survives_a_failed_read() {
    let ring = ring_of(6, &[50; 6], &[60; 2], 2).unwrap();
    let (cpu, key) = (cpu(&ring, Simd::Portable, 2), SyntheticKey::new(&ring, Pattern::Random, 0));
    let source = Arc::new(Watched { key, reads: 0.into(), broken: true.into() });
    let (x, key) = (Samples::new(&cpu, 0).pair(Basis::q(6)).unwrap(), Key::new(source.clone()));
    let rotate =
        |limbs| cpu.rotate(&x, limbs, &[GaloisKey { key: &key, galois: 5 }], Rounding::Nearest);
    assert!(matches!(rotate(3), Err(Error::InvalidArgument { .. })));
    source.broken.store(false, Relaxed);
    for (limbs, reads) in [(3, 2 * 2 * 5), (2, 2 * 2 * 5), (6, 3 * 2 * 8)] {
        rotate(limbs).unwrap();
        assert_eq!(source.reads.load(Relaxed), reads);
    }
}

#[test]
fn a_polynomial_outlives_its_backend_and_serves_another() {
    let open = || Cpu::open(ring_of(6, &[60], &[60], 1).unwrap(), &Device::cpu()).unwrap();
    let poly = |cpu: &Cpu| Samples::new(cpu, 0).poly(Basis::q(1)).unwrap();
    let (orphan, cpu) = (poly(&open()), open());
    let read = |poly| cpu.download(poly, Basis::q(1), Form::Coefficients).unwrap();
    assert_eq!(read(&orphan), read(&poly(&cpu)));
}

#[test]
fn host_work_keeps_to_the_thread_count() {
    for threads in [1, 3] {
        let mut seen = 0;
        let cpu = cpu(&ring_of(4, &[60], &[60], 1).unwrap(), Simd::Portable, threads);
        cpu.on_host_threads(&mut || seen = rayon::current_num_threads());
        assert_eq!(seen, threads);
    }
}

#[test]
fn a_panic_on_another_thread_reaches_the_caller() {
    let (threads, both) = (Threads::new(Some(2)), std::sync::Barrier::new(2));
    let caller = std::thread::current().id();
    let work = || {
        both.wait();
        assert_eq!(std::thread::current().id(), caller);
    };
    let run = std::panic::AssertUnwindSafe(|| threads.run(2, &work));
    assert!(std::panic::catch_unwind(run).is_err());
}

#[test]
fn an_unknown_instruction_set_is_refused_by_name() {
    assert_eq!(Simd::named("AVX2").unwrap(), Simd::Avx2);
    assert!(Simd::named("sve").unwrap_err().to_string().contains("FERROFHE_SIMD is \"sve\""));
}
