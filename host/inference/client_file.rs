//! `client.json`.

use std::io::Write;
use std::path::Path;

use serde_json::{Value, json};

use super::client::{Client, Port, parameters};
use super::finish::{Finish, FinishKind};
use super::graph::{Pattern, volume};
use super::layout::Layout;
use super::limits::{MAX_CLIENT_BYTES, MAX_RANK, MAX_TENSOR};
use crate::circuits::bootstrap::extended::fits_securely;
use crate::output::Staged;
use crate::source::NO_NAME;
use crate::{Error, ExtendedBootstrap, FileProblem, Result, Source};

const FORMAT: &str = "ferrofhe model client";
const VERSION: u64 = 1;
/// Far more than the compiler asks for. It bounds what a file can make a client write.
const MAX_ROTATIONS: usize = 1 << 10;

impl Client {
    /// Reads a `client.json`.
    ///
    /// # Errors
    /// If the file cannot be read, is damaged, or is past a limit.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Self::from_source(&Source::open(path)?)
    }

    /// As [`load`](Self::load), from a file's content.
    ///
    /// # Errors
    /// As [`load`](Self::load).
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        Self::from_source(&Source::from_bytes(bytes)?)
    }

    /// As [`load`](Self::load), from an opened input. Parameters under 128 bits are warned of.
    ///
    /// # Errors
    /// As [`load`](Self::load).
    pub fn from_source(source: &Source) -> Result<Self> {
        if source.len() > MAX_CLIENT_BYTES as u64 {
            return Err(
                source.refuse(FileProblem::PastLimit { what: "bytes", limit: MAX_CLIENT_BYTES })
            );
        }
        let client = Self::parse(&source.bytes_at(0, MAX_CLIENT_BYTES)?)
            .map_err(|problem| source.invalid(problem))?;
        if client.is_insecure {
            crate::warning::warn_once(source.describe(
                "the model was compiled with parameters under 128 bits of security: encrypt no real data for it",
            ));
        }
        Ok(client)
    }

    /// Writes a `client.json`.
    ///
    /// # Errors
    /// If the file cannot be written, or holds a secret key.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        Staged::save(path.as_ref(), |file| self.write_to(file))
    }

    /// The content of that file.
    pub fn to_json(&self) -> String {
        let mut content = self.content();
        content["checksum"] = self.fingerprint.into();
        // One line for each field keeps the file readable in spite of its long lists.
        let fields = content
            .as_object()
            .into_iter()
            .flatten()
            .map(|(name, value)| format!("  {name:?}: {value}"));
        format!("{{\n{}\n}}\n", Vec::from_iter(fields).join(",\n"))
    }

    pub(super) fn write_to(&self, mut writer: impl Write) -> Result<()> {
        writer
            .write_all(self.to_json().as_bytes())
            .map_err(|error| Error::io(NO_NAME.as_ref(), error))
    }

    /// Sets the fingerprint, which is over the values and not over their spelling in JSON.
    pub(super) fn sealed(self) -> Self {
        fn feed(value: &Value, hasher: &mut crc32fast::Hasher) {
            match value {
                Value::Object(fields) => {
                    let sorted = std::collections::BTreeMap::from_iter(fields);
                    sorted.into_values().for_each(|field| feed(field, hasher));
                }
                Value::Array(items) => items.iter().for_each(|item| feed(item, hasher)),
                Value::Number(number) => {
                    hasher.update(&(number.as_f64().unwrap_or(0.0) + 0.0).to_le_bytes())
                }
                other => hasher.update(other.to_string().as_bytes()),
            }
        }
        let mut hasher = crc32fast::Hasher::new();
        feed(&self.content(), &mut hasher);
        Self { fingerprint: hasher.finalize(), ..self }
    }

    fn content(&self) -> Value {
        let pattern = |pattern: &Pattern| json!({"run": pattern.run, "values": *pattern.values});
        let port = |port: &Port| json!({"shape": port.shape, "middle": pattern(&port.middle), "radius": pattern(&port.radius), "positions": *port.layout.positions});
        let finish = |f: &Finish| json!({"operator": format!("{:?}", f.kind), "len": f.len, "stride": f.stride});
        json!({
            "format": FORMAT,
            "version": VERSION,
            "ring_dimension": self.context.ring_dimension(),
            "depth": self.context.depth(),
            "digits": self.context.spec().dnum,
            "batch": self.batch,
            "rotations": self.rotations,
            "multiplication": self.multiplies,
            "bootstrap_slots": self.bootstrap_slots.unwrap_or(0),
            "input": port(&self.input),
            "output": port(&self.output),
            "finish": Vec::from_iter(self.finish.iter().map(finish)),
        })
    }

    pub(super) fn parse(bytes: &[u8]) -> Result<Self, String> {
        let not_ours = "this is not the client.json of `ferrofhe compile`";
        let file: Value =
            serde_json::from_slice(bytes).map_err(|error| format!("{not_ours}: {error}"))?;
        if file["format"] != FORMAT {
            return Err(not_ours.into());
        }
        if file["version"] != VERSION {
            return Err("this version of client.json is not supported: read it with the release of ferrofhe that wrote it".into());
        }
        let client = Self::from_fields(&file).map(Self::sealed);
        let client = client.filter(|client| file["checksum"] == client.fingerprint);
        client.ok_or_else(|| {
            "the file is damaged or was edited: take it as `ferrofhe compile` wrote it".into()
        })
    }

    fn from_fields(file: &Value) -> Option<Self> {
        let parameters = parameters(count(&file["depth"])?, count(&file["digits"])?);
        let context = parameters
            .ring_dimension(count(&file["ring_dimension"])?)
            .allow_insecure()
            .build()
            .ok()?;
        let fits_the_slots = |count: &usize| count.is_power_of_two() && *count <= context.slots();
        let batch = count(&file["batch"]).filter(fits_the_slots)?;
        let bootstrap_slots = match count(&file["bootstrap_slots"])? {
            0 => None,
            slots => Some(Some(slots).filter(fits_the_slots)?),
        };
        let [input, output] =
            ["input", "output"].map(|name| port(&file[name], context.slots() / batch));
        let (input, output) = (input?, output?);
        let finish = list(&file["finish"], MAX_RANK, |step| {
            let kind = FinishKind::named(step["operator"].as_str()?)?;
            Some(Finish { kind, len: count(&step["len"])?, stride: count(&step["stride"])? })
        })?;
        let finished_len = finish
            .iter()
            .try_fold(output.layout.positions.len(), |len, step| step.output_len(len))?;
        let rotations = list(&file["rotations"], MAX_ROTATIONS, |steps| {
            steps.as_i64().filter(|k| k.unsigned_abs() < 1 << 17)
        })?;
        let (multiplies, is_insecure) =
            (file["multiplication"].as_bool()?, is_insecure(&context, bootstrap_slots).ok()?);
        (volume(&input.shape) == input.layout.positions.len()
            && volume(&output.shape) == finished_len)
            .then_some(Self {
                context,
                batch,
                rotations,
                multiplies,
                bootstrap_slots,
                is_insecure,
                input,
                output,
                finish,
                fingerprint: 0,
            })
    }
}

/// The client works this out itself, and does not take the file's word for it.
pub(super) fn is_insecure(
    context: &crate::Context,
    bootstrap_slots: Option<usize>,
) -> Result<bool> {
    Ok(!match bootstrap_slots {
        Some(slots) => fits_securely(context, &ExtendedBootstrap::new().slots(slots))?,
        None => context.security_bits().is_some(),
    })
}

fn count(value: &Value) -> Option<usize> {
    value.as_u64().filter(|&count| count <= u32::MAX.into()).map(|count| count as usize)
}

fn list<T>(value: &Value, most: usize, item: impl Fn(&Value) -> Option<T>) -> Option<Vec<T>> {
    value.as_array().filter(|items| items.len() <= most)?.iter().map(item).collect()
}

fn port(value: &Value, width: usize) -> Option<Port> {
    let pattern = |value: &Value| {
        let values = list(&value["values"], MAX_TENSOR, Value::as_f64)
            .filter(|values| !values.is_empty())?;
        Some(Pattern { values: values.into(), run: count(&value["run"]).filter(|&run| run > 0)? })
    };
    Some(Port {
        shape: list(&value["shape"], MAX_RANK, count)?,
        layout: Layout::new(list(&value["positions"], MAX_TENSOR, count)?, width)?,
        middle: pattern(&value["middle"])?,
        radius: pattern(&value["radius"])
            .filter(|radius| radius.values.iter().all(|&r| r > 0.0))?,
    })
}
