//! Arguments that several commands share.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use clap::{Args, ValueEnum};

use super::failure::{Failure, Outcome, note};
use super::language::{Program, is_name};
use super::text;
use crate::output::Staged;
use crate::{BootstrapSettings, Device, Evaluator};

#[derive(Args)]
#[group(required = true, multiple = false)]
pub(super) struct Source {
    /// A file of assignments, one a line
    #[arg(value_name = "PROGRAM")]
    pub path: Option<PathBuf>,
    /// The program itself, in place of a file
    #[arg(short = 'e', value_name = "TEXT")]
    text: Option<String>,
}

impl Source {
    pub fn program(&self) -> Outcome<Program> {
        if let Some(path) = &self.path {
            return Program::read(path);
        }
        let text = text::decode(self.text.clone().unwrap_or_default().into());
        Program::parse("-e".into(), text.map_err(Failure::new)?)
    }
}

/// `NAME=FILE`.
#[derive(Clone)]
pub(super) struct NamedFile {
    pub name: String,
    pub path: PathBuf,
}

impl FromStr for NamedFile {
    type Err = &'static str;

    fn from_str(argument: &str) -> Result<Self, Self::Err> {
        match argument.split_once('=') {
            Some((_, "")) | None => Err("write NAME=FILE"),
            Some((name, path)) if is_name(name) => {
                Ok(Self { name: name.into(), path: path.into() })
            }
            Some(_) => Err("NAME takes letters, digits and _, and no digit first"),
        }
    }
}

/// The names, which must differ.
pub(super) fn distinct_names<'a>(files: &'a [NamedFile], flag: &str) -> Outcome<BTreeSet<&'a str>> {
    let mut names = BTreeSet::new();
    match files.iter().find(|file| !names.insert(file.name.as_str())) {
        Some(file) => Err(Failure::usage(format_args!("{flag} gives `{}` twice", file.name))),
        None => Ok(names),
    }
}

/// Stages outputs, none of which may be another of them or one of the `precious` files.
pub(super) fn stage(outputs: &[&Path], precious: &[&Path]) -> Outcome<Vec<Staged>> {
    let precious: BTreeSet<_> = precious.iter().map(|path| resolved(path)).collect();
    let mut taken = BTreeSet::new();
    let stage = |&path: &&Path| {
        let place = resolved(path);
        // Any number of outputs can go to a device such as /dev/null.
        let is_device = place.exists() && !place.is_file();
        if !is_device && precious.contains(&place) {
            Err(Failure::in_file(path, "an output may not replace a key, a context or a program"))
        } else if !is_device && !taken.insert(place) {
            Err(Failure::in_file(path, "two outputs would go to this one file"))
        } else {
            Ok(Staged::create(path)?)
        }
    };
    outputs.iter().map(stage).collect()
}

/// One spelling for each file, whether or not it exists yet.
fn resolved(path: &Path) -> PathBuf {
    let in_folder = || {
        let folder = Path::new(".").join(path.parent()?).canonicalize().ok()?;
        Some(folder.join(path.file_name()?))
    };
    path.canonicalize().ok().or_else(in_folder).unwrap_or_else(|| path.to_owned())
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(super) enum Backend {
    Auto,
    Cpu,
    Cuda,
}

#[derive(Args)]
#[command(next_help_heading = "Device")]
pub(super) struct DeviceOptions {
    /// Where to compute; auto takes a GPU if there is one
    #[arg(long, value_enum, default_value = "auto")]
    pub backend: Backend,
    /// CPU threads [default: one a core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(..=1024))]
    threads: Option<u16>,
    #[command(flatten)]
    gpu: GpuOptions,
}

#[derive(Args)]
pub(super) struct GpuOptions {
    /// Which CUDA device to use, from 0 [default: 0]
    #[arg(long, value_name = "N")]
    gpu: Option<u32>,
    /// Limbs that one GPU launch covers, or `all` [default: what fits the L2 cache]
    #[arg(long, value_name = "N", value_parser = limb_batch)]
    limb_batch: Option<usize>,
    /// CUDA streams that the limb batches are spread over
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(..=64))]
    streams: Option<u8>,
}

fn limb_batch(text: &str) -> Result<usize, &'static str> {
    if text == "all" { Ok(usize::MAX) } else { text.parse().map_err(|_| "give a count, or `all`") }
}

impl GpuOptions {
    pub fn cuda(&self) -> Device {
        self.tune(Device::cuda(self.gpu.unwrap_or(0)))
    }

    fn tune(&self, device: Device) -> Device {
        device.limb_batch(self.limb_batch.unwrap_or(0)).streams(self.streams.unwrap_or(0).into())
    }
}

impl DeviceOptions {
    /// Also holds all other parallel work to `--threads`, so call it before any starts.
    pub fn device(&self) -> Outcome<Device> {
        let threads = self.threads.unwrap_or(0).into();
        if threads > 0 {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads);
            pool.build_global().map_err(Failure::new)?;
        }
        let device = match self.backend {
            Backend::Cpu => Device::cpu(),
            Backend::Auto if self.gpu.gpu.is_none() => self.gpu.tune(Device::best()),
            Backend::Auto | Backend::Cuda => self.gpu.cuda(),
        };
        Ok(device.threads(threads))
    }

    /// Says what `auto` took.
    pub fn announce(&self, eval: &Evaluator) {
        if self.backend == Backend::Auto {
            note(&format!("backend: {}", eval.device()));
        }
    }
}

#[derive(Args, Clone, Copy, Default)]
#[command(next_help_heading = "Bootstrap settings, as given to EvalBootstrapSetup")]
pub(super) struct BootstrapOptions {
    /// Levels for CoeffToSlot and for SlotToCoeff, such as 3,3
    #[arg(long, value_name = "E,D", value_parser = pair)]
    pub level_budget: Option<[usize; 2]>,
    /// Baby-step sizes of the two, OpenFHE's dim1 [default: 0,0]
    #[arg(long, value_name = "E,D", value_parser = pair, requires = "level_budget")]
    baby_steps: Option<[usize; 2]>,
}

fn pair(text: &str) -> Result<[usize; 2], &'static str> {
    let count = |text: &str| text.trim().parse::<u32>().ok().map(|count| count as usize);
    let halves = text.trim_matches(['[', ']']).split_once(',');
    halves.and_then(|(a, b)| Some([count(a)?, count(b)?])).ok_or("give two counts, such as 3,3")
}

impl BootstrapOptions {
    pub fn settings(&self, slots: usize) -> Option<BootstrapSettings> {
        let baby_steps = self.baby_steps.unwrap_or_default();
        Some(BootstrapSettings::new(slots, self.level_budget?).baby_steps(baby_steps))
    }

    /// Gives an evaluator these settings, if there are any, for each of the slot counts.
    pub fn apply(&self, eval: Evaluator, slot_counts: &BTreeSet<usize>) -> Outcome<Evaluator> {
        let mut settings = slot_counts.iter().filter_map(|&slots| self.settings(slots));
        Ok(settings.try_fold(eval, Evaluator::with_bootstrap)?)
    }
}

#[derive(Clone, Copy, ValueEnum)]
pub(super) enum FormatName {
    Binary,
    Json,
}

impl From<FormatName> for crate::Format {
    fn from(name: FormatName) -> Self {
        match name {
            FormatName::Binary => Self::Binary,
            FormatName::Json => Self::Json,
        }
    }
}
