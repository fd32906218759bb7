//! Calling the library without the GIL, and bringing back its errors, warnings and progress.

use std::cell::RefCell;
use std::ops::ControlFlow;
use std::sync::Once;
use std::time::{Duration, Instant};

use ferrofhe::{Error, Progress, Result, Watcher};
use pyo3::prelude::*;

/// How often long work takes the GIL back, to look for Ctrl-C and to show its progress.
const PATIENCE: Duration = Duration::from_millis(50);

/// What happens on one thread during one call.
struct Call {
    start: Instant,
    last_look: Instant,
    has_reported: bool,
    /// Each with whether it is a warning.
    messages: Vec<(bool, String)>,
    /// What a signal handler or a callback raised.
    raised: Option<PyErr>,
}

thread_local! {
    /// A stack, since a plan calls Python, which calls the library again.
    static CALLS: RefCell<Vec<Call>> = const { RefCell::new(Vec::new()) };
    /// The library's last error. A plan needs its type again once it has passed through Python.
    static LAST_ERROR: RefCell<Option<Error>> = const { RefCell::new(None) };
}

fn with_call<T>(access: impl FnOnce(&mut Call) -> T) -> Option<T> {
    CALLS.with_borrow_mut(|calls| calls.last_mut().map(access))
}

struct Logger;

impl log::Log for Logger {
    fn enabled(&self, metadata: &log::Metadata) -> bool {
        metadata.target().starts_with("ferrofhe")
    }

    /// A Python warning can be an exception, so it waits until the call is over.
    fn log(&self, record: &log::Record) {
        if self.enabled(record.metadata()) {
            with_call(|call| {
                call.messages.push((record.level() <= log::Level::Warn, record.args().to_string()))
            });
        }
    }

    fn flush(&self) {}
}

fn hooks(py: Python<'_>) -> PyResult<Bound<'_, PyModule>> {
    py.import("ferrofhe._hooks")
}

/// Runs library code while other Python threads go on.
pub fn detached<T: Send>(py: Python, work: impl FnOnce() -> Result<T> + Send) -> PyResult<T> {
    // Not on import: the command line has a logger of its own.
    static LOGGER: Once = Once::new();
    LOGGER.call_once(|| {
        if log::set_logger(&Logger).is_ok() {
            log::set_max_level(log::LevelFilter::Info);
        }
    });
    let now = Instant::now();
    let call = Call {
        start: now,
        last_look: now,
        has_reported: false,
        messages: Vec::new(),
        raised: None,
    };
    CALLS.with_borrow_mut(|calls| calls.push(call));
    let result = py.detach(work);
    let call = CALLS.with_borrow_mut(Vec::pop).expect("it was pushed above");
    if call.has_reported {
        hooks(py)?.call_method0("finish_progress")?;
    }
    for (is_warning, message) in call.messages {
        hooks(py)?.call_method1("report", (is_warning, message))?;
    }
    result.map_err(|error| match (error, call.raised) {
        (Error::Cancelled, Some(raised)) => raised,
        (error, _) => exception(py, error),
    })
}

/// Stops the work at Ctrl-C, and passes its progress on.
pub fn watcher() -> Watcher {
    Watcher::new(|Progress { task, done, total, .. }| {
        let is_due =
            |call: &mut Call| (call.last_look.elapsed() >= PATIENCE).then(|| call.start.elapsed());
        let Some(elapsed) = with_call(is_due).flatten() else { return ControlFlow::Continue(()) };
        let looked = Python::attach(|py| {
            py.check_signals()?;
            hooks(py)?
                .call_method1("show_progress", (task, done, total, elapsed.as_secs_f64()))
                .map(drop)
        });
        with_call(|call| (call.last_look, call.has_reported) = (Instant::now(), true));
        match looked.map_err(cancel_with) {
            Ok(()) => ControlFlow::Continue(()),
            Err(_) => ControlFlow::Break(()),
        }
    })
}

/// An error that ends the present call, which then raises `raised`.
fn cancel_with(raised: PyErr) -> Error {
    with_call(|call| call.raised = Some(raised));
    Error::Cancelled
}

/// Runs Python code from inside the library. A refusal of the library's own keeps its type.
pub fn attached<T>(work: impl FnOnce(Python) -> PyResult<T>) -> Result<T> {
    // An exception that is not ours, such as Ctrl-C, is not worth a second try.
    if with_call(|call| call.raised.is_some()) == Some(true) {
        return Err(Error::Cancelled);
    }
    LAST_ERROR.take();
    Python::attach(|py| {
        work(py).map_err(|raised| match LAST_ERROR.take() {
            Some(error) if raised.value(py).to_string() == error.to_string() => error,
            _ => cancel_with(raised),
        })
    })
}

fn exception(py: Python, error: Error) -> PyErr {
    let class = match error {
        Error::Io { .. } | Error::File { .. } => "FileError",
        Error::InvalidParameters { .. } | Error::Unsupported { .. } => "ParameterError",
        Error::Insecure { .. } => "InsecureError",
        Error::MissingMultiplicationKey
        | Error::MissingRotationKeys { .. }
        | Error::MissingConjugationKey { .. }
        | Error::MissingBootstrapKeys { .. }
        | Error::NoBootstrapSettings { .. } => "MissingKeyError",
        Error::ContextMismatch | Error::OwnerMismatch { .. } | Error::ScaleMismatch { .. } => {
            "MismatchError"
        }
        Error::OutOfLevels { .. } => "OutOfLevelsError",
        Error::Undecryptable { .. } => "DecryptionError",
        Error::NoDevice { .. } | Error::Device { .. } | Error::OutOfMemory { .. } => "DeviceError",
        _ => "ArgumentError",
    };
    let made = py
        .import("ferrofhe.errors")
        .and_then(|errors| errors.call_method1(class, (error.to_string(),)));
    LAST_ERROR.set(Some(error));
    made.map_or_else(|failure| failure, PyErr::from_value)
}
