//! Trains a logistic regression on encrypted samples and weights, with a bootstrap every iteration,
//! and compares it with the same training in clear.
//!
//! `cargo run --release --example logreg -- --secure` runs at 128-bit security. Without `--secure` it
//! takes the FIDESlib paper's parameters, which are not secure; `--log-n 13` makes a quick run.

mod data;
mod encrypted;
mod model;

use std::error::Error;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Instant;

use clap::{Parser, ValueEnum, value_parser};
use data::Samples;
use encrypted::{Layout, Trainer};
use ferrofhe::{Device, EncryptOptions, Evaluator, SecretKey};
use indicatif::{ProgressBar, ProgressStyle};
use serde_json::{Value, json};
use tempfile::NamedTempFile;

type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// Trains a logistic regression on encrypted data, with a bootstrap every iteration
#[derive(Parser)]
#[command(name = "logreg", args_override_self = true)]
struct Options {
    /// A CSV of numbers with a header row [default: 45,000 synthetic samples of 25 features]
    #[arg(long, value_name = "FILE", requires = "label")]
    data: Option<PathBuf>,
    /// The column to predict. It has two values, and the larger is the positive class
    #[arg(long, value_name = "NAME", requires = "data")]
    label: Option<String>,
    /// Steps of gradient descent, each on one batch
    #[arg(long, default_value_t = 20, value_parser = value_parser!(u32).range(1..))]
    iterations: u32,
    /// The ring dimension's logarithm. A smaller ring is quicker and holds smaller batches
    #[arg(long, default_value_t = 16, value_parser = value_parser!(u32).range(8..=17))]
    log_n: u32,
    /// Use the extended bootstrap, which gives 128-bit security with a --log-n of 16 or more
    #[arg(long)]
    secure: bool,
    /// Where to compute
    #[arg(long, value_enum, default_value = "auto")]
    backend: Backend,
    /// The CPU backend's threads [default: one a core]
    #[arg(long, default_value_t = 0, hide_default_value = true)]
    threads: usize,
    /// Write the results as JSON
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Backend {
    Auto,
    Cpu,
    Cuda,
}

fn main() -> ExitCode {
    match run(&Options::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

fn run(options: &Options) -> Result<()> {
    // Opened first, so that a path that cannot be written does not cost a whole training.
    let draft = options.report.as_deref().map(open_beside).transpose()?;
    let samples = match options.data.as_ref().zip(options.label.as_ref()) {
        Some((path, label)) => {
            Samples::read(path, label).map_err(|error| format!("{}: {error}", path.display()))?
        }
        None => {
            println!("No --data was given, so the samples are synthetic.");
            Samples::synthetic()
        }
    };
    let report = train(&samples, options)?;
    if let Some((mut draft, path)) = draft.zip(options.report.as_ref()) {
        writeln!(draft, "{report:#}")?;
        draft.persist(path)?;
    }
    Ok(())
}

fn open_beside(path: &Path) -> Result<NamedTempFile> {
    if path.is_dir() {
        return Err(format!("{} is a directory", path.display()).into());
    }
    let draft = NamedTempFile::new_in(path.parent().unwrap_or(Path::new(".")));
    Ok(draft.map_err(|error| format!("cannot write {}: {}", path.display(), error.kind()))?)
}

fn train(samples: &Samples, options: &Options) -> Result<Value> {
    let layout = Layout::new(samples.width(), options.log_n, options.secure)?;
    let batches = || (0..options.iterations as usize).map(|i| samples.batch(i, layout.rows));
    let clear = model::train(samples.width(), batches())?;

    let context = layout.context()?;
    let (keys, secure) = (layout.keys(), layout.is_secure(&context));
    println!(
        "{} samples of {} features and a bias, in batches of {}.",
        samples.len(),
        samples.width() - 1,
        layout.rows
    );
    println!(
        "N = 2^{}, depth {}: {}. Making {:.1} GiB of keys.",
        options.log_n,
        context.depth(),
        if secure { "128-bit security" } else { "under 128-bit security, for comparison only" },
        keys.bytes(&context)? as f64 / f64::from(1 << 30)
    );
    let secret = SecretKey::generate(&context)?;
    let device = match options.backend {
        Backend::Auto => Device::best(),
        Backend::Cpu => Device::cpu(),
        Backend::Cuda => Device::cuda(0),
    };
    let eval = Evaluator::new(&context, secret.eval_keys(&keys)?, device.threads(options.threads))?;
    let trainer = Trainer::new(&eval, layout)?;
    println!("Training on {}.", eval.device());

    let fresh = EncryptOptions::new().levels_left(encrypted::LEVELS);
    let mut weights = secret.encrypt_with([0.0], fresh.slots(layout.columns))?;
    eval.prepare_bootstrap(&weights)?;
    let style = ProgressStyle::with_template("{bar:40} {pos}/{len} iterations, {eta} left")?;
    let bar = ProgressBar::new(options.iterations.into()).with_style(style);
    let (mut steps, mut bootstraps) = (Vec::new(), Vec::new());
    for batch in batches() {
        let batch = secret.encrypt_with(layout.pack(&batch), fresh)?;
        weights = timed(&eval, &mut steps, || trainer.step(&weights, &batch))?;
        weights = timed(&eval, &mut bootstraps, || eval.bootstrap(&weights))?;
        bar.inc(1);
    }
    bar.finish_and_clear();

    let weights = &secret.decrypt(&weights)?[..samples.width()];
    let errors = weights.iter().zip(&clear).map(|(a, b)| (a - b).abs());
    let error = errors.max_by(f64::total_cmp).unwrap_or(f64::NAN);
    let (auc, clear_auc) = (samples.auc(weights), samples.auc(&clear));
    let (step, bootstrap) = (median(steps), median(bootstraps));
    println!(
        "AUC {auc:.4} encrypted, {clear_auc:.4} in clear; weights differ by at most {error:.1e}."
    );
    println!("An iteration takes {step:.3} s, and its bootstrap {bootstrap:.3} s more (medians).");
    Ok(json!({
        "auc": auc,
        "clear_auc": clear_auc,
        "max_weight_error": error,
        "iteration_seconds": step,
        "bootstrap_seconds": bootstrap,
        "iterations": options.iterations,
        "synthetic": options.data.is_none(),
        "secure": secure,
        "device": eval.device(),
        "weights": weights,
        "algorithm": {
            "log_n": options.log_n,
            "rows": layout.rows,
            "columns": layout.columns,
            "levels": encrypted::LEVELS,
            "level_budget": (!options.secure).then_some(encrypted::LEVEL_BUDGET),
            "learning_rate": model::LEARNING_RATE,
            "sigmoid": model::SIGMOID,
        },
    }))
}

/// Runs the work to completion on the device, and records how long that took.
fn timed<T>(
    eval: &Evaluator,
    seconds: &mut Vec<f64>,
    work: impl FnOnce() -> ferrofhe::Result<T>,
) -> Result<T> {
    let start = Instant::now();
    let result = work()?;
    eval.wait()?;
    seconds.push(start.elapsed().as_secs_f64());
    Ok(result)
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    (values[(values.len() - 1) / 2] + values[values.len() / 2]) / 2.0
}

#[cfg(test)]
mod tests {
    use super::*;

    fn run_on(csv: &str, arguments: &[&str]) -> Result<Value> {
        let folder = tempfile::tempdir()?;
        let (data, report) = (folder.path().join("data.csv"), folder.path().join("report.json"));
        std::fs::write(&data, csv)?;
        let mut options = Options::parse_from([&["logreg", "--log-n", "10"], arguments].concat());
        if !csv.is_empty() {
            (options.data, options.label) = (Some(data), Some("y".into()));
        }
        options.report = Some(report.clone());
        run(&options)?;
        Ok(serde_json::from_slice(&std::fs::read(report)?)?)
    }

    #[test]
    fn learns_the_synthetic_samples_as_in_clear() {
        let report = run_on("", &["--iterations", "4", "--log-n", "12"]).unwrap();
        assert!(report["max_weight_error"].as_f64().unwrap() < 1e-4, "{report}");
        assert!(report["auc"].as_f64().unwrap() > 0.8, "{report}");
    }

    #[test]
    fn learns_with_the_extended_bootstrap_which_a_large_ring_makes_secure() {
        let report = run_on("", &["--iterations", "4", "--secure"]).unwrap();
        assert!(report["max_weight_error"].as_f64().unwrap() < 1e-4, "{report}");
        assert_eq!(report["secure"], false);
        let layout = Layout::new(26, 16, true).unwrap();
        assert!(layout.is_secure(&layout.context().unwrap()));
    }

    #[test]
    fn learns_a_small_file_with_a_constant_column() {
        let csv = "\u{feff}\"a\",y,b\r\n1,2,7\r\n2, 2,7\r\n,,\r\n8,5,7\r\n9,5,7\r\n3,2,7\r\n";
        let report = run_on(csv, &["--iterations", "2"]).unwrap();
        assert_eq!((&report["auc"], &report["algorithm"]["columns"]), (&json!(1.0), &json!(4)));
        assert!(report["max_weight_error"].as_f64().unwrap() < 1e-4, "{report}");
    }

    #[test]
    fn names_what_is_wrong_with_a_file() {
        for (csv, message) in [
            ("a,b\n1,0\n", "no column \"y\""),
            ("a,y\n1,0\nx,1\n", "line 3, column \"a\""),
            ("a,y\nNaN,0\n2,1\n", "line 2, column \"a\""),
            ("a,y\n1,0\n2,1\n3,2\n", "has 3 distinct values"),
            ("a,y\n", "has 0 distinct values"),
        ] {
            let error = run_on(csv, &[]).unwrap_err().to_string();
            assert!(error.contains(message), "{error}");
        }
    }
}
