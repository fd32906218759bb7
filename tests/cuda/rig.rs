//! What only the rig can show: a missing device, a full one, and the calls that the driver gets.

use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use ferrofhe::internals::backend::conformance::{
    Pattern, Samples, SyntheticKey, compare_all, ring_of,
};
use ferrofhe::internals::backend::cpu::Cpu;
use ferrofhe::internals::backend::cuda::Cuda;
use ferrofhe::internals::backend::reference::Reference;
use ferrofhe::internals::backend::{
    Backend, Form, GaloisKey, Key, KeySource, Pair, Rounding, Sum, Term,
};
use ferrofhe::internals::math::{Basis, Ring};
use ferrofhe::{Device, Error, Result};
use serde_json::Value;

const LIMBS: usize = 4;
/// Room for five of the ring's keys, of 96 KiB each, beside a rotation's own needs.
const SMALL_DEVICE: (&str, &str) = ("SIM_MEMORY", "900000");

/// Runs `body` in a process of its own, as the rig reads its settings once. Gives the rig's counts.
fn on_rig(settings: &[(&str, &str)], body: fn()) -> Option<Value> {
    assert!(
        std::env::var_os("SIM_ACTIVE").is_some(),
        "needs sim/run; on a GPU, pass `--skip rig::`"
    );
    if std::env::var_os("FERROFHE_TEST_CHILD").is_some() {
        body();
        return None;
    }
    let report = tempfile::NamedTempFile::new().unwrap();
    let output = Command::new(std::env::current_exe().unwrap())
        .args(["--exact", std::thread::current().name().unwrap()])
        .envs(settings.iter().copied())
        .env("FERROFHE_TEST_CHILD", "1")
        .env("SIM_REPORT", report.path())
        .output()
        .unwrap();
    let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(output.status.success() && text.contains("1 passed"), "{text}");
    Some(serde_json::from_reader(report).unwrap_or(Value::Null))
}

fn ring(log_n: u32) -> Arc<Ring> {
    ring_of(log_n, &[60; LIMBS], &[60; 2], 2).unwrap()
}

fn download(backend: &dyn Backend, pairs: &[Pair]) -> Vec<Vec<u64>> {
    let whole = |poly| backend.download(poly, Basis::q(LIMBS), Form::Evaluations).unwrap();
    pairs.as_flattened().iter().map(whole).collect()
}

fn rotate(backend: &dyn Backend, x: &Pair, keys: &[Key]) -> Result<Vec<Pair>> {
    let switches: Vec<_> = keys.iter().map(|key| GaloisKey { key, galois: 25 }).collect();
    backend.rotate(x, LIMBS, &switches, Rounding::Uncorrected)
}

/// A key that counts how often it is loaded.
struct Counted(SyntheticKey, AtomicUsize);

impl KeySource for Counted {
    fn read(&self, digit: usize, part: usize, prime: usize, out: &mut [u64]) -> Result<()> {
        self.1.fetch_add(usize::from(digit + part + prime == 0), Ordering::Relaxed);
        self.0.read(digit, part, prime, out)
    }
}

#[test]
fn a_missing_device_is_a_typed_error() {
    let missing = |device| matches!(Cuda::open(ring(4), &device), Err(Error::NoDevice { .. }));
    assert!(missing(Device::cuda(99)) && missing(Device::cuda(u32::MAX)));
    on_rig(&[("SIM_DEVICE", "none")], || {
        assert!(matches!(Cuda::open(ring(4), &Device::cuda(0)), Err(Error::NoDevice { .. })));
    });
}

#[test]
fn an_error_code_that_cust_lacks_keeps_its_number_and_text() {
    on_rig(&[("SIM_DEVICE", "busy")], || {
        let Err(Error::NoDevice { reason, .. }) = Cuda::open(ring(4), &Device::cuda(0)) else {
            panic!()
        };
        assert!(reason.contains("is taken (CUDA error 46)"), "{reason}");
    });
}

#[test]
fn the_least_recently_used_keys_make_room() {
    on_rig(&[SMALL_DEVICE], || {
        let (cuda, reference) =
            (Cuda::open(ring(9), &Device::cuda(0)).unwrap(), Reference::new(ring(9)));
        let source = |seed| Counted(SyntheticKey::new(&ring(9), Pattern::Random, seed), 0.into());
        let sources: Vec<_> = (0..12).map(source).map(Arc::new).collect();
        let run = |backend: &dyn Backend| {
            let keys: Vec<_> = sources.iter().map(|source| Key::new(source.clone())).collect();
            let x = Samples::new(backend, 2).pair(Basis::q(LIMBS)).unwrap();
            let mut results = Vec::new();
            for index in (1..12).chain(1..3).flat_map(|index| [0, index]) {
                results
                    .extend(download(backend, &rotate(backend, &x, &keys[index..=index]).unwrap()));
            }
            let loads: Vec<_> =
                sources.iter().map(|source| source.1.load(Ordering::Relaxed)).collect();
            // These keys and their results do not fit together.
            results.extend(download(backend, &rotate(backend, &x, &keys[..8]).unwrap()));
            (results, loads)
        };
        let (results, loads) = run(&cuda);
        assert_eq!(loads[..4], [1, 2, 2, 1]);
        assert!(results == run(&reference).0);
    });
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

#[test]
fn repeated_operations_replay_a_graph_and_never_wait() {
    const REPEATS: u64 = 40;
    let Some(report) = on_rig(&[], || {
        let square_often = |backend: &dyn Backend| {
            let mut samples = Samples::new(backend, 2);
            let (mut x, key) = (samples.pair(Basis::q(LIMBS)).unwrap(), samples.key());
            for _ in 0..REPEATS {
                let square = [Term::of(&x).times(&x)];
                x = backend
                    .relinearize(&Sum::new(Basis::q(LIMBS), &square), &key, 0, Rounding::Nearest)
                    .unwrap();
            }
            download(backend, &[x])
        };
        let cuda = Cuda::open(ring(8), &Device::cuda(0).limb_batch(2)).unwrap();
        assert!(square_often(&cuda) == square_often(&Reference::new(ring(8))));
    }) else {
        return;
    };
    let calls = |name: &str| report["calls"][name].as_u64().unwrap();
    assert_eq!(calls("cuGraphLaunch"), REPEATS - 1);
    assert!(calls("cuStreamWaitEvent") > 0);
    assert!(calls("cuStreamSynchronize") < 8 && calls("cuMemAllocAsync") < 16, "{report}");
    assert_eq!(report["bank_conflicts"], 0);
}

#[test]
fn default_batches_share_a_conversion() {
    let Some(report) = on_rig(&[], || {
        // Limbs of 1 MiB, so that these few already overflow the cache.
        let (ring, basis) = (ring_of(17, &[60; 6], &[60], 2).unwrap(), Basis::q(6));
        let multiply = |backend: &dyn Backend| {
            let mut samples = Samples::new(backend, 2);
            let ([x, y], key) = ([(); 2].map(|()| samples.pair(basis).unwrap()), samples.key());
            let product = [Term::of(&x).times(&y)];
            let sum = Sum::new(basis, &product);
            download(backend, &[backend.relinearize(&sum, &key, 0, Rounding::Uncorrected).unwrap()])
        };
        let cuda = Cuda::open(ring.clone(), &Device::cuda(0)).unwrap();
        assert!(multiply(&cuda) == multiply(&Cpu::open(ring, &Device::cpu()).unwrap()));
    }) else {
        return;
    };
    let launches = |kernel: &str| report["kernels"][kernel]["launches"].as_u64().unwrap();
    assert!(launches("forward_rows_tensor_key") > launches("convert"), "{report}");
}
