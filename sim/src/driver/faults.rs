//! The failures that a test can ask for.

use std::collections::HashMap;

use crate::fault::{Fault, Result, violation};

pub(crate) struct Faults {
    /// The code with which compiling PTX fails.
    pub compiler: Option<i32>,
    /// The calls that always fail, with their codes.
    calls: HashMap<String, i32>,
}

impl Faults {
    pub(super) fn from_environment() -> Result<Self> {
        let parse = |entry: &str| {
            let parts = entry.split_once('=');
            let parsed = parts.and_then(|(call, code)| Some((call.to_owned(), code.parse().ok()?)));
            parsed.ok_or_else(|| violation!("SIM_FAIL has `{entry}`: use CALL=CODE"))
        };
        let list = std::env::var("SIM_FAIL").unwrap_or_default();
        Ok(Self {
            compiler: super::setting("SIM_JIT")?.map(|code| code as i32),
            calls: list.split_terminator(',').map(parse).collect::<Result<_>>()?,
        })
    }

    pub(crate) fn check(&self, call: &str) -> Result {
        self.calls.get(call).map_or(Ok(()), |&code| Err(Fault::Injected(code)))
    }
}
