//! Temporary files and new folders, which a signal must not leave behind.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::{Error, Result};

/// In the order of their making.
static PATHS: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());
/// Until signals are handled nobody takes the lock, so a `fork` cannot inherit it while it is held.
static HANDLED: AtomicBool = AtomicBool::new(false);

/// The list of what to remove on a signal. While one exists, a signal waits.
pub(super) struct Litter(Option<MutexGuard<'static, Vec<PathBuf>>>);

impl Litter {
    pub fn lock() -> Self {
        let lock = || PATHS.lock().unwrap_or_else(PoisonError::into_inner);
        Self(HANDLED.load(Ordering::Acquire).then(lock))
    }

    pub fn add(&mut self, path: &Path) {
        self.0.iter_mut().for_each(|paths| paths.push(path.to_owned()));
    }

    pub fn forget(&mut self, path: &Path) {
        self.0.iter_mut().for_each(|paths| paths.retain(|other| other != path));
    }
}

/// Makes SIGINT, SIGTERM and SIGHUP remove unfinished outputs before they end the process, and wait
/// while several outputs are being put in place. A signal that is being ignored stays ignored.
///
/// The library handles no signal unless this is called, as the command line does. It is meant for
/// programs that have no handlers of their own and do not `fork`. On Linux most file systems give
/// unfinished outputs no name, so those vanish without it. Outside Unix it does nothing.
///
/// # Errors
/// If the handlers or their thread cannot be set up.
pub fn clean_up_on_signals() -> Result<()> {
    #[cfg(unix)]
    if !HANDLED.swap(true, Ordering::AcqRel) {
        watch_signals().map_err(|error| Error::io("signal handlers".as_ref(), error))?;
    }
    Ok(())
}

#[cfg(unix)]
fn watch_signals() -> std::io::Result<()> {
    use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

    // Linux tells which signals are ignored. Elsewhere SIGHUP is left alone, in case of `nohup`.
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    let ignored = mask
        .and_then(|mask| u64::from_str_radix(mask.trim(), 16).ok())
        .unwrap_or(1 << (SIGHUP - 1));
    let is_heeded = move |&signal: &i32| ignored >> (signal - 1) & 1 == 0;
    // The handlers are set from the thread, so that there are none if it cannot start.
    let (report, outcome) = std::sync::mpsc::channel();
    let watch = move || {
        let heeded = [SIGINT, SIGTERM, SIGHUP].into_iter().filter(is_heeded);
        let mut signals = match signal_hook::iterator::Signals::new(heeded) {
            Ok(signals) => signals,
            Err(error) => return drop(report.send(Err(error))),
        };
        drop(report.send(Ok(())));
        for signal in &mut signals {
            // Held to the end, so that nothing new is made.
            let litter = Litter::lock();
            for path in litter.0.iter().flat_map(|paths| paths.iter().rev()) {
                drop(fs::remove_file(path).or_else(|_| fs::remove_dir(path)));
            }
            drop(signal_hook::low_level::emulate_default_handler(signal));
        }
    };
    std::thread::Builder::new().name("signals".into()).stack_size(1 << 17).spawn(watch)?;
    outcome.recv().map_err(std::io::Error::other)?
}

/// Folders that were made for outputs. Those still empty go when this is dropped, or on a signal.
#[must_use]
pub(crate) struct NewFolder(Vec<PathBuf>);

/// Makes a folder and its missing parents.
pub(crate) fn create_folder(folder: &Path) -> Result<NewFolder> {
    let is_missing =
        |path: &&Path| !path.as_os_str().is_empty() && path.symlink_metadata().is_err();
    let made = NewFolder(folder.ancestors().take_while(is_missing).map(Path::to_owned).collect());
    let created = {
        let mut litter = Litter::lock();
        made.0.iter().rev().for_each(|path| litter.add(path));
        fs::create_dir_all(folder)
    };
    created.map(|()| made).map_err(|error| Error::io(folder, error))
}

impl Drop for NewFolder {
    fn drop(&mut self) {
        let mut litter = Litter::lock();
        for path in &self.0 {
            drop(fs::remove_dir(path));
            litter.forget(path);
        }
    }
}
