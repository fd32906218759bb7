//! Arguments that several commands share.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::str::FromStr;

use clap::{Args, ValueEnum};

use super::failure::{Failure, Outcome};
use crate::program::{Input, Inputs, Program, is_name};
use crate::{BootstrapSettings, Context, ExtendedBootstrap, Format, Result, Source};

#[derive(Args)]
#[group(required = true, multiple = false)]
pub(super) struct ProgramOptions {
    /// A file of assignments, one a line; `-` is standard input
    #[arg(value_name = "PROGRAM")]
    pub path: Option<PathBuf>,
    /// The program itself, in place of a file
    #[arg(short = 'e', value_name = "TEXT")]
    text: Option<String>,
}

impl ProgramOptions {
    pub fn read(&self) -> Result<Program> {
        match (&self.path, &self.text) {
            (Some(path), _) => Program::from_source(&Source::from_argument(path)?),
            (None, text) => Program::parse_named("-e", text.as_deref().unwrap_or_default()),
        }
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
pub(super) fn distinct_names<'a>(files: &'a [NamedFile], flag: &str) -> Outcome<Vec<&'a str>> {
    let mut names = BTreeSet::new();
    match files.iter().find(|file| !names.insert(file.name.as_str())) {
        Some(file) => Err(Failure::usage(format_args!("{flag} gives `{}` twice", file.name))),
        None => Ok(files.iter().map(|file| file.name.as_str()).collect()),
    }
}

/// Reads the files of `--in`, and gives the format of the first ciphertext among them.
pub(super) fn read_inputs(
    files: &[NamedFile],
    read: impl Fn(&Source) -> Result<Input>,
) -> Outcome<(Inputs, Format)> {
    distinct_names(files, "--in")?;
    let (mut inputs, mut format) = (Inputs::new(), None);
    for file in files {
        let input = read(&Source::from_argument(&file.path)?)?;
        format = format.or(input.format());
        inputs = inputs.with(&file.name, input);
    }
    Ok((inputs, format.unwrap_or_default()))
}

#[derive(Args, Clone, Copy, Default)]
#[command(next_help_heading = "Bootstrap settings, as given to EvalBootstrapSetup")]
pub(super) struct BootstrapOptions {
    /// Levels for CoeffToSlot and for SlotToCoeff, such as 3,3
    #[arg(long, value_name = "E,D", value_parser = pair)]
    pub level_budget: Option<[usize; 2]>,
    /// Baby-step sizes of the two, OpenFHE's dim1 [default: 0,0]
    #[arg(long, value_name = "E,D", value_parser = pair, requires = "level_budget")]
    pub baby_steps: Option<[usize; 2]>,
    /// For a threshold key, the number of parties that made it [default: 1]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    pub parties: Option<u32>,
}

#[derive(Args, Clone, Copy)]
#[command(next_help_heading = "The extended bootstrap, which needs no setup in the context")]
pub(super) struct ExtendedOptions {
    /// Bootstrap with bootstrap-key.bin, which restores every level of the context
    #[arg(long, conflicts_with_all = ["level_budget", "parties"])]
    extended_bootstrap: bool,
    /// The most slots of a bootstrapped ciphertext; fewer are faster [default: the context's]
    #[arg(long, value_name = "N", requires = "extended_bootstrap")]
    bootstrap_slots: Option<usize>,
    /// The largest bootstrapped value, in absolute value; the error grows with it [default: 1]
    #[arg(long, value_name = "X", requires = "extended_bootstrap")]
    bootstrap_range: Option<f64>,
}

impl ExtendedOptions {
    pub fn options(&self) -> Option<ExtendedBootstrap> {
        let options = self
            .bootstrap_slots
            .into_iter()
            .fold(ExtendedBootstrap::new(), ExtendedBootstrap::slots);
        let options = self.bootstrap_range.into_iter().fold(options, ExtendedBootstrap::max_value);
        self.extended_bootstrap.then_some(options)
    }
}

fn pair(text: &str) -> Result<[usize; 2], &'static str> {
    let count = |text: &str| text.trim().parse::<u32>().ok().map(|count| count as usize);
    let halves = text.trim_matches(['[', ']']).split_once(',');
    halves.and_then(|(a, b)| Some([count(a)?, count(b)?])).ok_or("give two counts, such as 3,3")
}

impl BootstrapOptions {
    /// The settings that these flags give for the inputs' slot counts, after the context's own.
    pub fn settings(&self, context: &Context, inputs: &Inputs) -> Vec<BootstrapSettings> {
        let given = |slots| {
            Some(
                BootstrapSettings::new(slots, self.level_budget?)
                    .baby_steps(self.baby_steps.unwrap_or_default()),
            )
        };
        // With no ciphertext given, a plan takes fresh ones.
        let fresh = inputs.slot_counts().is_empty().then(|| context.slots());
        let given = inputs.slot_counts().into_iter().chain(fresh).filter_map(given);
        let all = context.bootstrap_settings().into_iter().chain(given);
        all.map(|settings| settings.parties(self.parties.unwrap_or(1))).collect()
    }
}

#[derive(Clone, Copy, ValueEnum)]
pub(super) enum FormatName {
    Binary,
    Json,
}

impl From<FormatName> for Format {
    fn from(name: FormatName) -> Self {
        match name {
            FormatName::Binary => Self::Binary,
            FormatName::Json => Self::Json,
        }
    }
}
