//! Every operation gives the reference's bits, however it is batched and whoever calls it.

use std::sync::Arc;

use ferrofhe::Device;
use ferrofhe::internals::backend::conformance::{CHECKS, compare_all, random_ring, ring_of};
use ferrofhe::internals::backend::cuda::{Cuda, selftest};
use ferrofhe::internals::backend::reference::Reference;
use ferrofhe::internals::math::Ring;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn backends(ring: Arc<Ring>, device: &Device) -> (Cuda, Reference) {
    (Cuda::open(ring.clone(), device).unwrap(), Reference::new(ring))
}

fn compare(names: &[&str], (cuda, reference): &(Cuda, Reference), seed: u64) {
    for name in names {
        let check = CHECKS.iter().find(|check| check.name == *name).unwrap();
        check.compare(cuda, reference, seed).unwrap();
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 12,
        max_shrink_iters: 0,
        rng_seed: RngSeed::Fixed(3),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_ring_batch_size_and_stream_count(
        log_n in 4..=9u32,
        batch in prop::sample::select(vec![0, 1, 2, 3, usize::MAX]),
        streams in 1..=4usize,
        seed: u64,
    ) {
        let device = Device::cuda(0).limb_batch(batch).streams(streams);
        let (cuda, reference) = backends(random_ring(log_n, 6, seed).unwrap(), &device);
        compare_all(&cuda, &reference, seed).unwrap();
    }
}

#[test]
fn transforms_of_every_size() {
    let pair = backends(ring_of(17, &[60], &[22], 1).unwrap(), &Device::cuda(0));
    compare(&["transforms"], &pair, 3);
}

#[test]
fn the_most_primes_in_one_digit_and_in_as_many_digits() {
    for (digit_size, special) in [(128, 128), (1, 1)] {
        let ring = ring_of(4, &[60; 128], &vec![60; special], digit_size).unwrap();
        let pair = backends(ring, &Device::cuda(0));
        compare(&["rotation", "modulus down"], &pair, 1);
    }
}

#[test]
fn the_smallest_primes() {
    let (cuda, reference) =
        backends(ring_of(4, &[7, 60, 8], &[8, 9], 2).unwrap(), &Device::cuda(0));
    (1..=2).for_each(|seed| compare_all(&cuda, &reference, seed).unwrap());
}

#[test]
fn two_contexts_on_three_threads_dropped_elsewhere() {
    let device = Device::cuda(0).limb_batch(2).streams(3);
    let pairs = [5, 6].map(|log_n| backends(random_ring(log_n, 4, log_n.into()).unwrap(), &device));
    std::thread::scope(|scope| {
        for (seed, (cuda, reference)) in [(2, &pairs[0]), (4, &pairs[0]), (6, &pairs[1])] {
            scope.spawn(move || compare_all(cuda, reference, seed).unwrap());
        }
    });
    let [first, second] = pairs;
    std::thread::spawn(|| drop(first)).join().unwrap();
    compare(&["rotation"], &second, 8);
}

#[test]
fn the_selftest_passes() {
    let report = selftest(&Device::cuda(0)).unwrap();
    // The count falls if a case names a check that does not exist.
    assert!(report.passed() && report.to_string().contains("all 22 checks"), "{report}");
}
