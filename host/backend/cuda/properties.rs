//! Finds a device, and checks that it can run the kernels.

use cust::sys::{CUdevice, CUdevice_attribute as Attribute};

use super::calls::{call, named};
use crate::{Error, Result};

/// CUDA 11.4 brought PTX 7.4, and the newest driver call that is used here.
const OLDEST_DRIVER: i32 = 11_040;

/// What the backend needs to know about a device.
pub struct Properties {
    pub(super) device: CUdevice,
    pub name: String,
    pub memory: usize,
    pub l2_bytes: usize,
    pub multiprocessors: usize,
    /// The compute capability, as (major, minor).
    pub capability: (usize, usize),
    /// The CUDA version that the driver supports, as (major, minor).
    pub driver: (i32, i32),
    /// Whether it has stream-ordered allocation. Virtual GPUs and Windows' TCC mode may not.
    pub has_pools: bool,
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
        let minor = attribute(Attribute::CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR)?;
        if major < 7 {
            return unfit("compute capability 7.0");
        }
        Ok(Self {
            device: device.as_raw(),
            memory: named("cuDeviceTotalMem", device.total_memory())?,
            l2_bytes: attribute(Attribute::CU_DEVICE_ATTRIBUTE_L2_CACHE_SIZE)?,
            multiprocessors: attribute(Attribute::CU_DEVICE_ATTRIBUTE_MULTIPROCESSOR_COUNT)?,
            capability: (major, minor),
            driver: (driver / 1000, driver % 1000 / 10),
            has_pools: attribute(Attribute::CU_DEVICE_ATTRIBUTE_MEMORY_POOLS_SUPPORTED)? != 0,
            name,
        })
    }
}
