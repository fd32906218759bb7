//! The device, its context, the loaded kernels and the streams.
//!
//! `cust` owns what it can. Raw calls stand in where it has no wrapper (graphs, newer attributes),
//! where an error may be one that it does not know, and for events, which it destroys on each wait.

use std::ptr::null_mut;

use cust::error::{CudaError, CudaResult};
use cust::memory::CopyDestination;
use cust::module::Module;
use cust::stream::{Stream, StreamFlags};
use cust::sys::{self, CUdevice_attribute as Attribute};
use ferrofhe_device::arguments::{PRIMES, Prime};

use super::calls::{self, call};
use crate::{Error, Result};

const PTX: &str = include_str!(concat!(env!("OUT_DIR"), "/kernels.ptx"));

/// CUDA 11.4 brought PTX 7.4, and with it the last call that is used here.
const OLDEST_DRIVER: i32 = 11_040;

/// The words of the constant bank's table of primes.
pub const CONSTANT_WORDS: usize = PRIMES * size_of::<Prime>() / 8;

macro_rules! kernels {
    ($($kernel:ident = $name:literal,)*) => {
        /// The entries of the `device` crate.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum Kernel { $($kernel,)* }
        const KERNEL_NAMES: &[&str] = &[$($name,)*];
    };
}

kernels! {
    ForwardColumns = "forward_columns",
    ForwardColumnsLift = "forward_columns_lift",
    ForwardRows = "forward_rows",
    ForwardRowsDivide = "forward_rows_divide",
    ForwardRowsKey = "forward_rows_key",
    ForwardRowsTensorKey = "forward_rows_tensor_key",
    InverseRows = "inverse_rows",
    InverseRowsProduct = "inverse_rows_product",
    InverseColumns = "inverse_columns",
    Convert = "convert",
    Sum = "sum",
    Steps = "steps",
}

/// Names the call behind one of `cust`'s results.
pub fn named<T>(call: &'static str, result: CudaResult<T>) -> Result<T> {
    // `CudaError`'s `Display` can itself fail, which would panic here.
    result.map_err(|error: CudaError| Error::Device { call, reason: format!("{error:?}") })
}

/// What a device is, as far as the backend cares.
pub struct Properties {
    device: cust::device::Device,
    pub name: String,
    pub memory: usize,
    pub l2_bytes: usize,
    pub multiprocessors: usize,
    pub capability: (usize, usize),
    pub driver: (i32, i32),
}

impl Properties {
    /// Whatever keeps the device from being used is [`Error::NoDevice`].
    pub fn of(ordinal: u32) -> Result<Self> {
        Self::query(ordinal).map_err(|error| match error {
            Error::Device { call, reason } => {
                Error::NoDevice { reason: format!("no CUDA device {ordinal}: {call}: {reason}") }
            }
            other => other,
        })
    }

    fn query(ordinal: u32) -> Result<Self> {
        let mut driver = 0;
        // SAFETY: the only pointer is to a live integer.
        unsafe {
            call!(cuInit(0))?;
            call!(cuDriverGetVersion(&mut driver))?;
        }
        let device = named("cuDeviceGet", cust::device::Device::get_device(ordinal))?;
        let name = named("cuDeviceGetName", device.name())?;
        let unfit = |lack| Err(Error::NoDevice { reason: format!("{name} lacks {lack}") });
        if driver < OLDEST_DRIVER {
            return unfit("a driver for CUDA 11.4 or later");
        }
        let attribute = |attribute| -> Result<usize> {
            let mut value = 0;
            // SAFETY: the only pointer is to a live integer.
            unsafe { call!(cuDeviceGetAttribute(&mut value, attribute, device.as_raw()))? };
            Ok(value as usize)
        };
        let major = attribute(Attribute::CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR)?;
        if major < 7 {
            return unfit("compute capability 7.0");
        }
        if attribute(Attribute::CU_DEVICE_ATTRIBUTE_MEMORY_POOLS_SUPPORTED)? == 0 {
            return unfit("stream-ordered allocation");
        }
        Ok(Self {
            device,
            memory: named("cuDeviceTotalMem", device.total_memory())?,
            l2_bytes: attribute(Attribute::CU_DEVICE_ATTRIBUTE_L2_CACHE_SIZE)?,
            multiprocessors: attribute(Attribute::CU_DEVICE_ATTRIBUTE_MULTIPROCESSOR_COUNT)?,
            capability: (
                major,
                attribute(Attribute::CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR)?,
            ),
            driver: (driver / 1000, driver % 1000 / 10),
            name,
        })
    }
}

/// A point in a stream. It is made and dropped with the context current.
pub struct Event(sys::CUevent);

// SAFETY: the driver's handles may be used from any thread.
unsafe impl Send for Event {}

impl Event {
    pub fn new() -> Result<Self> {
        let (mut event, flags) = (null_mut(), sys::CUevent_flags::CU_EVENT_DISABLE_TIMING as u32);
        // SAFETY: the only pointer is to a live handle.
        unsafe { call!(cuEventCreate(&mut event, flags))? };
        Ok(Self(event))
    }

    pub fn record(&self, stream: &Stream) -> Result<()> {
        // SAFETY: both handles are live.
        unsafe { call!(cuEventRecord(self.0, stream.as_inner())) }
    }

    /// The stream's later work waits for the latest record; recording again does not affect that.
    pub fn hold_back(&self, stream: &Stream) -> Result<()> {
        // SAFETY: both handles are live.
        unsafe { call!(cuStreamWaitEvent(stream.as_inner(), self.0, 0)) }
    }

    pub fn wait(&self) -> Result<()> {
        // SAFETY: the handle is live.
        unsafe { call!(cuEventSynchronize(self.0)) }
    }
}

impl Drop for Event {
    fn drop(&mut self) {
        // SAFETY: the handle is live, and not used again.
        unsafe { calls::cuEventDestroy_v2(self.0) };
    }
}

/// A share in a device's primary context.
struct Context {
    handle: sys::CUcontext,
    device: sys::CUdevice,
}

impl Context {
    fn retain(device: sys::CUdevice) -> Result<Self> {
        let mut handle = null_mut();
        // SAFETY: the only pointer is to a live handle.
        unsafe { call!(cuDevicePrimaryCtxRetain(&mut handle, device))? };
        Ok(Self { handle, device })
    }

    fn make_current(&self) -> Result<()> {
        // SAFETY: the handle is live.
        unsafe { call!(cuCtxSetCurrent(self.handle)) }
    }
}

impl Drop for Context {
    fn drop(&mut self) {
        // SAFETY: this share was retained once, and what was made in it is gone.
        unsafe { calls::cuDevicePrimaryCtxRelease_v2(self.device) };
    }
}

/// One backend's hold on a device. It has its own instance of the module, and so of the constant bank.
pub struct Gpu {
    pub properties: Properties,
    /// Every operation starts and ends on the first, which therefore orders all memory.
    pub streams: Vec<Stream>,
    functions: Vec<sys::CUfunction>,
    module: Module,
    /// Dropped last.
    context: Context,
}

// SAFETY: the driver's handles may be used from any thread on which their context is current.
unsafe impl Send for Gpu {}
// SAFETY: as above; the driver locks what it must.
unsafe impl Sync for Gpu {}

impl Gpu {
    pub fn open(properties: Properties, streams: usize) -> Result<Self> {
        // Another process may hold the device exclusively, or all of its memory.
        let context = Context::retain(properties.device.as_raw()).map_err(|error| {
            Error::NoDevice { reason: format!("{} gives no context: {error}", properties.name) }
        })?;
        context.make_current()?;
        let module = named("cuModuleLoadDataEx", Module::from_ptx(PTX, &[]))?;
        let function =
            |name| named("cuModuleGetFunction", module.get_function(name).map(|f| f.to_raw()));
        let functions = KERNEL_NAMES.iter().map(function).collect::<Result<_>>()?;
        let stream = |_| named("cuStreamCreate", Stream::new(StreamFlags::DEFAULT, None));
        let streams = (0..streams).map(stream).collect::<Result<_>>()?;
        Ok(Self { properties, streams, functions, module, context })
    }

    /// Makes the context current on this thread, which every other call needs.
    pub fn enter(&self) -> Result<()> {
        self.context.make_current()
    }

    pub fn main_stream(&self) -> &Stream {
        &self.streams[0]
    }

    pub fn function(&self, kernel: Kernel) -> sys::CUfunction {
        self.functions[kernel as usize]
    }

    /// The copy runs on the null stream, which the later work of our blocking streams waits for.
    pub fn set_constants(&self, words: &[u64; CONSTANT_WORDS]) -> Result<()> {
        let mut table = named("cuModuleGetGlobal", self.module.get_global(c"PRIMES"))?;
        named("cuMemcpyHtoD", table.copy_from(words))
    }

    /// Blocks until all submitted work is done.
    pub fn wait(&self) -> Result<()> {
        // SAFETY: the handle is live.
        unsafe { call!(cuStreamSynchronize(self.main_stream().as_inner())) }
    }

    /// Before handles are destroyed, on whichever thread drops them. A failed device has stopped.
    pub fn settle(&self) {
        _ = self.enter().and_then(|()| self.wait());
    }
}

impl Drop for Gpu {
    fn drop(&mut self) {
        self.settle();
    }
}
