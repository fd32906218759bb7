//! From the user's choice of device to a backend.

use std::sync::Arc;

use super::Backend;
use super::cpu::Cpu;
use super::device::{Device, Kind};
use crate::math::Ring;
use crate::{Error, Result};

pub(crate) fn open(device: &Device, ring: &Arc<Ring>) -> Result<Arc<dyn Backend>> {
    if device.kind != Kind::Cpu {
        match open_cuda(device, ring) {
            Err(Error::NoDevice { .. }) if device.kind == Kind::Best => {}
            opened => return opened,
        }
    }
    Ok(Arc::new(Cpu::open(ring.clone(), device)?))
}

#[cfg(feature = "cuda")]
fn open_cuda(device: &Device, ring: &Arc<Ring>) -> Result<Arc<dyn Backend>> {
    Ok(Arc::new(super::cuda::Cuda::open(ring.clone(), device)?))
}

#[cfg(not(feature = "cuda"))]
fn open_cuda(device: &Device, _: &Arc<Ring>) -> Result<Arc<dyn Backend>> {
    let ordinal = device.ordinal;
    let reason = format!("CUDA device {ordinal} needs a build with `--features cuda`");
    Err(Error::NoDevice { reason })
}
