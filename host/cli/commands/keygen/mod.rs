//! `ferrofhe keygen`.

mod parameters;

use std::path::{Path, PathBuf};

use clap::ArgGroup;
use indicatif::HumanBytes;

use super::info::{print_parameters, row};
use crate::cli::failure::{Failure, Outcome};
use crate::cli::inputs::Inputs;
use crate::cli::language::{Fault, Program};
use crate::cli::options::{BootstrapOptions, FormatName, NamedFile};
use crate::cli::progress;
use crate::cli::rehearsal::{Plan, explain_plan, plan};
use crate::client::KeyFile;
use crate::openfhe::{inspect, write_context};
use crate::output::Staged;
use crate::table::MAX_VECTOR;
use crate::{Context, Error, Format, KeySet, SecretKey};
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
    /// Make just the keys that this program needs and, with no depth given, the least depth
    #[arg(long = "for", value_name = "PROGRAM")]
    program: Option<PathBuf>,
    /// A CSV file of the program's plain numbers; its other inputs are fresh ciphertexts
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
    /// Bootstrap keys; a new context gets the settings for them, by default the level budget 3,3
    #[arg(long)]
    bootstrap: bool,
    /// The encoding of the files
    #[arg(long, value_enum, default_value = "binary")]
    format: FormatName,
    #[command(flatten)]
    parameters: ParameterOptions,
    #[command(flatten)]
    settings: BootstrapOptions,
}

pub(in crate::cli) fn run(arguments: &Arguments) -> Outcome {
    let existing = match (&arguments.context, &arguments.secret_key) {
        (Some(path), _) => Some(Context::load(path)?),
        (_, Some(path)) => Some(inspect(path)?.context),
        _ => None,
    };
    let (context, needed) = match (&arguments.program, existing) {
        (Some(path), existing) => for_program(arguments, path, existing)?,
        (None, Some(context)) => (context, KeySet::new()),
        (None, None) => {
            (arguments.parameters.build(arguments.settings, arguments.bootstrap)?, KeySet::new())
        }
    };
    let keys = with_requested(needed, arguments, &context);
    let written = write_files(arguments, &context, &keys)?;
    print_parameters(&context)?;
    for path in written {
        let bytes = path.metadata().map_err(|error| Failure::in_file(&path, error))?.len();
        row("wrote", format_args!("{} ({})", path.display(), HumanBytes(bytes)))?;
    }
    Ok(())
}

/// The context, and the keys that a program needs under it.
fn for_program(
    arguments: &Arguments,
    path: &Path,
    existing: Option<Context>,
) -> Outcome<(Context, KeySet)> {
    let mut program = Program::read(path)?;
    program.keep_only(&[]);
    let slots = existing.as_ref().map(Context::slots).or(arguments.parameters.slots);
    let inputs = Inputs::read(&arguments.inputs, slots.unwrap_or(0))?;
    // Any settings are in the context by now.
    let plan =
        |context: &Context| plan(&program, &[], context, &inputs, &BootstrapOptions::default());
    let context = match existing {
        Some(context) => context,
        None => least_context(arguments, program.bootstraps(), &plan)?,
    };
    let plan =
        plan(&context)?.map_err(|fault| explain_plan(&program, &fault, &arguments.inputs))?;
    Ok((context, plan.keys.into()))
}

/// The context of the given depth; with none given, the first that does not run out of levels.
fn least_context(
    arguments: &Arguments,
    program_bootstraps: bool,
    plan: &dyn Fn(&Context) -> Outcome<Result<Plan, Fault>>,
) -> Outcome<Context> {
    let bootstraps =
        program_bootstraps || arguments.bootstrap || arguments.settings.level_budget.is_some();
    let build = |parameters: &ParameterOptions| parameters.build(arguments.settings, bootstraps);
    let mut asked = arguments.parameters.clone();
    if asked.depth.is_some() || asked.levels_after_bootstrap.is_some() {
        return Ok(build(&asked)?);
    }
    // A shallow context may have too few primes for the digits asked for, and too small a ring.
    let (mut trial, mut levels) = (asked.clone(), 0);
    trial.digits = None;
    let slots_are_free = asked.slots.is_none() && asked.ring_dimension.is_none();
    loop {
        trial.set_levels(levels, bootstraps);
        let context = build(&trial)?;
        match plan(&context)?.map_err(|fault| fault.error) {
            Err(Error::OutOfLevels { needed, left, .. }) => {
                levels += needed.saturating_sub(left).max(1)
            }
            Err(Error::TooManyValues { .. } | Error::InvalidArgument { .. })
                if slots_are_free && context.slots() < MAX_VECTOR =>
            {
                trial.slots = Some(2 * context.slots());
            }
            _ => break,
        }
    }
    asked.set_levels(levels, bootstraps);
    let context = build(&asked)?;
    if trial.slots <= Some(context.slots()) {
        return Ok(context);
    }
    asked.slots = trial.slots;
    Ok(build(&asked)?)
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
    } else if usual || arguments.bootstrap {
        keys = stored.fold(keys, KeySet::bootstrap);
    }
    arguments.sums.into_iter().fold(keys, KeySet::sums).rotations(arguments.rotations.clone())
}

/// Writes all the files or none, and returns their paths.
fn write_files(arguments: &Arguments, context: &Context, keys: &KeySet) -> Outcome<Vec<PathBuf>> {
    let (folder, format) = (&arguments.out, Format::from(arguments.format));
    let extension = if format == Format::Json { "json" } else { "bin" };
    let free_path = |name: &str| {
        let path = folder.join(name).with_extension(extension);
        match path.symlink_metadata() {
            Ok(_) => Err(Failure::in_file(
                &path,
                "the file exists, and keygen overwrites none: take another --out",
            )),
            Err(_) => Ok(path),
        }
    };
    let mut key_files = Vec::new();
    for (kind, name) in
        [(KeyFile::Multiplication, "mult-key"), (KeyFile::Rotation, "rotation-keys")]
    {
        let count = keys.key_kinds_in(context, kind)?.len();
        if count > 0 {
            key_files.push((kind, free_path(name)?, count));
        }
    }
    let create_folder =
        || std::fs::create_dir_all(folder).map_err(|error| Failure::in_file(folder, error));

    let mut files = Vec::new();
    let secret = if let Some(path) = &arguments.secret_key {
        if key_files.is_empty() {
            return Err(Failure::new("no key was asked for: give --for, --rotations or the like"));
        }
        let secret = SecretKey::load(context, path)?;
        create_folder()?;
        secret
    } else {
        let (secret_path, public_path) = (free_path("secret-key")?, free_path("public-key")?);
        let context_path = arguments.context.is_none().then(|| free_path("context")).transpose()?;
        create_folder()?;
        if let Some(path) = context_path {
            let mut file = Staged::create(&path)?;
            write_context(&mut file, context, format)?;
            files.push(file);
        }
        let secret = SecretKey::generate(context)?;
        files.push(secret.stage(&secret_path, format)?);
        files.push(secret.public_key()?.stage(&public_path, format)?);
        secret
    };
    for (kind, path, count) in key_files {
        let bar = progress::bar("making keys", count);
        files.push(
            secret
                .stage_keys(keys, kind, &path, format, &|done, _| bar.set_position(done as u64))?,
        );
    }
    let paths = files.iter().map(|file| file.path().to_owned()).collect();
    Staged::commit_all(files)?;
    Ok(paths)
}
