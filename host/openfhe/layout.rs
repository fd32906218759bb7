//! What reading and writing must agree on. OpenFHE serializes through the cereal library.

use crate::ckks::keys::KeyKind;
use crate::math::{Prime, Ring};

/// In an object id or a type tag: this is its first appearance, and its content follows.
pub const NEW: u32 = 1 << 31;
/// The type tag of a pointer to its declared type.
pub const DECLARED_TYPE: u32 = 1 << 30;

/// Any class may be of version 0 or 1, depending on the headers that the client's C++ included.
pub const NEWEST_VERSION: u32 = 1;

/// The member name of a base class, and of the root.
pub const BASE: &str = "value0";
/// A list's elements have no member name.
pub const ELEMENT: &str = "";

pub const PARAMETERS_TYPE: &str = "lbcrypto::CryptoParametersCKKSRNS";
pub const SCHEME_TYPE: &str = "lbcrypto::SchemeCKKSRNS";
pub const BOOTSTRAP_TYPE: &str = "lbcrypto::FHECKKSRNS";
pub const SWITCHING_TYPE: &str = "lbcrypto::SWITCHCKKSRNS";
pub const EVAL_KEY_TYPE: &str = "lbcrypto::EvalKeyRelinImpl<lbcrypto::DCRTPoly>";

pub const CKKS_SCHEME: u32 = 1;
pub const CKKS_ENCODING: u32 = 4;
pub const EVALUATION_FORM: u32 = 0;

/// The classes that carry a version word, which only a file's first instance of each has.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Class {
    Integer,
    BigInteger,
    Limb,
    LimbBase,
    Basis,
    BasisBase,
    Residues,
    LimbPoly,
    Poly,
    Encoding,
    CkksParameters,
    RnsParameters,
    RlweParameters,
    BaseParameters,
    CkksScheme,
    RnsScheme,
    BaseScheme,
    Context,
    Owner,
    Key,
    PublicOrSecretKey,
    EvalKey,
    BaseEvalKey,
    Ciphertext,
}

impl Class {
    /// The version that the Python wheels write.
    pub fn version(self) -> u32 {
        matches!(self, Self::Context | Self::Ciphertext).into()
    }
}

/// The classes that a file has shown so far.
#[derive(Default)]
pub struct Seen(u32);

impl Seen {
    pub fn contains(&self, class: Class) -> bool {
        self.0 >> class as u32 & 1 == 1
    }

    pub fn is_first(&mut self, class: Class) -> bool {
        let before = self.0;
        self.0 |= 1 << class as u32;
        self.0 != before
    }
}

/// One prime of a basis, as a file states it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Limb {
    pub log_n: u32,
    pub prime: u64,
    pub root: u64,
}

impl Limb {
    /// Q, then P.
    pub fn all(ring: &Ring) -> Vec<Self> {
        let limb = |p: &Prime| Self { log_n: ring.log_n(), prime: p.value(), root: p.root };
        ring.primes().iter().map(limb).collect()
    }
}

/// A key's place in an automorphism key file. The multiplication key has a file of its own.
pub fn key_index(key_kind: KeyKind, ring: &Ring) -> Option<u32> {
    match key_kind {
        KeyKind::Relinearization => None,
        KeyKind::Galois(galois) => Some(galois),
        KeyKind::FromEphemeral => Some(ring.conjugation() - 1),
        KeyKind::ToEphemeral => Some(ring.conjugation() - 3),
    }
}

/// The inverse of [`key_index`].
pub fn key_purpose(index: Option<u32>, ring: &Ring) -> Option<KeyKind> {
    let galois = index.filter(|&index| index % 2 == 1 && index <= ring.conjugation());
    [KeyKind::Relinearization, KeyKind::FromEphemeral, KeyKind::ToEphemeral]
        .into_iter()
        .chain(galois.map(KeyKind::Galois))
        .find(|&key_kind| key_index(key_kind, ring) == index)
}
