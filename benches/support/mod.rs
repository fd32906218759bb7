//! What the benchmarks share. `docs/cpu.md` lists the variables that they read.

use std::str::FromStr;
use std::time::Duration;

use criterion::measurement::WallTime;
use criterion::{BenchmarkGroup, Criterion, SamplingMode};
use ferrofhe::Device;

fn setting<T: FromStr>(name: &str, default: T) -> T {
    let Ok(text) = std::env::var(name) else { return default };
    text.parse().unwrap_or_else(|_| panic!("{name} cannot be {text:?}"))
}

pub fn log_n() -> u32 {
    setting("FERROFHE_BENCH_LOG_N", 16)
}

/// Under `cargo test --bench`, each case runs once, untimed.
pub fn timed() -> bool {
    std::env::args().any(|argument| argument == "--bench")
}

/// Whether a GPU is timed: by default, in a build that can drive one.
pub fn on_gpu() -> bool {
    let gpu = match setting("FERROFHE_BENCH_BACKEND", String::new()).as_str() {
        "" => cfg!(feature = "cuda"),
        "cpu" => false,
        "cuda" => true,
        other => panic!("FERROFHE_BENCH_BACKEND is {other:?}: set it to cpu or cuda"),
    };
    assert!(
        !(gpu && timed()) || std::env::var_os("SIM_ACTIVE").is_none(),
        "this CUDA driver is the test rig, whose timings say nothing about a GPU"
    );
    gpu
}

pub fn device() -> Device {
    let device = if on_gpu() { Device::cuda(0) } else { Device::cpu() };
    device.threads(setting("FERROFHE_BENCH_THREADS", 1))
}

/// A group of operations that take milliseconds or more, named after the backend too.
pub fn slow_group<'a>(criterion: &'a mut Criterion, name: &str) -> BenchmarkGroup<'a, WallTime> {
    let mut group =
        criterion.benchmark_group(format!("{name}/{}", if on_gpu() { "cuda" } else { "cpu" }));
    group.sampling_mode(SamplingMode::Flat).sample_size(10);
    group.warm_up_time(Duration::from_millis(300)).measurement_time(Duration::from_secs(2));
    group
}
