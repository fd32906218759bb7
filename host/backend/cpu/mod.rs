//! The CPU backend.

use std::sync::Arc;

use super::device::Device;
use super::reference::Reference;
use crate::Result;
use crate::math::Ring;

pub struct Cpu;

impl Cpu {
    pub fn open(ring: Arc<Ring>, _: &Device) -> Result<Reference> {
        Ok(Reference::new(ring))
    }
}
