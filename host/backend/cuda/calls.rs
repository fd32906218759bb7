//! Turns the driver's status codes into errors.

use std::ffi::CStr;

use cust::error::CudaResult;
use cust::sys::CUresult;

use super::loader::{Status, driver, take_failure};
use crate::{Error, Result};

pub const OUT_OF_MEMORY: Status = CUresult::CUDA_ERROR_OUT_OF_MEMORY as Status;

/// Makes a driver call, and names it in the error. The caller supplies the `unsafe`.
macro_rules! call {
    ($function:ident($($argument:expr),* $(,)?)) => {
        $crate::backend::cuda::loader::driver().and_then(|driver| {
            let status = (driver.$function)($($argument),*);
            $crate::backend::cuda::calls::checked(stringify!($function), status)
        })
    };
}
pub(super) use call;

/// The driver's text for a code, and the code.
pub fn describe(status: Status) -> String {
    let mut text = std::ptr::null();
    // SAFETY: the driver writes a static C string, or null for a code that it does not know.
    let text = unsafe {
        _ = driver().map(|driver| (driver.cuGetErrorString)(status, &mut text));
        if text.is_null() { c"unknown error" } else { CStr::from_ptr(text) }
    };
    format!("{} (CUDA error {status})", text.to_string_lossy())
}

pub fn checked(call: &'static str, status: Status) -> Result<()> {
    if status == CUresult::CUDA_SUCCESS as Status {
        return Ok(());
    }
    Err(Error::Device { call, reason: describe(status) })
}

/// Names the call behind one of `cust`'s results, and restores the code that the driver gave.
pub fn named<T>(call: &'static str, result: CudaResult<T>) -> Result<T> {
    result.map_err(|error| match take_failure() {
        0 => Error::Device { call, reason: format!("{error:?}") },
        status => Error::Device { call, reason: describe(status) },
    })
}
