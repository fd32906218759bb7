//! Arguments that several commands share.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::str::FromStr;

use clap::{Args, ValueEnum};

use super::failure::{Failure, Outcome};
use super::language::{Program, is_name};
use crate::text;
use crate::{BootstrapSettings, Evaluator};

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

#[derive(Args, Clone, Copy, Default)]
#[command(next_help_heading = "Bootstrap settings, as given to EvalBootstrapSetup")]
pub(super) struct BootstrapOptions {
    /// Levels for CoeffToSlot and for SlotToCoeff, such as 3,3
    #[arg(long, value_name = "E,D", value_parser = pair)]
    pub level_budget: Option<[usize; 2]>,
    /// Baby-step sizes of the two, OpenFHE's dim1 [default: 0,0]
    #[arg(long, value_name = "E,D", value_parser = pair, requires = "level_budget")]
    baby_steps: Option<[usize; 2]>,
    /// For a threshold key, the number of parties that made it [default: 1]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    pub parties: Option<u32>,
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
        let stored = eval.context().bootstrap_settings();
        let given = slot_counts.iter().filter_map(|&slots| self.settings(slots));
        let parties = self.parties.unwrap_or(1);
        let mut settings = stored.into_iter().chain(given).map(|each| each.parties(parties));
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
