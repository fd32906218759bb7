//! Runs each primitive and a bootstrap on the rig at the paper's parameters, and prints the counts as Markdown.
//!
//! Arguments choose what to run: `primitives`, `extended`, or a bootstrap's slot count. The status is 1 if a target is missed.
//! `model MODEL INPUTS` counts one inference of a compiled model instead.

mod model;
mod network;
mod survey;
mod workloads;

use std::process::ExitCode;

use model::{GPUS, RTX_4090};
use survey::Survey;
use workloads::{BOOTSTRAPS, HMULT, HMULT_UNBATCHED};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

const MIB: f64 = (1 << 20) as f64;

/// One operation's counts.
struct Row {
    name: String,
    /// What the FIDESlib paper measures for it on an RTX 4090, in milliseconds.
    paper: Option<f64>,
    survey: Survey,
}

fn main() -> ExitCode {
    match run() {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) => ExitCode::FAILURE,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::from(2)
        }
    }
}

fn run() -> Result<bool> {
    let chosen: Vec<String> = std::env::args().skip(1).collect();
    if let ["model", model, inputs] = Vec::from_iter(chosen.iter().map(String::as_str))[..] {
        return network::print(model, inputs).map(|()| true);
    }
    let known = BOOTSTRAPS.map(|bootstrap| bootstrap.slots.to_string());
    if let Some(other) = chosen
        .iter()
        .find(|&name| name != "primitives" && name != "extended" && !known.contains(name))
    {
        return Err(format!(
            "`{other}` is not `primitives`, `extended` or one of {}",
            known.join(", ")
        )
        .into());
    }
    let wanted = |name: &str| chosen.is_empty() || chosen.iter().any(|choice| choice == name);

    let mut rows = if wanted("primitives") { workloads::primitives()? } else { Vec::new() };
    for (bootstrap, _) in BOOTSTRAPS.iter().zip(&known).filter(|(_, name)| wanted(name)) {
        rows.push(bootstrap.survey()?);
    }
    if wanted("extended") {
        rows.push(workloads::extended_bootstrap()?);
    }
    print_counts(&rows);
    print_model(&rows);
    if let Some(row) = rows.iter().find(|row| row.name == HMULT) {
        print_kernels(row);
    }
    Ok(print_targets(&rows))
}

fn print_table(title: &str, head: &[&str], rows: impl IntoIterator<Item = Vec<String>>) {
    println!("### {title}\n\n| {} |\n|---|{}", head.join(" | "), "--:|".repeat(head.len() - 1));
    rows.into_iter().for_each(|cells| println!("| {} |", cells.join(" | ")));
    println!();
}

const COUNT_HEADS: [&str; 6] = [
    "Launches",
    "PTX instructions (M)",
    "Data (MiB)",
    "Twiddles (MiB)",
    "Sector use",
    "Bank conflicts",
];

fn count_cells(name: &str, counts: &survey::Counts) -> Vec<String> {
    vec![
        name.to_owned(),
        counts.launches.to_string(),
        format!("{:.0}", counts.instructions / 1e6),
        format!("{:.1}", counts.data_bytes / MIB),
        format!("{:.1}", counts.twiddle_bytes / MIB),
        format!("{:.1}%", 100.0 * counts.sector_use()),
        counts.bank_conflicts.to_string(),
    ]
}

fn print_counts(rows: &[Row]) {
    let head = [
        &["Operation"][..],
        &COUNT_HEADS,
        &["Driver calls in runs 1, 2, 3", "Largest batch (MiB)"],
    ]
    .concat();
    let cells = |Row { name, survey, .. }: &Row| {
        let sign = if survey.sampled { "≤ " } else { "" };
        let batch =
            survey.largest_batch.map_or(String::new(), |bytes| format!("{sign}{:.1}", bytes / MIB));
        let calls = survey.driver_calls.map(|calls| calls.to_string()).join(", ");
        [count_cells(name, &survey.total), vec![calls, batch]].concat()
    };
    print_table("Counts", &head, rows.iter().map(cells));
}

fn print_model(rows: &[Row]) {
    let heads = GPUS.map(|gpu| ["bound", "uncached"].map(|kind| format!("{} {kind}", gpu.name)));
    let mut head = vec!["Operation"];
    head.extend(heads.iter().flatten().map(String::as_str));
    head.push("FIDESlib, measured on an RTX 4090");
    let cells = |row: &Row| {
        let times = GPUS.iter().flat_map(|gpu| [gpu.bound(&row.survey), gpu.uncached(&row.survey)]);
        let times = times.map(|seconds| Some(1e3 * seconds)).chain([row.paper]);
        let cell = |time: f64| format!("{time:.*}", if time < 10.0 { 3 } else { 1 });
        [row.name.clone()]
            .into_iter()
            .chain(times.map(|time| time.map_or(String::new(), cell)))
            .collect()
    };
    print_table("Milliseconds: a model, not a timing", &head, rows.iter().map(cells));
}

fn print_kernels(row: &Row) {
    let head = [&["Kernel"][..], &COUNT_HEADS].concat();
    let cells =
        row.survey.kernels.iter().map(|(name, counts)| count_cells(&format!("`{name}`"), counts));
    print_table(&format!("{} by kernel", row.name), &head, cells);
}

/// Returns whether every target that `rows` bear on is met.
fn print_targets(rows: &[Row]) -> bool {
    let (mut lines, mut all_met) = (Vec::new(), true);
    let mut at_most = |what: &str, limit: f64, measure: &dyn Fn(&Row) -> Option<f64>| {
        if let Some(worst) = rows.iter().filter_map(measure).max_by(f64::total_cmp) {
            all_met &= worst <= limit;
            let verdict = if worst <= limit { "met" } else { "MISSED" };
            let figure = |value: f64| ((value * 10.0).round() / 10.0).to_string();
            lines.push(vec![what.to_owned(), figure(limit), figure(worst), verdict.to_owned()]);
        }
    };
    let hmult = |row: &Row| row.name.starts_with(HMULT).then_some(row.survey.total);
    let unbatched = |row: &Row| row.name == HMULT_UNBATCHED;
    at_most("HMult without batching: launches", 12.0, &|row| {
        unbatched(row).then_some(row.survey.total.launches)
    });
    at_most("HMult: data, MiB", 850.0, &|row| hmult(row).map(|counts| counts.data_bytes / MIB));
    at_most("HMult: twiddles, MiB", 150.0, &|row| {
        hmult(row).map(|counts| counts.twiddle_bytes / MIB)
    });
    at_most("Unused part of the sectors fetched, %", 10.0, &|row| {
        Some(100.0 * (1.0 - row.survey.total.sector_use()))
    });
    at_most("Bank conflicts", 0.0, &|row| Some(row.survey.total.bank_conflicts));
    at_most("Largest batch against the RTX 4090's L2, MiB", RTX_4090.l2_bytes / MIB, &|row| {
        row.survey.largest_batch.filter(|_| !unbatched(row)).map(|bytes| bytes / MIB)
    });
    at_most("Bootstrap after the first: driver calls", 1500.0, &|row| {
        row.name
            .starts_with("Bootstrap")
            .then_some(row.survey.driver_calls[1].max(row.survey.driver_calls[2]))
    });
    print_table("Targets", &["Count", "At most", "Worst row", ""], lines);
    all_met
}
