//! The top level of a PTX module: its variables and kernel headers.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::Ordering;

use super::text::{Declaration, first_word, integer, list, strip_comments, until};
use super::{Program, Space, lower};
use crate::fault::{Result, bail, ensure, violation};

const CONSTANT_BANK_BYTES: usize = 64 << 10;

#[derive(Default)]
pub(crate) struct Module {
    text: String,
    /// The PTX ISA version, as (major, minor).
    version: (u32, u32),
    /// The architecture, such as 70 for `sm_70`.
    pub target: u32,
    pub entries: Vec<Entry>,
    /// The initial contents of the constant bank.
    pub constants: Vec<u8>,
    /// The initial contents of the `.global` variables.
    pub globals: Vec<u8>,
    /// Where each variable lies in `constants` or `globals`.
    pub variables: HashMap<String, (Space, Range<usize>)>,
    /// The declarations of `.shared` variables, which each kernel lays out for itself.
    pub(super) shared: Vec<String>,
}

pub(crate) struct Entry {
    pub name: String,
    pub parameters: Vec<(String, Range<usize>)>,
    /// From `.maxntid`.
    pub max_threads: Option<u32>,
    /// From `.reqntid`.
    pub required_block: Option<[u32; 3]>,
    body: Range<usize>,
    program: OnceLock<Program>,
}

impl Entry {
    pub(crate) fn parameter_bytes(&self) -> usize {
        self.parameters.last().map_or(0, |(_, place)| place.end)
    }

    /// If the kernel has run, a line for each conditional branch: the kernel, the bits of
    /// [`Program::directions`], and the instruction.
    pub(crate) fn branches(&self) -> impl Iterator<Item = String> {
        self.program.get().into_iter().flat_map(move |program| {
            let branches = (0..program.ops.len()).filter(|&at| program.ops[at].is_conditional());
            branches.map(move |at| {
                let directions = program.directions[at].load(Ordering::Relaxed);
                format!("{}\t{directions}\t{}\n", self.name, program.describe(at))
            })
        })
    }
}

impl Module {
    pub(crate) fn parse(source: &str) -> Result<Self> {
        let text = strip_comments(source);
        let mut module = Self::default();
        let mut rest = text.trim_start();
        ensure!(
            rest.starts_with(".version"),
            "the image is not PTX: it must start with `.version`"
        );
        while !rest.is_empty() {
            rest = module.item(rest, text.len() - rest.len())?.trim_start();
        }
        let bytes = module.constants.len();
        ensure!(
            bytes <= CONSTANT_BANK_BYTES,
            "launch limit: {bytes} bytes of constants, over {CONSTANT_BANK_BYTES}"
        );
        Ok(Self { text, ..module })
    }

    /// The lowered form of a kernel. A process pays only for the kernels that it launches.
    pub(crate) fn program(&self, entry: usize) -> Result<&Program> {
        let entry = &self.entries[entry];
        if let Some(program) = entry.program.get() {
            return Ok(program);
        }
        let program = lower::kernel(self, entry, &self.text[entry.body.clone()])
            .map_err(|fault| fault.within(format_args!("kernel `{}`", entry.name)))?;
        Ok(entry.program.get_or_init(|| program))
    }

    /// Reads the item at the start of `text`, which is at `position` in the module, and returns what follows it.
    fn item<'a>(&mut self, text: &'a str, position: usize) -> Result<&'a str> {
        let (line, after_line) = until(text, '\n');
        let (directive, value) = first_word(line.trim_end());
        let number =
            |digits: &str| digits.parse().map_err(|_| violation!("unsupported PTX `{line}`"));
        match directive {
            ".version" => {
                self.version = (number(until(value, '.').0)?, number(until(value, '.').1)?)
            }
            ".target" => self.target = number(until(value, ',').0.trim_start_matches("sm_"))?,
            ".address_size" => ensure!(value == "64", "unsupported PTX `{line}`"),
            ".file" => {}
            _ => return self.definition(text, position),
        }
        Ok(after_line)
    }

    fn definition<'a>(&mut self, text: &'a str, position: usize) -> Result<&'a str> {
        let Some(stop) = text.find([';', '=', '{']) else {
            bail!("the PTX ends inside a definition")
        };
        let head = &text[..stop];
        if text[stop..].starts_with('{') {
            let mut depth = 0;
            let closes = |byte: u8| {
                depth += i32::from(byte == b'{') - i32::from(byte == b'}');
                depth == 0
            };
            let Some(length) = text[stop..].bytes().position(closes) else {
                bail!("the PTX ends inside `{head}`")
            };
            // A `.func` is skipped: any call to one is refused when its caller is lowered.
            if let Some((_, header)) = head.split_once(".entry") {
                self.entry(header, position + stop + 1..position + stop + length)?;
            }
            return Ok(&text[stop + length + 1..]);
        }
        let (statement, rest) = until(text, ';');
        if !head.contains(".func") {
            self.variable(statement)?;
        }
        Ok(rest)
    }

    fn variable(&mut self, statement: &str) -> Result {
        let variable = Declaration::parse(statement)?;
        let (space, image) = match variable.space {
            "shared" => {
                self.shared.push(statement.to_owned());
                return Ok(());
            }
            "const" if !variable.external => (Space::Const, &mut self.constants),
            "global" if !variable.external => (Space::Global, &mut self.globals),
            _ => bail!("unresolved PTX variable `{}`", variable.name),
        };
        let start = variable.place(&mut image.len());
        image.resize(start, 0);
        image.extend(&variable.initial);
        image.resize(start + variable.size, 0);
        self.variables.insert(variable.name.to_owned(), (space, start..image.len()));
        Ok(())
    }

    fn entry(&mut self, header: &str, body: Range<usize>) -> Result {
        let (name, rest) = until(header, '(');
        let (declarations, directives) = until(rest, ')');
        let name = name.trim().to_owned();
        let (mut parameters, mut bytes) = (Vec::new(), 0);
        for declaration in list(declarations) {
            let parameter = Declaration::parse(declaration)?;
            parameters.push((parameter.name.to_owned(), parameter.place(&mut bytes)..bytes));
        }
        let limit = if self.version >= (8, 1) { 32_764 } else { 4096 };
        ensure!(
            bytes <= limit,
            "launch limit: kernel `{name}` has {bytes} bytes of parameters, over {limit}"
        );

        let (mut max_threads, mut required_block) = (None, None);
        for directive in directives.split('.').skip(1) {
            let (word, values) = first_word(directive);
            let values: Vec<_> = list(values).into_iter().filter_map(integer).collect();
            let shape = [0, 1, 2].map(|axis| values.get(axis).map_or(1, |&extent| extent as u32));
            match word {
                "maxntid" => max_threads = Some(shape.iter().product()),
                "reqntid" => required_block = Some(shape),
                "minnctapersm" | "maxnreg" => {}
                _ => bail!("unsupported directive `.{word}` on kernel `{name}`"),
            }
        }
        self.entries.push(Entry {
            name,
            parameters,
            max_threads,
            required_block,
            body,
            program: OnceLock::new(),
        });
        Ok(())
    }
}
