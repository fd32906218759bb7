//! `ferrofhe demo`: a client and a server in one process.

use std::time::Instant;

use indicatif::HumanBytes;

use super::info::{print_parameters, row};
use crate::cli::device::DeviceOptions;
use crate::cli::failure::{Failure, Outcome, say};
use crate::cli::measure::{is_simulated, largest_error, sample, timed};
use crate::cli::progress;
use crate::{
    Ciphertext, Context, Evaluator, ExtendedBootstrap, KeySet, Parameters, Polynomial, Result,
    Scaling, SecretKey,
};

/// The levels that the fever score spends.
const DEPTH: usize = 6;
/// A thousandth of a degree: far above the scheme's noise, and far below any wrong answer.
const TOLERANCE: f64 = 1e-3;

#[derive(clap::Args)]
pub(in crate::cli) struct Arguments {
    /// Also refresh a spent ciphertext and go on; this needs several GiB of memory
    #[arg(long)]
    bootstrap: bool,
    /// Run a small neural network on encrypted pictures instead
    #[arg(long, conflicts_with = "bootstrap")]
    model: bool,
    /// A ring of dimension 2^BITS, for a quick run with no security
    #[arg(long, value_name = "BITS", value_parser = clap::value_parser!(u32).range(11..=17))]
    insecure_log_n: Option<u32>,
    #[command(flatten)]
    device: DeviceOptions,
}

fn fever_score(temperature: f64) -> f64 {
    1.0 / (1.0 + (2.0 * (38.0 - temperature)).exp())
}

fn extended_bootstrap(arguments: &Arguments) -> Option<ExtendedBootstrap> {
    let options = arguments.bootstrap.then(ExtendedBootstrap::new)?;
    Some(if arguments.insecure_log_n.is_some() { options.allow_insecure() } else { options })
}

fn context(arguments: &Arguments) -> Result<Context> {
    let parameters = Parameters::new(DEPTH).slots(1024).scaling(Scaling::FlexibleAuto);
    let parameters =
        extended_bootstrap(arguments).into_iter().fold(parameters, Parameters::extended_bootstrap);
    match arguments.insecure_log_n {
        Some(log_n) => parameters.ring_dimension(1 << log_n).allow_insecure().build(),
        None => parameters.build(),
    }
}

pub(in crate::cli) fn run(arguments: &Arguments) -> Outcome {
    if arguments.model {
        return super::model_demo::run(arguments.insecure_log_n, &arguments.device);
    }
    let device = arguments.device.device()?;
    let context = context(arguments)?;
    let n = context.slots();
    say(format_args!(
        "A client encrypts {n} made-up body temperatures. A server, which cannot read"
    ))?;
    say("them, finds their mean, their variance and a fever score for each.")?;
    say("")?;
    print_parameters(&context)?;
    let mut keys = KeySet::new().multiplication().sums(n);
    if let Some(options) = extended_bootstrap(arguments) {
        keys = keys.extended_bootstrap(options);
        // In use, the bootstrap's key is unpacked beside its stored form, and it has matrices too.
        let bytes = keys.bytes(&context)?;
        let (keys, all) = (HumanBytes(bytes), HumanBytes(bytes + 3 * options.bytes(&context)?));
        if !options.insecure {
            row("bootstrap key", "128 bits of security, under a larger modulus of its own")?;
        }
        row("memory needed", format_args!("about {all}, with {keys} of keys"))?;
    }

    let (spinner, start) = (progress::spinner("making keys"), Instant::now());
    let secret = SecretKey::generate(&context)?;
    let (public, keys) = (secret.public_key()?, secret.eval_keys(&keys)?);
    let making_keys = start.elapsed();
    let eval = Evaluator::new(&context, keys, device)?;
    drop(spinner);
    let temperatures: Vec<f64> =
        sample(n, 1).iter().map(|x| 37.0 + 0.8 * x + 2.0 * x.powi(16)).collect();
    let (x, encrypting) = timed(&eval, || public.encrypt(temperatures.clone()))?;

    let table = Table { eval: &eval, secret: &secret };
    row("device", eval.device())?;
    row("client", format_args!("keys in {making_keys:.1?}, encryption in {encrypting:.1?}"))?;
    say("")?;
    table.line(["", "decrypted", "in clear", "largest error", "server time"])?;
    compute(&table, &x, &temperatures, arguments.bootstrap)
}

fn compute(table: &Table, x: &Ciphertext, temperatures: &[f64], bootstrap: bool) -> Outcome {
    let (eval, n) = (table.eval, temperatures.len());
    let average = |x: &Ciphertext| eval.mul(&eval.sum(x, n)?, 1.0 / n as f64);

    let clear_mean = temperatures.iter().sum::<f64>() / n as f64;
    let mean = table.step("mean", &vec![clear_mean; n], &|| average(x))?;
    let variance = temperatures.iter().map(|t| (t - clear_mean).powi(2)).sum::<f64>() / n as f64;
    table.step("variance", &vec![variance; n], &|| average(&eval.square(&eval.sub(x, &mean)?)?))?;

    let scores: Vec<f64> = temperatures.iter().copied().map(fever_score).collect();
    let series = Polynomial::approximate(fever_score, 35.0, 41.0, 27)?;
    let label = format!("fever score of {:.1} C", temperatures[0]);
    let score = table.step(&label, &scores, &|| eval.polynomial(&series, x))?;
    if bootstrap {
        let spinner = progress::spinner("preparing the bootstrap");
        eval.prepare_bootstrap(&score)?;
        drop(spinner);
        let fresh = table.step("the same, bootstrapped", &scores, &|| eval.bootstrap(&score))?;
        let fourth_powers: Vec<f64> = scores.iter().map(|score| score.powi(4)).collect();
        table.step("its fourth power", &fourth_powers, &|| eval.square(&eval.square(&fresh)?))?;
        let (before, after) = (score.levels_left(), fresh.levels_left());
        say("")?;
        say(format_args!("The bootstrap took the levels left from {before} to {after}."))?;
        say("Its time includes unpacking its key, which only the first bootstrap does.")?;
    }
    Ok(())
}

struct Table<'a> {
    eval: &'a Evaluator,
    secret: &'a SecretKey,
}

impl Table<'_> {
    fn line(&self, [label, decrypted, clear, error, time]: [&str; 5]) -> Outcome {
        say(format_args!("{label:<24}{decrypted:>12}{clear:>12}{error:>15}{time:>13}"))
    }

    /// Runs the server's work, and prints its first slot and its error over all slots.
    fn step(
        &self,
        label: &str,
        clear: &[f64],
        work: &dyn Fn() -> Result<Ciphertext>,
    ) -> Outcome<Ciphertext> {
        let spinner = progress::spinner(label);
        let (result, time) = timed(self.eval, work)?;
        let decrypted = self.secret.decrypt(&result)?;
        drop(spinner);
        let error = largest_error(&decrypted, clear);
        let time = if is_simulated(self.eval) { "simulated".into() } else { format!("{time:.1?}") };
        let [decrypted, clear] = [decrypted[0], clear[0]].map(|value| format!("{value:.7}"));
        self.line([label, &decrypted, &clear, &format!("{error:.1e}"), &time])?;
        if error > TOLERANCE {
            return Err(Failure::new(
                "that result is wrong: please report it, with the lines above",
            ));
        }
        Ok(result)
    }
}
