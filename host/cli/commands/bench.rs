//! `ferrofhe bench`: the two tables of the FIDESlib paper, measured on this machine.

use std::time::{Duration, Instant};

use indicatif::HumanBytes;

use super::info::row;
use crate::cli::device::DeviceOptions;
use crate::cli::failure::{Failure, Outcome, say};
use crate::cli::measure::{is_simulated, largest_error, sample, timed};
use crate::cli::progress;
use crate::{
    BootstrapSettings, Ciphertext, Device, EncryptOptions, EvalKeys, Evaluator, KeySet, Parameters,
    Plaintext, Result, Scaling, SecretKey,
};

/// The paper's slot counts, each with a level budget that leaves the paper's levels.
const BOOTSTRAPS: [(usize, [usize; 2]); 4] =
    [(64, [1, 1]), (512, [2, 2]), (16384, [3, 3]), (32768, [3, 3])];
/// An operation is repeated for this long, and at least `LEAST_RUNS` times.
const BUDGET: Duration = Duration::from_secs(1);
const LEAST_RUNS: usize = 3;
const MOST_RUNS: usize = 50;

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Part {
    Primitives,
    Bootstrap,
}

#[derive(clap::Args)]
pub(in crate::cli) struct Arguments {
    /// A ring of dimension 2^BITS; at 16 the bootstrap table takes minutes and many GiB
    #[arg(long, value_name = "BITS", default_value_t = 16, value_parser = clap::value_parser!(u32).range(8..=17))]
    log_n: u32,
    /// One of the two tables [default: both]
    #[arg(long, value_enum, value_name = "TABLE")]
    only: Option<Part>,
    /// The bootstrap table's slot counts [default: 64,512,16384,32768, or as many as the ring has]
    #[arg(long, value_name = "N,...", value_delimiter = ',')]
    slots: Vec<usize>,
    #[command(flatten)]
    device: DeviceOptions,
}

pub(in crate::cli) fn run(arguments: &Arguments) -> Outcome {
    let (device, log_n) = (arguments.device.device()?, arguments.log_n);
    let parameters =
        Parameters::new(29).ring_dimension(1 << log_n).scale_bits(59).digits(4).allow_insecure();
    let context = parameters.clone().scaling(Scaling::FixedManual).build()?;
    let probe = Evaluator::new(&context, EvalKeys::none(&context), device.clone())?;
    if is_simulated(&probe) {
        return Err(Failure::new(
            "this CUDA driver is the test rig, whose timings say nothing about a GPU",
        ));
    }
    let mut slot_counts = arguments.slots.clone();
    if slot_counts.is_empty() {
        slot_counts.extend(BOOTSTRAPS.map(|(slots, _)| slots.min(context.slots())));
        slot_counts.dedup();
    }
    for &slots in &slot_counts {
        crate::ckks::context::check_slots(slots, context.ring())?;
    }
    row("device", probe.device())?;
    row(
        "parameters",
        format_args!("N = 2^{log_n}, depth 29, 59-bit scale, dnum 4: for timing, not for secrets"),
    )?;
    row("times", "medians, each run waited for, after one run to warm up")?;
    drop(probe);
    if arguments.only != Some(Part::Bootstrap) {
        primitives(&SecretKey::generate(&context)?, &device)?;
    }
    drop(context);
    if arguments.only != Some(Part::Primitives) {
        say("")?;
        bootstrap_line([
            "slots",
            "level budget",
            "keys",
            "levels left",
            "precision",
            "time",
            "amortized",
        ])?;
        for slots in slot_counts {
            bootstrap(parameters.clone(), slots, &device)?;
        }
        say("Precision is that of the worst slot. Amortized is time / (slots x levels left).")?;
    }
    Ok(())
}

type Work<'a> = &'a dyn Fn() -> Result<Ciphertext>;
/// The right value of each slot.
type Expected<'a> = &'a dyn Fn(usize) -> f64;

/// The median time of some work, and the largest error of its result, which must be right.
fn measure(
    eval: &Evaluator,
    secret: &SecretKey,
    work: Work,
    expected: &[f64],
) -> Outcome<(Ciphertext, Duration, f64)> {
    let result = work()?;
    let error = largest_error(&secret.decrypt(&result)?, expected);
    if error > 1e-2 {
        return Err(Failure::new(format_args!("a result is off by {error:.1e}: please report it")));
    }
    let (start, mut times) = (Instant::now(), Vec::new());
    while times.len() < LEAST_RUNS || (start.elapsed() < BUDGET && times.len() < MOST_RUNS) {
        times.push(timed(eval, work)?.1);
    }
    times.sort_unstable();
    Ok((result, times[times.len() / 2], error))
}

fn primitives(secret: &SecretKey, device: &Device) -> Outcome {
    let context = secret.context();
    let spinner = progress::spinner("making keys");
    let keys = secret.eval_keys(&KeySet::new().multiplication().rotations([1]))?;
    let eval = Evaluator::new(context, keys, device.clone())?;
    let n = context.slots();
    let (a, b) = (sample(n, 1), sample(n, 2));
    // On the device already, so that no copy is timed.
    let encrypt = |values: &[f64]| secret.encrypt(values.to_vec())?.on(&eval.backend);
    let (x, y, p) = (encrypt(&a)?, encrypt(&b)?, Plaintext::new(b.clone())?);
    let product = eval.mul(&x, &y)?;
    drop(spinner);

    let operations: [(&str, Work, Expected); 9] = [
        ("ScalarAdd", &|| eval.add(&x, 0.5), &|i| a[i] + 0.5),
        ("PtAdd", &|| eval.add(&x, &p), &|i| a[i] + b[i]),
        ("HAdd", &|| eval.add(&x, &y), &|i| a[i] + b[i]),
        ("ScalarMult", &|| eval.mul(&x, 0.5), &|i| a[i] * 0.5),
        ("PtMult", &|| eval.mul(&x, &p), &|i| a[i] * b[i]),
        ("Rescale", &|| eval.rescale(&product), &|i| a[i] * b[i]),
        ("HRotate", &|| eval.rotate(&x, 1), &|i| a[(i + 1) % n]),
        ("HMult", &|| eval.mul(&x, &y), &|i| a[i] * b[i]),
        ("HSquare", &|| eval.square(&x), &|i| a[i] * a[i]),
    ];
    say("")?;
    say(format_args!("{:<12}{:>12}{:>16}", "operation", "time", "largest error"))?;
    for (name, work, expected) in operations {
        let spinner = progress::spinner(name);
        let (_, time, error) = measure(&eval, secret, work, &Vec::from_iter((0..n).map(expected)))?;
        drop(spinner);
        say(format_args!("{name:<12}{time:>12.2?}{error:>16.1e}"))?;
    }
    Ok(())
}

fn bootstrap_line([slots, budget, keys, levels, bits, time, amortized]: [&str; 7]) -> Outcome {
    say(format_args!(
        "{slots:>6}{budget:>14}{keys:>12}{levels:>13}{bits:>11}{time:>11}{amortized:>11}"
    ))
}

fn bootstrap(parameters: Parameters, slots: usize, device: &Device) -> Outcome {
    let budget = BOOTSTRAPS.iter().find(|row| slots <= row.0).map_or([3, 3], |row| row.1);
    let settings = BootstrapSettings::new(slots, budget);
    let context =
        parameters.scaling(Scaling::FlexibleAuto).slots(slots).bootstrap(settings).build()?;
    let keys = KeySet::new().bootstrap(slots);
    let key_size = HumanBytes(keys.bytes(&context)?).to_string();
    let spinner = progress::spinner(format!("{slots} slots: making {key_size} of keys"));
    let secret = SecretKey::generate(&context)?;
    let eval = Evaluator::new(&context, secret.eval_keys(&keys)?, device.clone())?;
    let values = sample(slots, 1);
    let x = secret
        .encrypt_with(values.clone(), EncryptOptions::new().levels_left(1))?
        .on(&eval.backend)?;
    spinner.set_message(format!("{slots} slots: bootstrapping"));
    let (result, time, error) = measure(&eval, &secret, &|| eval.bootstrap(&x), &values)?;
    drop(spinner);
    let levels = result.levels_left();
    bootstrap_line([
        &slots.to_string(),
        &format!("{budget:?}"),
        &key_size,
        &levels.to_string(),
        &format!("{:.1} bits", -error.log2()),
        &format!("{time:.2?}"),
        &format!("{:.2?}", time / (slots * levels.max(1)) as u32),
    ])
}
