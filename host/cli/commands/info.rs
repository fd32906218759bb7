//! `ferrofhe info`: what a file holds.

use std::collections::HashMap;
use std::fmt::Display;
use std::path::PathBuf;

use crate::ckks::keys::KeyKind;
use crate::cli::failure::{Outcome, say};
use crate::openfhe::{Content, Summary, inspect};
use crate::{Context, EvalKeys, SecretDistribution};

#[derive(clap::Args)]
pub(in crate::cli) struct Arguments {
    /// Any of OpenFHE's CKKS files, binary or JSON
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
}

pub(in crate::cli) fn run(arguments: &Arguments) -> Outcome {
    for (index, path) in arguments.files.iter().enumerate() {
        let Summary { format, releases, context, content } = inspect(path)?;
        if index > 0 {
            say("")?;
        }
        row("file", path.display())?;
        row("kind", content.kind())?;
        row("format", format_args!("{format}, in the layout of OpenFHE {releases}"))?;
        print_content(&content, &context)?;
        print_parameters(&context)?;
    }
    Ok(())
}

pub(super) fn row(label: &str, value: impl Display) -> Outcome {
    say(format_args!("{label:<16}{value}"))
}

fn print_content(content: &Content, context: &Context) -> Outcome {
    match content {
        Content::Context => Ok(()),
        Content::PublicKey { key_tag } => row("key tag", key_tag),
        Content::SecretKey { key_tag } => {
            row("warning", "this file decrypts everything: it should not be on a server")?;
            row("key tag", key_tag)
        }
        Content::Ciphertext { key_tag, slots, limbs, levels_left, degree, parts, scale } => {
            row("key tag", key_tag)?;
            row("values", slots)?;
            row("levels left", levels_left)?;
            row("limbs", format_args!("{limbs} of {}, in {parts} parts", context.limbs()))?;
            row("scale", format_args!("2^{:.2}, of degree {degree}", scale.log2()))
        }
        Content::Keys(keys) => print_keys(keys, context),
    }
}

fn print_keys(keys: &EvalKeys, context: &Context) -> Outcome {
    let ring = context.ring();
    let quarter = ring.n() as i64 / 4;
    let steps: HashMap<u32, i64> = (1 - quarter..=quarter).map(|k| (ring.rotation(k), k)).collect();
    for (key_tag, keys) in &keys.clients {
        row("key tag", key_tag)?;
        let (mut rotations, mut others) = (Vec::new(), Vec::new());
        for &key_kind in keys.keys() {
            match key_kind {
                KeyKind::Relinearization => others.push("multiplication".to_owned()),
                KeyKind::Galois(galois) => match steps.get(&galois) {
                    Some(&step) => rotations.push(step),
                    None if galois == ring.conjugation() => others.push("conjugation".into()),
                    None => others.push(format!("automorphism {galois}")),
                },
                KeyKind::ToEphemeral => others.push("to a bootstrap's temporary secret".into()),
                KeyKind::FromEphemeral => others.push("back from that secret".into()),
            }
        }
        if !rotations.is_empty() {
            rotations.sort_unstable();
            row("rotations", format_args!("{rotations:?}"))?;
        }
        if !others.is_empty() {
            row("keys", others.join(", "))?;
        }
    }
    Ok(())
}

pub(super) fn print_parameters(context: &Context) -> Outcome {
    let (spec, ring) = (context.spec(), context.ring());
    let data = if context.is_complex() { "COMPLEX" } else { "REAL" };
    row("ring dimension", format_args!("{} (2^{})", ring.n(), ring.log_n()))?;
    row("slots", format_args!("{}, {data}", context.slots()))?;
    row("depth", context.depth())?;
    row("scaling", format_args!("{}, {} bits", spec.scaling, spec.scale_bits))?;
    let (bits, q, p) = (context.modulus_bits(), context.limbs(), ring.special().len());
    row("modulus", format_args!("{bits} bits: {q} in Q and {p} in P, dnum {}", spec.dnum))?;
    row("secret", spec.secret)?;
    for settings in spec.bootstrap.values() {
        let (slots, budget, steps) = (settings.slots, settings.level_budget, settings.baby_steps);
        row("bootstrap", format_args!("{slots} slots, level budget {budget:?}, dim1 {steps:?}"))?;
    }
    row("security", security(context))
}

fn security(context: &Context) -> String {
    use SecretDistribution::{SparseEncapsulated, SparseTernary};
    let table = "the HomomorphicEncryption.org table";
    match (context.security_bits(), context.spec().secret) {
        (Some(bits), _) if context.ring().log_n() > 15 => {
            format!("{bits} bits, by OpenFHE's extension of {table}")
        }
        (Some(bits), _) => format!("{bits} bits, by {table}"),
        (None, SparseTernary | SparseEncapsulated) => {
            format!("none by {table}, which does not cover sparse secrets")
        }
        (None, _) => format!("none: under 128 bits by {table}, so insecure"),
    }
}
