//! The memory budget, and keys that do not all fit.

use ferrofhe::internals::backend::conformance::{CHECKS, Failure, Samples};
use ferrofhe::{EncryptOptions, Error, Evaluator, KeySet, Parameters, SecretKey};

use super::*;

/// The size of a key of `ring(8)`.
const KEY_BYTES: usize = 2 * 2 * (LIMBS + 2) * (8 << 8);
const SMALL_DEVICE: (&str, &str) = ("SIM_MEMORY", "900000");

fn operands(backend: &dyn Backend, keys: usize) -> (Pair, Vec<Key>) {
    let mut samples = Samples::new(backend, 2);
    (samples.pair(Basis::q(LIMBS)).unwrap(), (0..keys).map(|_| samples.key()).collect())
}

/// The memory that rotations of `ring(8)` need if they are to keep this many keys.
fn room_for(keys: usize) -> usize {
    let cuda = Cuda::open(ring(8), &Device::cuda(0).without_buffer_cache()).unwrap();
    let (x, key) = operands(&cuda, 1);
    (0..2).for_each(|_| drop(rotate(&cuda, &x, &key).unwrap()));
    cuda.memory_use().peak_bytes + (keys - 1) * KEY_BYTES
}

/// Rotates by each of `count` keys in turn, and gives the loads of each round.
fn cycle(device: &Device, count: usize, rounds: usize) -> Vec<usize> {
    let (cuda, reference) = (Cuda::open(ring(8), device).unwrap(), Reference::new(ring(8)));
    let ((x, keys), (same_x, same_keys)) = (operands(&cuda, count), operands(&reference, count));
    let round = |_| {
        let before = cuda.memory_use().key_loads;
        keys.chunks(1).for_each(|key| drop(rotate(&cuda, &x, key).unwrap()));
        cuda.memory_use().key_loads - before
    };
    let loads = (0..rounds).map(round).collect();
    for (key, same_key) in keys.chunks(1).zip(same_keys.chunks(1)) {
        let expected = download(&reference, &rotate(&reference, &same_x, same_key).unwrap());
        assert!(download(&cuda, &rotate(&cuda, &x, key).unwrap()) == expected);
    }
    loads
}

#[test]
fn with_room_for_all_but_k_keys_a_round_loads_at_most_one_more() {
    require_rig();
    for (count, missing) in [(7, 0), (7, 1), (7, 2), (7, 5), (12, 6)] {
        let loads = cycle(&Device::cuda(0).memory_budget(room_for(count - missing)), count, 8);
        let allowed = missing..=missing + missing.min(1);
        assert!(loads[1..].iter().all(|loads| allowed.contains(loads)), "{missing}: {loads:?}");
    }
}

#[test]
fn loads_after_an_eviction_run_beside_kernels() {
    let Some(report) = on_rig(&[], || {
        let cuda = Cuda::open(ring(8), &Device::cuda(0).memory_budget(room_for(6))).unwrap();
        let (x, keys) = operands(&cuda, 7);
        for key in keys.chunks(1).cycle().take(20 * 7) {
            rotate(&cuda, &x, key).unwrap();
        }
    }) else {
        return;
    };
    // The first round loads seven keys, and each of the others at least one.
    let overlapped = report["overlapped_upload_bytes"].as_u64().unwrap() as usize / KEY_BYTES;
    assert!(overlapped >= 6 + 19, "{overlapped}");
}

#[test]
fn a_device_that_never_refuses_is_not_overfilled() {
    let run = || assert!(cycle(&Device::cuda(0), 24, 2)[1] > 0);
    for pools in ["1", "0"] {
        let settings = [SMALL_DEVICE, ("SIM_OVERCOMMIT", "1"), ("SIM_POOLS", pools)];
        let Some(report) = on_rig(&settings, run) else { return };
        assert!((800_000..=900_000).contains(&report["peak_memory_bytes"].as_u64().unwrap()));
    }
}

#[test]
fn the_budget_follows_what_others_take_and_give_back() {
    on_rig(&[SMALL_DEVICE, ("SIM_OVERCOMMIT", "1")], || {
        let [first, second] = [(); 2].map(|()| Cuda::open(ring(8), &Device::cuda(0)).unwrap());
        let fill = |cuda| {
            let mut samples = Samples::new(cuda, 2);
            Vec::from_iter(std::iter::from_fn(|| samples.poly(Basis::q(LIMBS)).ok()).take(1000))
        };
        let ballast = fill(&first);
        assert!((90..110).contains(&ballast.len()) && fill(&second).is_empty());
        drop(ballast);
        first.wait().unwrap();
        assert!(fill(&second).len() > 80);
    });
}

#[test]
fn the_users_budget_is_kept() {
    let run = || assert!(cycle(&Device::cuda(0).memory_budget(400_000), 12, 2)[1] > 0);
    let Some(report) = on_rig(&[], run) else { return };
    assert!((350_000..=400_000).contains(&report["peak_memory_bytes"].as_u64().unwrap()));
}

#[test]
fn backends_of_one_device_share_its_budget_and_evict_each_others_keys() {
    let limits = [("SIM_MEMORY", "500000"), ("FERROFHE_TEST_BUDGET", "500000")];
    for limit in limits {
        let Some(report) = on_rig(&[limit], || {
            let budget = std::env::var("FERROFHE_TEST_BUDGET").map_or(0, |n| n.parse().unwrap());
            let device = Device::cuda(0).memory_budget(budget);
            let backends = [(); 2].map(|()| Cuda::open(ring(8), &device.clone()).unwrap());
            let operands = backends.each_ref().map(|cuda| operands(cuda, 12));
            let mut results = Vec::new();
            for (cuda, (x, keys)) in backends.iter().zip(&operands).cycle().take(4) {
                let rotated = |key| download(cuda, &rotate(cuda, x, key).unwrap());
                results.push(Vec::from_iter(keys.chunks(1).map(rotated)));
            }
            assert!(results.iter().all(|result| *result == results[0]));
        }) else {
            return;
        };
        assert!(report["peak_memory_bytes"].as_u64().unwrap() <= 500_000);
        assert!(calls(&report, "cuMemPoolTrimTo") > 0);
    }
}

/// The freed results pile up until the driver refuses, although the budget has room.
#[test]
fn a_refusal_is_met_with_a_wait_before_any_key_goes() {
    let run = || assert_eq!(cycle(&Device::cuda(0).without_buffer_cache(), 12, 4), [12, 0, 0, 0]);
    let Some(report) = on_rig(&[SMALL_DEVICE], run) else { return };
    let refusals = calls(&report, "cuMemAllocFromPoolAsync") - calls(&report, "cuMemFreeAsync");
    assert!(refusals > 0);
}

#[test]
fn a_full_device_refuses_and_stays_usable() {
    on_rig(&[SMALL_DEVICE], || {
        let cuda = Cuda::open(ring(8), &Device::cuda(0).limb_batch(2)).unwrap();
        let mut samples = Samples::new(&cuda, 2);
        let (x, key) = (samples.pair(Basis::q(LIMBS)).unwrap(), [samples.key()]);
        let expected = download(&cuda, &rotate(&cuda, &x, &key).unwrap());
        let mut ballast: Vec<_> = std::iter::from_fn(|| samples.poly(Basis::q(1)).ok()).collect();
        // Each refusal comes from a later allocation of the operation than the one before.
        let mut refusals = 0;
        let rotated = loop {
            match rotate(&cuda, &x, &key) {
                Err(Error::OutOfMemory { .. }) => refusals += 1,
                result => break result.unwrap(),
            }
            ballast.pop().unwrap();
        };
        assert!(refusals > 20 && download(&cuda, &[rotated[0].clone()]) == expected);
        drop(ballast);
        compare_all(&cuda, &Reference::new(ring(8)), 4).unwrap();
    });
}

/// Each check runs in the least memory that serves it, where keys are evicted in mid-operation. With
/// no cache, the rig sees any use of a buffer or key that was given up too early.
#[test]
fn every_operation_conforms_on_a_nearly_full_device() {
    require_rig();
    let reference = Reference::new(ring(8));
    let (mut refusals, device) = (0, Device::cuda(0).limb_batch(3).without_buffer_cache());
    for (check, seed) in CHECKS.iter().flat_map(|check| [(check, 2), (check, 7)]) {
        let (expected, mut budget) = (check.expect(&reference, seed).unwrap(), 40_000);
        loop {
            let cuda = Cuda::open(ring(8), &device.clone().memory_budget(budget)).unwrap();
            match expected.compare(&cuda) {
                Err(Failure::Refused { error: Error::OutOfMemory { .. }, .. }) => refusals += 1,
                outcome => break outcome.unwrap(),
            }
            budget += KEY_BYTES / 2;
        }
    }
    assert!(refusals > 4 * CHECKS.len(), "{refusals}");
}

#[test]
fn every_operation_conforms_with_the_cache_off() {
    require_rig();
    conforms(&Device::cuda(0).without_buffer_cache(), 3);
    conforms(&Device::cuda(0).without_buffer_cache().limb_batch(1).streams(3), 4);
}

#[test]
fn a_bootstrap_with_room_for_half_of_its_keys() {
    require_rig();
    let parameters = Parameters::for_bootstrap(2, [2, 2]).ring_dimension(256).allow_insecure();
    let context = parameters.build().unwrap();
    let secret = SecretKey::generate(&context).unwrap();
    let keys = secret.eval_keys(&KeySet::new().bootstrap(context.slots())).unwrap();
    let values = Vec::from_iter((0..context.slots()).map(|slot| (slot as f64).sin() / 2.0));
    let x = secret.encrypt_with(values.clone(), EncryptOptions::new().levels_left(1)).unwrap();
    // Gives the count and the bytes of each round's loads, and the use of memory at the end.
    let run = |device: Device, rounds| {
        let cuda = Arc::new(Cuda::open(context.backend_ring(), &device).unwrap());
        let eval = Evaluator::on_backend(&context, keys.clone(), cuda.clone()).unwrap();
        let round = |_| {
            let before = cuda.memory_use();
            let found = secret.decrypt(&eval.bootstrap(&x).unwrap()).unwrap();
            assert!(values.iter().zip(found).all(|(value, found)| (value - found).abs() < 1e-4));
            let after = cuda.memory_use();
            (after.key_loads - before.key_loads, after.key_bytes_loaded - before.key_bytes_loaded)
        };
        (Vec::from_iter((0..rounds).map(round)), cuda.memory_use())
    };

    let (loads, ample) = run(Device::cuda(0).without_buffer_cache(), 2);
    assert_eq!(loads[1], (0, 0));
    let (count, key_bytes) = (ample.key_sizes.len(), ample.key_sizes.iter().sum::<usize>());
    let budget = ample.peak_bytes - key_bytes / 2;
    let (loads, tight) = run(Device::cuda(0).memory_budget(budget), 4);
    println!("{count} keys of {key_bytes} bytes; with room for half, the loads are {loads:?}");
    assert!(tight.peak_bytes <= budget);
    // The keys differ in size, so the bound is in bytes: the half that has no room, one key more,
    // and the short copies of keys that serve both CoeffsToSlots and SlotsToCoeffs.
    let most_bytes = key_bytes / 2 + 2 * ample.key_sizes.iter().max().unwrap();
    for &(loads, bytes) in &loads[2..] {
        assert!((1..count).contains(&loads) && bytes <= most_bytes);
    }
}
