//! The driver calls that are made without `cust`'s wrappers.
//!
//! `cust` declares them to return an enum of CUDA 11.4's error codes. A later driver has more, and
//! receiving one as that enum would be undefined behaviour, so here they return integers.

use std::ffi::{CStr, c_char, c_int, c_uint, c_void};

use cust::sys::{
    self, CUcontext, CUdevice, CUdeviceptr, CUevent, CUgraph, CUgraphExec, CUgraphNode, CUstream,
};

use crate::{Error, Result};

/// A `CUresult`.
pub type Status = c_uint;

pub const OUT_OF_MEMORY: Status = sys::CUresult::CUDA_ERROR_OUT_OF_MEMORY as Status;

type NodeParameters = *const sys::CUDA_KERNEL_NODE_PARAMS;

/// Declares each call, and has the compiler compare its parameters with `cust`'s.
macro_rules! declare {
    ($($name:ident($($type:ty),*);)*) => {$(
        unsafe extern "C" {
            pub fn $name($(_: $type),*) -> Status;
        }
        const _: unsafe extern "C" fn($($type),*) -> sys::CUresult = sys::$name;
    )*};
}

declare! {
    cuInit(c_uint);
    cuDriverGetVersion(*mut c_int);
    cuDeviceGetAttribute(*mut c_int, sys::CUdevice_attribute, CUdevice);
    cuDevicePrimaryCtxRetain(*mut CUcontext, CUdevice);
    cuDevicePrimaryCtxRelease_v2(CUdevice);
    cuCtxSetCurrent(CUcontext);
    cuEventCreate(*mut CUevent, c_uint);
    cuEventRecord(CUevent, CUstream);
    cuEventSynchronize(CUevent);
    cuEventDestroy_v2(CUevent);
    cuStreamWaitEvent(CUstream, CUevent, c_uint);
    cuStreamSynchronize(CUstream);
    cuMemAllocAsync(*mut CUdeviceptr, usize, CUstream);
    cuMemFreeAsync(CUdeviceptr, CUstream);
    cuMemcpyHtoDAsync_v2(CUdeviceptr, *const c_void, usize, CUstream);
    cuMemcpyDtoHAsync_v2(*mut c_void, CUdeviceptr, usize, CUstream);
    cuLaunchKernel(
        sys::CUfunction, c_uint, c_uint, c_uint, c_uint, c_uint, c_uint, c_uint, CUstream,
        *mut *mut c_void, *mut *mut c_void
    );
    cuGraphCreate(*mut CUgraph, c_uint);
    cuGraphAddKernelNode(*mut CUgraphNode, CUgraph, *const CUgraphNode, usize, NodeParameters);
    cuGraphInstantiateWithFlags(*mut CUgraphExec, CUgraph, u64);
    cuGraphExecKernelNodeSetParams(CUgraphExec, CUgraphNode, NodeParameters);
    cuGraphLaunch(CUgraphExec, CUstream);
    cuGraphExecDestroy(CUgraphExec);
    cuGraphDestroy(CUgraph);
}

unsafe extern "C" {
    fn cuGetErrorString(status: Status, text: *mut *const c_char) -> Status;
}

/// Makes a driver call, and names it in the error. The caller supplies the `unsafe`.
macro_rules! call {
    ($function:ident($($argument:expr),* $(,)?)) => {
        $crate::backend::cuda::calls::checked(
            stringify!($function),
            $crate::backend::cuda::calls::$function($($argument),*),
        )
    };
}
pub(super) use call;

pub fn checked(call: &'static str, status: Status) -> Result<()> {
    if status == sys::CUresult::CUDA_SUCCESS as Status {
        return Ok(());
    }
    let mut text = std::ptr::null();
    // SAFETY: the driver writes a static C string, or null for a code that it does not know.
    let text = unsafe {
        cuGetErrorString(status, &mut text);
        if text.is_null() { c"unknown error" } else { CStr::from_ptr(text) }
    };
    Err(Error::Device { call, reason: format!("{} (CUDA error {status})", text.to_string_lossy()) })
}
