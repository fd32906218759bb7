//! Progress on a terminal. When standard error is anything else, nothing is drawn.

use std::ops::ControlFlow;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::Watcher;

/// A spinner with a message, which clears itself when it is dropped.
pub(super) fn spinner(message: impl Into<String>) -> ProgressBar {
    let style = ProgressStyle::with_template("{spinner} {elapsed:>3}  {wide_msg}");
    let spinner = ProgressBar::new_spinner()
        .with_style(style.expect("the template is valid"))
        .with_message(message.into())
        .with_finish(ProgressFinish::AndClear);
    if !spinner.is_hidden() {
        spinner.enable_steady_tick(Duration::from_millis(200));
    }
    spinner
}

/// The same with a bar of `length` steps.
pub(super) fn bar(message: impl Into<String>, length: usize) -> ProgressBar {
    let style =
        ProgressStyle::with_template("{spinner} {elapsed:>3}  {msg} {wide_bar} {pos}/{len}");
    let bar = spinner(message).with_style(style.expect("the template is valid"));
    bar.set_length(length as u64);
    bar
}

/// Shows one task on a bar, which clears itself when the watcher and its clones are dropped. The
/// tasks inside that one are named beside it.
pub(super) fn watcher(task: &'static str) -> Watcher {
    let bar = bar(task, 0);
    Watcher::new(move |progress| {
        if progress.task == task {
            bar.set_length(progress.total as u64);
            bar.set_position(progress.done as u64);
        }
        bar.set_message(progress.task);
        ControlFlow::Continue(())
    })
}
