//! Runs every kernel on the user's device, and compares its bits with the CPU backend's.

use std::fmt;

use super::Cuda;
use super::driver::Properties;
use crate::Result;
use crate::backend::conformance::{CHECKS, ring_of};
use crate::backend::cpu::Cpu;
use crate::backend::device::Device;

/// A ring, and how it is run.
struct Case {
    log_n: u32,
    /// The sizes of the primes of Q, and of P.
    bits: [&'static [u32]; 2],
    digit_size: usize,
    /// Batches of this many limbs on three streams, in place of the device's settings.
    limb_batch: Option<usize>,
    /// The checks that run; none means all.
    only: &'static [&'static str],
    /// A seed that comes again repeats its launches, which then run as graphs.
    seeds: &'static [u64],
}

/// Between them they take every kernel, and every count of rounds in the column pass.
const CASES: &[Case] = &[
    Case {
        log_n: 5,
        bits: [&[60, 30, 45, 20, 60], &[60, 40]],
        digit_size: 2,
        limb_batch: Some(2),
        only: &[],
        seeds: &[1, 2, 2, 2],
    },
    Case {
        log_n: 8,
        bits: [&[60; 18], &[60; 16]],
        digit_size: 16,
        limb_batch: None,
        only: &["multiplication", "modulus down"],
        seeds: &[1, 4],
    },
    Case {
        log_n: 12,
        bits: [&[60, 59, 59], &[60]],
        digit_size: 1,
        limb_batch: None,
        only: &["transforms", "sums", "rescale", "rotation", "baby steps"],
        seeds: &[6],
    },
    Case {
        log_n: 16,
        bits: [&[60, 59], &[60]],
        digit_size: 1,
        limb_batch: None,
        only: &["multiplication"],
        seeds: &[2],
    },
    Case {
        log_n: 17,
        bits: [&[60], &[60]],
        digit_size: 1,
        limb_batch: None,
        only: &["modulus raise"],
        seeds: &[2],
    },
];

/// What [`selftest`] found. Its text is fit to paste into a bug report.
pub struct SelfTest {
    properties: Properties,
    /// What ran, and why it failed if it did.
    outcomes: Vec<(String, Option<String>)>,
}

/// Fails only if there is no device; whatever goes wrong on one is in the report.
pub fn selftest(device: &Device) -> Result<SelfTest> {
    let mut report = SelfTest { properties: Properties::of(device.ordinal)?, outcomes: Vec::new() };
    for case in CASES {
        let ring = ring_of(case.log_n, case.bits[0], case.bits[1], case.digit_size)?;
        let cpu = Cpu::open(ring.clone(), device)?;
        let label = |name| format!("N = 2^{}, {} primes: {name}", case.log_n, ring.primes().len());
        let device =
            case.limb_batch.map_or(device.clone(), |n| device.clone().limb_batch(n).streams(3));
        let cuda = match Cuda::open(ring.clone(), &device) {
            Ok(cuda) => cuda,
            Err(error) => {
                report.outcomes.push((label("loading the kernels"), Some(error.to_string())));
                continue;
            }
        };
        for check in
            CHECKS.iter().filter(|check| case.only.is_empty() || case.only.contains(&check.name))
        {
            let failure =
                case.seeds.iter().find_map(|&seed| check.compare(&cuda, &cpu, seed).err());
            report.outcomes.push((label(check.name), failure.map(|failure| failure.to_string())));
        }
    }
    Ok(report)
}

impl SelfTest {
    fn failures(&self) -> usize {
        self.outcomes.iter().filter(|(_, failure)| failure.is_some()).count()
    }

    /// Whether every check ran and gave the CPU's bits.
    pub fn passed(&self) -> bool {
        self.failures() == 0
    }
}

impl fmt::Display for SelfTest {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Properties { name, capability, driver, multiprocessors, .. } = &self.properties;
        let (memory, l2) = (self.properties.memory >> 20, self.properties.l2_bytes >> 20);
        let (os, arch) = (std::env::consts::OS, std::env::consts::ARCH);
        writeln!(f, "ferrofhe {} on {os} {arch}", env!("CARGO_PKG_VERSION"))?;
        writeln!(f, "device: {name}, sm_{}{}", capability.0, capability.1)?;
        writeln!(f, "        {multiprocessors} multiprocessors, {memory} MiB, {l2} MiB of L2")?;
        writeln!(f, "driver: CUDA {}.{}", driver.0, driver.1)?;
        for (what, failure) in &self.outcomes {
            match failure {
                None => writeln!(f, "ok      {what}")?,
                Some(why) => writeln!(f, "FAILED  {what}: {why}")?,
            }
        }
        match (self.failures(), self.outcomes.len()) {
            (0, all) => write!(f, "passed: all {all} checks give the CPU's bits"),
            (failures, all) => write!(f, "failed: {failures} of {all} checks"),
        }
    }
}
