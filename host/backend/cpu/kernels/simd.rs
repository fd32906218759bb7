//! The choice of an instruction set at run time.

use super::{Kernels, portable};
use crate::{Error, Result};

/// An instruction set.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Simd {
    /// AVX-512 with its DQ and IFMA extensions.
    Avx512,
    /// AVX-512 with DQ, but without IFMA.
    Avx512Dq,
    /// AVX2 with FMA.
    Avx2,
    Neon,
    Portable,
}

impl Simd {
    const VARIABLE: &str = "FERROFHE_SIMD";

    /// Those that this processor has, fastest first.
    pub fn available() -> impl Iterator<Item = Self> {
        let all = [Self::Avx512, Self::Avx512Dq, Self::Avx2, Self::Neon, Self::Portable];
        all.into_iter().filter(|simd| simd.detect().is_some())
    }

    /// The one that `FERROFHE_SIMD` names, or else the fastest.
    pub(in crate::backend::cpu) fn from_environment() -> Result<Self> {
        Self::named(&std::env::var_os(Self::VARIABLE).unwrap_or_default().to_string_lossy())
    }

    pub(in crate::backend::cpu) fn named(name: &str) -> Result<Self> {
        match name.to_ascii_lowercase().as_str() {
            "" | "auto" => Ok(Self::available().next().unwrap_or(Self::Portable)),
            "avx512" => Ok(Self::Avx512),
            "avx512dq" => Ok(Self::Avx512Dq),
            "avx2" => Ok(Self::Avx2),
            "neon" => Ok(Self::Neon),
            "portable" => Ok(Self::Portable),
            _ => Err(Error::argument(format!(
                "{} is {name:?}: set it to auto, avx512, avx512dq, avx2, neon or portable",
                Self::VARIABLE
            ))),
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Avx512 => "AVX-512",
            Self::Avx512Dq => "AVX-512 without IFMA",
            Self::Avx2 => "AVX2",
            Self::Neon => "NEON",
            Self::Portable => "portable",
        }
    }

    fn detect(self) -> Option<&'static dyn Kernels> {
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Avx512 => super::x86::with_ifma(),
            #[cfg(target_arch = "x86_64")]
            Self::Avx512Dq => super::x86::without_ifma(),
            #[cfg(target_arch = "x86_64")]
            Self::Avx2 => super::x86::avx2(),
            #[cfg(all(target_arch = "aarch64", target_endian = "little"))]
            Self::Neon => super::neon::detect(),
            _ => (self == Self::Portable).then_some(&portable::Portable),
        }
    }

    pub(in crate::backend::cpu) fn kernels(self) -> Result<&'static dyn Kernels> {
        self.detect().ok_or_else(|| Error::NoDevice {
            reason: format!("this processor lacks {}: unset {}", self.name(), Self::VARIABLE),
        })
    }
}
