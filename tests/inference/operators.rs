//! What each ONNX operator means, against formulas written out here.

use ferrofhe::inference::Attribute::{Float, Int, Ints, Text};
use ferrofhe::inference::{Array, Model};

use crate::network::{Network, assert_near, assert_refused, toy};

/// Checks the simulation of some unseen rows, and returns the model.
#[track_caller]
fn check(
    net: &mut Network,
    shape: &[usize],
    tolerance: f64,
    formula: impl Fn(&[f64]) -> Vec<f64>,
) -> Model {
    let (model, inputs) = (net.compile(&toy(256)).unwrap(), net.rows(3));
    let outputs = model.simulate(&inputs).unwrap();
    assert_eq!(outputs.shape(), [&[3], shape].concat());
    let rows = inputs.values().chunks(inputs.values().len() / 3);
    assert_near(outputs.values(), &Vec::from_iter(rows.flat_map(formula)), tolerance);
    model
}

fn kinds(model: &Model) -> Vec<String> {
    model.layers().into_iter().map(|layer| layer.kind).collect()
}

#[test]
fn a_convolution_follows_its_strides_pads_dilations_and_groups() {
    let mut net = Network::new(&[4, 5, 6]);
    let w = net.numbers(6 * 2 * 2 * 3, 1.0);
    let weights = net.onnx.floats(&[6, 2, 2, 3], &w);
    let attributes = [
        ("group", Int(2)),
        ("strides", Ints(&[2, 1])),
        ("dilations", Ints(&[1, 2])),
        ("pads", Ints(&[1, 0, 0, 2])),
    ];
    check(net.node("Conv", &[&weights], &attributes), &[6, 3, 4], 1e-9, |x| {
        let element = |at: usize| {
            let (out, y, column) = (at / 12, at / 4 % 3, at % 4);
            let term = |tap: usize| {
                let (channel, row, column) = (
                    out / 3 * 2 + tap / 6,
                    (2 * y + tap / 3 % 2).checked_sub(1)?,
                    column + tap % 3 * 2,
                );
                (column < 6).then(|| w[out * 12 + tap] * x[channel * 30 + row * 6 + column])
            };
            (0..12).filter_map(term).sum()
        };
        (0..72).map(element).collect()
    });
}

#[test]
fn pools_handle_padding_and_a_last_partial_window() {
    let window = [
        ("kernel_shape", Ints(&[3])),
        ("strides", Ints(&[2])),
        ("pads", Ints(&[1, 0])),
        ("ceil_mode", Int(1)),
    ];
    check(Network::new(&[1, 5]).node("AveragePool", &[], &window), &[1, 3], 1e-9, |x| {
        vec![(x[0] + x[1]) / 2.0, (x[1] + x[2] + x[3]) / 3.0, (x[3] + x[4]) / 2.0]
    });
    let counting = [&window[..], &[("count_include_pad", Int(1))]].concat();
    check(Network::new(&[1, 5]).node("AveragePool", &[], &counting), &[1, 3], 1e-9, |x| {
        vec![(x[0] + x[1]) / 3.0, (x[1] + x[2] + x[3]) / 3.0, (x[3] + x[4]) / 2.0]
    });
    check(Network::new(&[1, 5]).node("MaxPool", &[], &window), &[1, 3], 0.04, |x| {
        vec![x[0].max(x[1]), x[1].max(x[2]).max(x[3]), x[3].max(x[4])]
    });
}

#[test]
fn moves_and_shape_arithmetic_fold_into_one_layer() {
    let mut net = Network::new(&[2, 3]);
    let [pads, minus_one, far, axis, back, zero, one] =
        [&[0, 1, 0, 0, 0, -1][..], &[-1], &[-99], &[2], &[-2], &[0], &[1]]
            .map(|list| net.onnx.ints(list));
    let fill = net.onnx.floats(&[], &[7.0]);
    net.node("Pad", &[&pads, &fill], &[]).node("Transpose", &[], &[("perm", Ints(&[0, 2, 1]))]);
    let moved = net.node("Slice", &[&minus_one, &far, &axis, &back], &[]).last.clone();
    let shape = net
        .op("Shape")
        .node("Slice", &[&zero, &one], &[])
        .node("Concat", &[&minus_one], &[("axis", Int(0))])
        .last
        .clone();
    net.last = moved;
    let flat = net.onnx.node("Flatten", &["input"], &[]);
    net.node("Reshape", &[&shape], &[]).node("Concat", &[&flat], &[("axis", Int(-1))]);
    let model = check(&mut net, &[10], 1e-9, |x| [&[x[3], 7.0, x[4], 7.0], x].concat());
    assert_eq!(kinds(&model), ["linear"]);
}

#[test]
fn normalization_and_means_go_by_channel() {
    let mut net = Network::new(&[2, 2]);
    let [scale, shift, mean, variance] = [[2.0, 3.0], [10.0, 20.0], [0.5, -0.5], [3.75, 0.0]]
        .map(|list| net.onnx.floats(&[2], &list));
    let axes = net.onnx.ints(&[-1]);
    net.node(
        "BatchNormalization",
        &[&scale, &shift, &mean, &variance],
        &[("epsilon", Float(0.25))],
    );
    check(net.node("ReduceMean", &[&axes], &[("keepdims", Int(0))]), &[2], 1e-9, |x| {
        vec![(x[0] + x[1]) / 2.0 + 9.5, 3.0 * (x[2] + x[3]) + 23.0]
    });
}

#[test]
fn two_tensors_can_be_multiplied_as_matrices() {
    check(Network::new(&[2, 2]).node("MatMul", &["input"], &[]), &[2, 2], 1e-9, |x| {
        (0..4).map(|i| x[i / 2 * 2] * x[i % 2] + x[i / 2 * 2 + 1] * x[2 + i % 2]).collect()
    });
}

#[test]
fn activations_follow_their_functions() {
    type Real = fn(f64) -> f64;
    let functions: [(&str, f64, Real); 6] = [
        ("Relu", 0.05, |x| x.max(0.0)),
        ("LeakyRelu", 0.05, |x| x.max(0.01 * x)),
        ("HardSwish", 0.05, |x| x * (x + 3.0).clamp(0.0, 6.0) / 6.0),
        ("Tanh", 2e-3, f64::tanh),
        ("Sigmoid", 2e-3, |x| 1.0 / (1.0 + (-x).exp())),
        ("Gelu", 2e-3, |x| x / 2.0 * (1.0 + (0.797_884_6 * (x + 0.044_715 * x.powi(3))).tanh())),
    ];
    for (operator, tolerance, f) in functions {
        let mut net = Network::new(&[20]);
        net.with("Mul", 4.0).op(operator).op("Neg");
        check(&mut net, &[20], tolerance, |x| x.iter().map(|x| -f(4.0 * x)).collect());
    }
}

#[test]
fn an_activation_of_many_nodes_takes_one_polynomial_and_a_square_one_level() {
    let mut silu = Network::new(&[5]);
    silu.op("Sigmoid").node("Mul", &["input"], &[]);
    let model =
        check(&mut silu, &[5], 1e-3, |x| x.iter().map(|x| x / (1.0 + (-x).exp())).collect());
    assert_eq!(model.layers().len(), 3);
    let mut parabola = Network::new(&[5]);
    parabola.with("Pow", 2.0).with("Div", 8.0).node("Sub", &["input"], &[]).with("Add", 3.0);
    let model =
        check(&mut parabola, &[5], 1e-9, |x| x.iter().map(|x| x * x / 8.0 - x + 3.0).collect());
    assert_eq!(kinds(&model), ["linear", "product", "linear"]);
}

#[test]
fn the_client_does_a_final_softmax_or_argmax() {
    let model = check(Network::new(&[3]).op("Softmax"), &[3], 1e-9, |x| {
        x.iter().map(|own| own.exp() / x.iter().map(|x| x.exp()).sum::<f64>()).collect()
    });
    assert_eq!(kinds(&model), ["linear"]);
    let mut net = Network::new(&[2, 2]);
    net.op("Softmax").node("ArgMax", &[], &[("axis", Int(1)), ("keepdims", Int(0))]);
    check(&mut net, &[2], 0.0, |x| {
        vec![f64::from(x[2] - x[3] > x[0] - x[1]), f64::from(x[2] - x[3] < x[0] - x[1])]
    });
}

#[test]
fn what_cannot_be_computed_is_refused_by_operator_and_node() {
    let refused = |net: &mut Network, part| assert_refused(net.compile(&toy(256)), part);
    refused(
        Network::new(&[3]).op("Relu").op("NonZero"),
        "the operator NonZero of the node nonzero2",
    );
    refused(Network::new(&[3]).op("Softmax").op("Relu"), "only at the end");
    refused(Network::new(&[3]).op("Sqrt"), "only on constants");
    refused(Network::new(&[3]).node("Div", &["input"], &[]), "division by a constant");
    refused(Network::new(&[3]).with("Pow", 0.5), "whole exponent");
    refused(Network::new(&[3]).with("Div", 0.0), "not finite");
    refused(Network::new(&[3]).dense(4, 2), "cannot be multiplied");
    refused(
        Network::new(&[3]).node("Pad", &[], &[("pads", Ints(&[0; 4])), ("mode", Text("odd"))]),
        "the mode odd",
    );
    refused(
        Network::new(&[3]).node("Pad", &[], &[("pads", Ints(&[0, 0, 0, i64::MAX]))]),
        "past the limit",
    );
    refused(
        Network::new(&[3]).node("Pad", &[], &[("pads", Ints(&[0, 0, 0, 1 << 21]))]),
        "past the limit",
    );

    let onnx = Network::new(&[3]).op("Relu").bytes();
    assert_refused(toy(256).compile(&onnx, &Network::new(&[4]).rows(20)), "[20, 4]");
    assert_refused(toy(256).compile(&onnx, &Network::new(&[3]).rows(7)), "at least 8");
    assert_refused(Array::new([1, 2], [0.0, f64::NAN]), "not finite");
}
