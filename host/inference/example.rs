//! A small network to try things on.

use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{RngCore, SeedableRng};

use super::Array;
use super::onnx::writer::OnnxWriter;

const SIDE: usize = 8;
const PICTURES: usize = 256;

/// How far a point is from a line through the origin, for each of the four directions.
fn off_line(direction: usize, row: i64, column: i64) -> i64 {
    [row, column, row - column, row + column][direction]
}

/// A small convolutional network as the content of an ONNX file, and 256 samples for it.
///
/// A sample is a noisy picture of 8 × 8 pixels from 0 to 255, with a bright line in it. The network
/// gives the probabilities that the line is horizontal, vertical, falling or rising. The pictures
/// take these directions in turn.
pub fn example() -> (Vec<u8>, Array) {
    let mut onnx = OnnxWriter::new(&[1, SIDE, SIDE]);
    // Each filter answers to one direction, and gives nothing for an even area.
    let tap = |i: i64| {
        if off_line(i as usize / 9, i / 3 % 3 - 1, i % 3 - 1) == 0 {
            2.0 / 255.0
        } else {
            -1.0 / 255.0
        }
    };
    let filters = onnx.floats(&[4, 1, 3, 3], &Vec::from_iter((0..36).map(tap)));
    let thresholds = onnx.floats(&[4], &[-1.0; 4]);
    let mut last = onnx.node("Conv", &["input", &filters, &thresholds], &[]);
    for operator in ["Relu", "GlobalAveragePool", "Flatten"] {
        last = onnx.node(operator, &[&last], &[]);
    }
    let votes =
        onnx.floats(&[4, 4], &Vec::from_iter((0..16).map(|i| if i % 5 == 0 { 9.0 } else { -3.0 })));
    let scores = onnx.node("MatMul", &[&last, &votes], &[]);
    let probabilities = onnx.node("Softmax", &[&scores], &[]);

    let (mut random, mut pixels) = (ChaCha8Rng::seed_from_u64(1), Vec::new());
    for picture in 0..PICTURES {
        let [row, column] = [(); 2].map(|()| 3 + i64::from(random.next_u32() % 2));
        for i in 0..(SIDE * SIDE) as i64 {
            let is_lit =
                off_line(picture % 4, i / SIDE as i64 - row, i % SIDE as i64 - column) == 0;
            pixels.push(f64::from(random.next_u32() % 76) + if is_lit { 180.0 } else { 0.0 });
        }
    }
    (
        onnx.finish(&probabilities),
        Array::new([PICTURES, 1, SIDE, SIDE], pixels).expect("the pixels fill the shape"),
    )
}
