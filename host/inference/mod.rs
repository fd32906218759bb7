//! Encrypted inference of an ONNX model. `docs/inference.md` is the manual.
//!
//! The model's owner compiles it with a [`Compiler`]. The server keeps the [`Model`], and gives each
//! client the [`Client`], which holds no weights. Inputs and outputs travel as a [`Bundle`].
//!
//! ```
//! use ferrofhe::inference::{Compiler, example};
//! use ferrofhe::{Device, Evaluator, SecretKey};
//!
//! let (onnx, samples) = example();
//! // A tiny ring keeps this example quick. Without these two calls it is secure.
//! let model = Compiler::new().ring_dimension(1024).allow_insecure().compile(&onnx, &samples)?;
//!
//! let client = model.client();
//! let secret = SecretKey::generate(client.context())?;
//! let keys = secret.eval_keys(&client.keys())?;
//! let inputs = ferrofhe::inference::Array::new([1, 8, 8], &samples.values()[..64])?;
//! let request = client.encrypt(&secret.public_key()?, &inputs)?;
//!
//! let reply = model.infer(&Evaluator::new(client.context(), keys, Device::best())?, &request)?;
//!
//! let outputs = client.decrypt(&secret, &reply)?;
//! assert!((outputs.values()[0] - model.simulate(&inputs)?.values()[0]).abs() < 1e-4);
//! # Ok::<(), ferrofhe::Error>(())
//! ```

mod array;
mod bundle;
mod chart;
mod clear;
mod client;
mod client_file;
mod compile;
mod diagonals;
mod envelope;
mod example;
mod finish;
mod graph;
mod layout;
mod limits;
mod linear;
mod matrix;
mod model;
mod model_file;
mod onnx;
mod run;

pub use array::Array;
pub use bundle::Bundle;
pub use client::Client;
pub use compile::Compiler;
pub use example::example;
pub use model::{Layer, Model, Report};
#[cfg(feature = "internals")]
#[doc(hidden)]
pub use onnx::writer::{Attribute, OnnxWriter};

use crate::{Result, Source};

/// A name from a file, safe to print and short enough for a message. Exporters put what tells
/// names apart at their end.
fn label(name: &str) -> String {
    let name = crate::text::escape(name);
    let start = name.char_indices().rev().nth(59).map_or(0, |(start, _)| start);
    name[start..].into()
}

/// Whether a file is a compiled model or a bundle.
pub(crate) fn claims(source: &Source) -> Result<bool> {
    Ok(model_file::MODEL.claims(source)? || bundle::BUNDLE.claims(source)?)
}

/// What `info` prints of such a file: labels and values.
pub(crate) fn describe(source: &Source) -> Result<Vec<(&'static str, String)>> {
    if bundle::BUNDLE.claims(source)? {
        return bundle::BUNDLE.read(source, |file| {
            let (bundle, ciphertexts) = Bundle::read_parts(file)?;
            Ok(vec![
                (
                    "kind",
                    format!(
                        "a model's encrypted {}",
                        if bundle.is_output { "outputs" } else { "inputs" }
                    ),
                ),
                ("samples", bundle.samples.to_string()),
                ("ciphertexts", ciphertexts.len().to_string()),
            ])
        });
    }
    let model = Model::from_source(source)?;
    let mut rows = vec![
        ("kind", "a compiled model".into()),
        ("input", format!("{:?}", model.client.input_shape())),
        ("output", format!("{:?}", model.client.output_shape())),
        ("batch", model.client.batch.to_string()),
        ("layers", model.layers().len().to_string()),
        ("bootstraps", model.bootstraps().to_string()),
    ];
    rows.extend(model.client.context().describe());
    Ok(rows)
}

/// Takes the bytes as each kind of input in turn. They are also tried as the body of a model's
/// file, since a fuzzer cannot guess a checksum.
///
/// # Errors
/// Those of the readers.
#[cfg(feature = "internals")]
#[doc(hidden)]
pub fn read_for_fuzzing(bytes: &[u8]) -> Vec<Result<()>> {
    let as_body = |envelope: &envelope::Envelope| {
        let mut file = Vec::new();
        envelope.write(&mut file, &envelope::Writer(bytes.to_vec()))?;
        Source::from_bytes(&file)
    };
    let run = |model: Model| {
        drop(model.to_svg());
        let middle = (0..model.graph.nodes[0].len()).map(|i| model.client.input.middle.at(i));
        model.simulate(&Array::new(model.client.input_shape(), Vec::from_iter(middle))?).map(drop)
    };
    let source = || Source::from_bytes(bytes);
    vec![
        source().and_then(|source| onnx::read(&source, None, &[1, 4, 4])).map(drop),
        source().and_then(|source| Array::from_source(&source)).map(drop),
        source().and_then(|source| describe(&source)).map(drop),
        Client::from_bytes(bytes).map(drop),
        as_body(&model_file::MODEL).and_then(|source| Model::from_source(&source)).and_then(run),
        as_body(&bundle::BUNDLE).and_then(|source| describe(&source)).map(drop),
    ]
}
