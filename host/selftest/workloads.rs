//! Real work through the evaluator, as a server does it: queued with no waits, and replayed as graphs.

use std::time::{Duration, Instant};

use crate::{
    BootstrapSettings, Ciphertext, Device, EncryptOptions, Error, Evaluator, KeySet, Parameters,
    Plaintext, Result, Scaling, SecretKey,
};

/// An operation runs on the streams first, then as a new graph, then as that graph with new arguments.
const ROUNDS: usize = 3;
const TIMED_RUNS: usize = 9;
/// Of the paper's bootstraps, this one has the fewest keys. `ferrofhe bench` times the others.
const BOOTSTRAP_SLOTS: usize = 64;

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error(transparent)]
    Refused(#[from] Error),
    #[error("{operation} differs from the CPU's in round {round}")]
    Bits { operation: &'static str, round: usize },
}

/// For each operation: its name, its time if it was timed, and the paper's milliseconds.
type Times = Vec<(&'static str, Option<Duration>, f64)>;

/// Takes log N, the GPU, and whether to time it.
type Workload = fn(u32, &Device, bool) -> Result<Times, Failure>;

pub const ALL: [(&str, Workload); 2] =
    [("the primitives, replayed with no waits", primitives), ("a bootstrap, replayed", bootstrap)];

/// Operands that are already on an evaluator's device.
struct Operands {
    x: Ciphertext,
    y: Ciphertext,
    product: Ciphertext,
    plain: Plaintext,
}

type Primitive = fn(&Evaluator, &Operands) -> Result<Ciphertext>;

/// With the paper's milliseconds.
const PRIMITIVES: [(&str, f64, Primitive); 8] = [
    ("ScalarAdd", 0.01663, |eval, on| eval.add(&on.x, 0.5)),
    ("PtAdd", 0.01779, |eval, on| eval.add(&on.x, &on.plain)),
    ("HAdd", 0.0507, |eval, on| eval.add(&on.x, &on.y)),
    ("ScalarMult", 0.04415, |eval, on| eval.mul(&on.x, 0.5)),
    ("PtMult", 0.02174, |eval, on| eval.mul(&on.x, &on.plain)),
    ("Rescale", 0.15611, |eval, on| eval.rescale(&on.product)),
    ("HRotate", 1.107, |eval, on| eval.rotate(&on.x, 1)),
    ("HMult", 1.084, |eval, on| eval.mul(&on.x, &on.y)),
];
const BOOTSTRAP: (&str, f64) = ("Bootstrap, 64 slots", 73.5);

fn paper_set(log_n: u32, scaling: Scaling) -> Parameters {
    let parameters = Parameters::new(29).ring_dimension(1 << log_n).scale_bits(59).digits(4);
    parameters.scaling(scaling).allow_insecure()
}

/// A secret key, and evaluators with its keys on the GPU and on the CPU.
fn parties(
    parameters: Parameters,
    keys: &KeySet,
    gpu: &Device,
) -> Result<(SecretKey, [Evaluator; 2])> {
    let secret = SecretKey::generate(&parameters.build()?)?;
    let keys = secret.eval_keys(keys)?;
    let evaluator = |device| Evaluator::new(secret.context(), keys.clone(), device);
    let evaluators = [evaluator(gpu.clone())?, evaluator(Device::cpu())?];
    Ok((secret, evaluators))
}

fn values(count: usize, seed: usize) -> Vec<f64> {
    (0..count).map(|index| ((index * index + seed) as f64).sin()).collect()
}

fn same_bits(a: &Ciphertext, b: &Ciphertext) -> Result<bool> {
    Ok(a.download(0)? == b.download(0)? && a.download(1)? == b.download(1)?)
}

fn median_time(eval: &Evaluator, work: impl Fn() -> Result<Ciphertext>) -> Result<Duration> {
    let mut times = Vec::new();
    for _ in 0..TIMED_RUNS {
        eval.wait()?;
        let start = Instant::now();
        work()?;
        eval.wait()?;
        times.push(start.elapsed());
    }
    times.sort_unstable();
    Ok(times[TIMED_RUNS / 2])
}

/// Queues every primitive in each round, on operands that come from the round before.
fn queue_rounds(
    eval: &Evaluator,
    [x, y]: &[Ciphertext; 2],
    plain: &Plaintext,
) -> Result<(Operands, Vec<Ciphertext>)> {
    let (x, y) = (eval.neg(x)?, eval.neg(y)?);
    let mut on = Operands { product: eval.mul(&x, &y)?, x, y, plain: plain.clone() };
    let mut results = Vec::new();
    for _ in 0..ROUNDS {
        for (_, _, primitive) in PRIMITIVES {
            results.push(primitive(eval, &on)?);
        }
        on.x = eval.add(&eval.rotate(&on.x, 1)?, &on.y)?;
        on.product = eval.mul(&on.x, &on.y)?;
    }
    Ok((on, results))
}

fn primitives(log_n: u32, device: &Device, timed: bool) -> Result<Times, Failure> {
    let keys = KeySet::new().multiplication().rotations([1]);
    let (secret, [gpu, cpu]) = parties(paper_set(log_n, Scaling::FixedManual), &keys, device)?;
    let slots = secret.context().slots();
    let inputs = [secret.encrypt(values(slots, 1))?, secret.encrypt(values(slots, 2))?];
    let plain = Plaintext::new(values(slots, 3))?;
    let (operands, found) = queue_rounds(&gpu, &inputs, &plain)?;
    let (_, expected) = queue_rounds(&cpu, &inputs, &plain)?;
    for (index, (found, expected)) in found.iter().zip(&expected).enumerate() {
        if !same_bits(found, expected)? {
            let (operation, ..) = PRIMITIVES[index % PRIMITIVES.len()];
            return Err(Failure::Bits { operation, round: index / PRIMITIVES.len() + 1 });
        }
    }
    drop((found, expected));

    let mut times = Vec::new();
    for (name, paper, primitive) in PRIMITIVES {
        let time = timed.then(|| median_time(&gpu, || primitive(&gpu, &operands)));
        times.push((name, time.transpose()?, paper));
    }
    Ok(times)
}

fn bootstrap(log_n: u32, device: &Device, timed: bool) -> Result<Times, Failure> {
    let (slots, (operation, paper)) = (BOOTSTRAP_SLOTS, BOOTSTRAP);
    let parameters = paper_set(log_n, Scaling::FlexibleAuto)
        .slots(slots)
        .bootstrap(BootstrapSettings::new(slots, [1, 1]));
    let (secret, [gpu, cpu]) = parties(parameters, &KeySet::new().bootstrap(slots), device)?;
    let x = secret.encrypt_with(values(slots, 1), EncryptOptions::new().levels_left(1))?;
    let (on_gpu, on_cpu) = (gpu.neg(&x)?, cpu.neg(&x)?);
    let found = (0..ROUNDS).map(|_| gpu.bootstrap(&on_gpu)).collect::<Result<Vec<_>>>()?;
    let expected = cpu.bootstrap(&on_cpu)?;
    for (round, found) in (1..).zip(&found) {
        if !same_bits(found, &expected)? {
            return Err(Failure::Bits { operation, round });
        }
    }
    let time = timed.then(|| median_time(&gpu, || gpu.bootstrap(&on_gpu)));
    Ok(vec![(operation, time.transpose()?, paper)])
}
