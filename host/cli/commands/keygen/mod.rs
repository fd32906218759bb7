//! `ferrofhe keygen`.

mod parameters;

use std::path::PathBuf;

use clap::ArgGroup;
use indicatif::HumanBytes;

use super::info::{print_parameters, row};
use super::model_keys;
use super::plan::{advise_extended_bootstrap, describe_ranges};
use crate::cli::failure::{Failure, Outcome};
use crate::cli::options::{BootstrapOptions, ExtendedOptions, FormatName, NamedFile, read_inputs};
use crate::cli::progress;
use crate::plan::{Plan, Planner};
use crate::program::{Input, Program};
use crate::{
    Context, ExtendedBootstrap, FileInfo, KeyFolder, KeySet, Parameters, SecretKey, Source, Table,
    TableOptions,
};
use parameters::ParameterOptions;

#[derive(clap::Args)]
#[command(group(
    ArgGroup::new("basis")
        .args(["depth", "levels_after_bootstrap", "context", "secret_key", "program"])
        .required(true)
        .multiple(true)
))]
pub(in crate::cli) struct Arguments {
    /// The folder for the files; none is ever overwritten
    #[arg(long, value_name = "FOLDER")]
    out: PathBuf,
    /// Make just the keys that this program, or the model of this client.json, needs; with no depth given, a program gets the least depth that holds --max-value
    #[arg(long = "for", value_name = "FILE")]
    program: Option<PathBuf>,
    /// A CSV or .npy file of the program's plain numbers; its other inputs are fresh ciphertexts
    #[arg(long = "in", value_name = "NAME=FILE", requires = "program")]
    inputs: Vec<NamedFile>,
    /// Use this context in place of a new one
    #[arg(long, value_name = "FILE", conflicts_with_all = ["secret_key", "level_budget"])]
    context: Option<PathBuf>,
    /// Make more evaluation keys for this secret key
    #[arg(long, value_name = "FILE", conflicts_with = "level_budget")]
    secret_key: Option<PathBuf>,
    /// The multiplication key, which is the default without --for and --secret-key
    #[arg(long)]
    multiplication: bool,
    /// Keys for these left rotations, such as 1,2,-3
    #[arg(long, value_name = "K,...", value_delimiter = ',', allow_hyphen_values = true)]
    rotations: Vec<i64>,
    /// The conjugation key
    #[arg(long)]
    conjugation: bool,
    /// Keys for sums and inner products over up to N slots
    #[arg(long, value_name = "N")]
    sums: Option<usize>,
    /// OpenFHE's bootstrap keys; a new context gets the settings for them, by default the level budget 3,3
    #[arg(long, conflicts_with = "extended_bootstrap")]
    bootstrap: bool,
    /// Accept a new context, or an extended bootstrap, that falls short of 128-bit security
    #[arg(long)]
    allow_insecure: bool,
    /// The encoding of the files
    #[arg(long, value_enum, default_value = "binary")]
    format: FormatName,
    #[command(flatten)]
    parameters: ParameterOptions,
    #[command(flatten)]
    settings: BootstrapOptions,
    #[command(flatten)]
    extended: ExtendedOptions,
}

impl Arguments {
    /// Whether any flag says something about the context or the keys.
    fn has_own_wishes(&self) -> bool {
        let parameters =
            self.parameters.parameters(self.settings, self.bootstrap, self.extended_bootstrap());
        let files = self.context.is_some() || self.secret_key.is_some() || !self.inputs.is_empty();
        let keys = self.multiplication
            || self.conjugation
            || self.sums.is_some()
            || !self.rotations.is_empty();
        files || keys || parameters != Parameters::default().smallest_keys_if_it_bootstraps()
    }

    fn extended_bootstrap(&self) -> Option<ExtendedBootstrap> {
        self.extended
            .options()
            .map(|options| if self.allow_insecure { options.allow_insecure() } else { options })
    }
}

pub(in crate::cli) fn run(arguments: &Arguments) -> Outcome {
    if arguments.settings.parties.is_some() {
        return Err(Failure::usage(
            "keygen makes one party's keys: give --parties to eval or plan",
        ));
    }
    let wanted = arguments.program.as_ref().map(Source::from_argument).transpose()?;
    if let Some(client) = &wanted
        && model_keys::is_for_a_model(client)?
    {
        if arguments.has_own_wishes() {
            return Err(Failure::usage(
                "a model's client.json settles the context and the keys: give only --for, --out and --format",
            ));
        }
        return model_keys::run(client, &arguments.out, arguments.format.into());
    }
    let secret = arguments.secret_key.as_ref().map(read_secret).transpose()?;
    let existing = match &arguments.context {
        Some(path) => Some(Context::from_source(&Source::from_argument(path)?)?),
        None => secret.as_ref().map(|secret| secret.context().clone()),
    };
    let parameters = arguments.parameters.parameters(
        arguments.settings,
        arguments.bootstrap,
        arguments.extended_bootstrap(),
    );
    let parameters =
        if arguments.allow_insecure { parameters.allow_insecure() } else { parameters };
    let plan = plan(arguments, wanted.as_ref(), existing.as_ref(), &parameters)?;
    let context = match (&plan, existing) {
        (Some(plan), _) => plan.context().clone(),
        (None, Some(context)) => context,
        (None, None) => parameters.build()?,
    };
    let keys =
        with_requested(plan.as_ref().map(Plan::keys).unwrap_or_default(), arguments, &context);
    let extended =
        plan.as_ref().and_then(Plan::extended_bootstrap).or(arguments.extended_bootstrap());
    let keys = extended.into_iter().fold(keys, KeySet::extended_bootstrap);
    let folder = |keys: KeySet| {
        let folder = match &secret {
            Some(secret) => KeyFolder::for_secret(&arguments.out, secret, keys),
            None if arguments.context.is_some() => {
                KeyFolder::new(&arguments.out, &context, keys).without_context()
            }
            None => KeyFolder::new(&arguments.out, &context, keys),
        };
        folder.format(arguments.format.into())
    };

    print_parameters(&context)?;
    if let Some(plan) = &plan {
        row("results' range", describe_ranges(plan))?;
        advise_extended_bootstrap(plan);
    }
    row("size of files", format_args!("about {}", HumanBytes(folder(keys.clone()).bytes()?)))?;
    let written = folder(keys.watched(progress::watcher("making keys"))).write()?;
    for path in written {
        let bytes = path.metadata().map_or(0, |metadata| metadata.len());
        row("wrote", format_args!("{} ({})", path.display(), HumanBytes(bytes)))?;
    }
    Ok(())
}

fn read_secret(path: &PathBuf) -> crate::Result<SecretKey> {
    let source = Source::from_argument(path)?;
    SecretKey::from_source(FileInfo::from_source(&source)?.context()?, &source)
}

/// The plan of the program of `--for`, if there is one.
fn plan(
    arguments: &Arguments,
    program: Option<&Source>,
    existing: Option<&Context>,
    parameters: &Parameters,
) -> Outcome<Option<Plan>> {
    let Some(program) = program.map(Program::from_source).transpose()? else { return Ok(None) };
    let reading = TableOptions::new().slots(arguments.parameters.slots.unwrap_or(0));
    let (inputs, _) = read_inputs(&arguments.inputs, |source| match existing {
        Some(context) => Input::from_source(context, source),
        None => Table::from_source(source, &reading).map(Input::from),
    })?;
    let planner = existing.map_or_else(|| Planner::new(parameters.clone()), Planner::in_context);
    let planner =
        arguments.extended_bootstrap().into_iter().fold(planner, Planner::with_extended_bootstrap);
    Ok(Some(planner.program(&program, &inputs)?))
}

fn with_requested(mut keys: KeySet, arguments: &Arguments, context: &Context) -> KeySet {
    let usual = arguments.program.is_none() && arguments.secret_key.is_none();
    if usual || arguments.multiplication {
        keys = keys.multiplication();
    }
    if arguments.conjugation {
        keys = keys.conjugation();
    }
    let stored = context.spec().bootstrap.keys().copied();
    if arguments.bootstrap && stored.len() == 0 {
        // So that the lack of settings is refused.
        keys = keys.bootstrap(context.slots());
    } else if arguments.bootstrap || (usual && arguments.extended_bootstrap().is_none()) {
        keys = stored.fold(keys, KeySet::bootstrap);
    }
    arguments.sums.into_iter().fold(keys, KeySet::sums).rotations(arguments.rotations.clone())
}
