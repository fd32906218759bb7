//! `ferrofhe selftest`: the first thing to run on a GPU.

use crate::cli::device::GpuOptions;
use crate::cli::failure::{Failure, Outcome};

#[derive(clap::Args)]
pub(in crate::cli) struct Arguments {
    #[command(flatten)]
    gpu: GpuOptions,
}

#[cfg(feature = "cuda")]
pub(in crate::cli) fn run(arguments: &Arguments) -> Outcome {
    let spinner = crate::cli::progress::spinner(
        "checking the GPU against the CPU, which takes a few minutes",
    );
    let report = crate::selftest(&arguments.gpu.cuda())?;
    drop(spinner);
    report.to_string().lines().try_for_each(crate::cli::failure::say)?;
    if report.passed() {
        return Ok(());
    }
    Err(Failure::new("the GPU failed the self-test: please report the lines above"))
}

#[cfg(not(feature = "cuda"))]
pub(in crate::cli) fn run(_: &Arguments) -> Outcome {
    Err(Failure::new("selftest checks a GPU, and needs a build with `--features cuda`"))
}
