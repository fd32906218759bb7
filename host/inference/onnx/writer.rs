//! Writing small ONNX models, for the example and for tests.

/// The value of a node's attribute.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs, dead_code, reason = "only tests use them all")]
pub enum Attribute<'a> {
    Int(i64),
    Ints(&'a [i64]),
    Float(f32),
    Text(&'a str),
}

/// A model under construction. Its input is named `input`, and has a symbolic batch.
#[derive(Clone, Debug)]
pub struct OnnxWriter {
    graph: Vec<u8>,
    names: usize,
}

fn varint(mut value: u64) -> Vec<u8> {
    let mut bytes = Vec::new();
    while value >= 0x80 {
        bytes.push(value as u8 | 0x80);
        value >>= 7;
    }
    bytes.push(value as u8);
    bytes
}

fn integer(field: u64, value: i64) -> Vec<u8> {
    [varint(field << 3), varint(value as u64)].concat()
}

fn nested(field: u64, content: impl AsRef<[u8]>) -> Vec<u8> {
    [&varint(field << 3 | 2), &varint(content.as_ref().len() as u64), content.as_ref()].concat()
}

/// A `ValueInfoProto` for a tensor of floats.
fn value_info(name: &str, shape: &[u8]) -> Vec<u8> {
    [nested(1, name), nested(2, nested(1, [&integer(1, 1), shape].concat()))].concat()
}

impl OnnxWriter {
    /// For samples of this shape.
    pub fn new(shape: &[usize]) -> Self {
        let sides = shape.iter().map(|&side| integer(1, side as i64));
        let dims = Vec::from_iter(
            [nested(2, "batch")].into_iter().chain(sides).flat_map(|dim| nested(1, dim)),
        );
        Self {
            graph: [nested(2, "model"), nested(11, value_info("input", &nested(2, dims)))].concat(),
            names: 0,
        }
    }

    fn name(&mut self, kind: &str) -> String {
        self.names += 1;
        format!("{}{}", kind.to_lowercase(), self.names)
    }

    fn tensor(&mut self, shape: &[usize], data_type: i64, raw: Vec<u8>) -> String {
        let name = self.name("weight");
        let dims = shape.iter().flat_map(|&side| integer(1, side as i64)).collect();
        self.graph.extend(nested(
            5,
            [dims, integer(2, data_type), nested(8, &name), nested(9, raw)].concat(),
        ));
        name
    }

    /// Adds a constant tensor of floats, and returns its name.
    pub fn floats(&mut self, shape: &[usize], values: &[f64]) -> String {
        self.tensor(
            shape,
            1,
            values.iter().flat_map(|&value| (value as f32).to_le_bytes()).collect(),
        )
    }

    /// The same for a list of integers.
    #[cfg(feature = "internals")]
    pub fn ints(&mut self, values: &[i64]) -> String {
        self.tensor(
            &[values.len()],
            7,
            values.iter().flat_map(|value| value.to_le_bytes()).collect(),
        )
    }

    /// Adds a node, and returns its name, which is also that of its output.
    pub fn node(
        &mut self,
        operator: &str,
        inputs: &[&str],
        attributes: &[(&str, Attribute)],
    ) -> String {
        let name = self.name(operator);
        let mut node = Vec::from_iter(inputs.iter().flat_map(|input| nested(1, input)));
        node.extend([nested(2, &name), nested(3, &name), nested(4, operator)].concat());
        for (key, value) in attributes {
            let (kind, value) = match *value {
                Attribute::Float(value) => (1, [&[2 << 3 | 5], &value.to_le_bytes()[..]].concat()),
                Attribute::Int(value) => (2, integer(3, value)),
                Attribute::Text(text) => (3, nested(4, text)),
                Attribute::Ints(values) => {
                    (7, values.iter().flat_map(|&value| integer(8, value)).collect())
                }
            };
            node.extend(nested(5, [nested(1, key), value, integer(20, kind)].concat()));
        }
        self.graph.extend(nested(1, node));
        name
    }

    /// The file's content, in opset 20.
    pub fn finish(&self, output: &str) -> Vec<u8> {
        let graph = [&self.graph[..], &nested(12, value_info(output, &[]))].concat();
        [integer(1, 9), nested(7, graph), nested(8, integer(2, 20))].concat()
    }
}
