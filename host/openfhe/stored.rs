//! A context as a file stores it, and its translation to and from a [`Spec`].

use std::borrow::Cow;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::Format;
use super::layout::Limb;
use crate::ckks::spec::Spec;
use crate::{BootstrapSettings, Context, FileProblem, Scaling, SecretDistribution};

/// How a setting is stored.
#[derive(Clone, Copy)]
pub enum Kind {
    /// A 32-bit count or enumeration, with its greatest value.
    UpTo(u32),
    U64,
    F32,
    F64,
}

const U32: Kind = Kind::UpTo(u32::MAX);

/// The scalar settings in file order, each with 1.6.1's default. An `f64` holds any of them.
pub const SETTINGS: [(&str, Kind, f64); 31] = [
    ("dp", Kind::F32, 3.19),      // error deviation
    ("am", Kind::F32, 36.0),      // assurance measure
    ("ns", Kind::U64, 1.0),       // noise scale
    ("rw", U32, 0.0),             // BV digit size
    ("nest", Kind::F64, 0.0),     // noise estimate
    ("muld", U32, 1.0),           // depth
    ("addc", U32, 0.0),           // addition count
    ("kswc", U32, 0.0),           // key switch count
    ("phops", U32, 0.0),          // re-encryption hops
    ("md", U32, 2.0),             // highest power of the secret to relinearize
    ("mo", Kind::UpTo(3), 1.0),   // secret distribution
    ("pmo", Kind::UpTo(3), 0.0),  // re-encryption mode
    ("mmo", Kind::UpTo(2), 1.0),  // multiparty mode
    ("exm", Kind::UpTo(1), 0.0),  // execution mode
    ("dnm", Kind::UpTo(1), 0.0),  // decryption noise mode
    ("slv", Kind::UpTo(6), 0.0),  // security level
    ("fdp", Kind::F64, 0.0),      // flooding deviation
    ("ss", Kind::F64, 30.0),      // statistical security
    ("aq", Kind::F64, 1.0),       // adversarial queries
    ("tp", U32, 1.0),             // threshold parties
    ("ks", Kind::UpTo(2), 2.0),   // key switching
    ("rs", Kind::UpTo(6), 3.0),   // scaling
    ("encs", Kind::UpTo(1), 0.0), // BFV's encryption technique
    ("muls", Kind::UpTo(3), 1.0), // BFV's multiplication technique
    ("dnum", U32, 0.0),           // digits
    ("ab", U32, 60.0),            // special prime size
    ("eb", U32, 0.0),             // extra prime size
    ("ccl", Kind::UpTo(3), 3.0),  // interactive bootstrap compression
    ("cd", U32, 1.0),             // composite degree
    ("rws", U32, 64.0),           // register size
    ("cdt", Kind::UpTo(1), 0.0),  // data type
];

/// Where `nest` is: the first of the settings that release 1.3 added.
pub const FIRST_ADDED_SETTING: usize = 4;
/// Where `ks` is: the settings before it belong to a base class.
pub const FIRST_RNS_SETTING: usize = 20;

/// By OpenFHE's enumeration values.
const SCALINGS: [Scaling; 6] = [
    Scaling::FixedManual,
    Scaling::FixedAuto,
    Scaling::FlexibleAuto,
    Scaling::FlexibleAutoExt,
    Scaling::CompositeAuto,
    Scaling::CompositeManual,
];
const SECRETS: [SecretDistribution; 4] = [
    SecretDistribution::Gaussian,
    SecretDistribution::UniformTernary,
    SecretDistribution::SparseTernary,
    SecretDistribution::SparseEncapsulated,
];
const HYBRID: f64 = 2.0;
const NO_SECURITY_LEVEL: f64 = 6.0;
const EXTRA_PRIME_BITS: f64 = 20.0;
/// PKE, KEYSWITCH, LEVELEDSHE and ADVANCEDSHE.
const BASIC_FEATURES: u32 = 0b1_1011;
const BOOTSTRAP_FEATURE: u32 = 0b100_0000;

/// Everything that must be written back for OpenFHE to recognize its own context.
#[derive(Clone)]
pub struct Stored {
    pub basis: Arc<[Limb]>,
    pub scale_bits: u32,
    pub slots: u32,
    /// In the order of [`SETTINGS`].
    pub settings: [f64; SETTINGS.len()],
    /// Present if the FHE feature is enabled.
    pub bootstrap: Option<StoredBootstrap>,
    /// Whether the file had a filled scheme-switching state, which is not written back.
    pub has_switching_setup: bool,
    pub features: u32,
}

#[derive(Clone)]
pub struct StoredBootstrap {
    pub settings: Vec<BootstrapSettings>,
    pub correction: u32,
    /// Whether each entry ends in `BTSlotsEncoding`, as from release 1.5 on.
    pub has_order_flag: bool,
}

/// What a [`Context`] remembers of its file.
pub struct Origin {
    pub stored: Stored,
    pub format: Format,
    /// Whether a ciphertext was read under it. Those of release 1.3.0 are refused, so the client's
    /// OpenFHE is then a later one.
    pub read_a_ciphertext: AtomicBool,
}

impl Stored {
    /// What was read, or else what OpenFHE 1.6.1 would store for these parameters.
    pub fn of(context: &Context) -> Cow<'_, Self> {
        match context.origin::<Origin>() {
            Some(origin) => Cow::Borrowed(&origin.stored),
            None => Cow::Owned(Self::fresh(context)),
        }
    }

    fn fresh(context: &Context) -> Self {
        let spec = context.spec();
        let code = |position: Option<usize>| position.expect("every variant is listed") as f64;
        let settings = SETTINGS.map(|(name, _, default)| match name {
            "dp" => spec.sigma,
            "muld" => context.depth() as f64,
            "mo" => code(SECRETS.iter().position(|&secret| secret == spec.secret)),
            "slv" if context.security_bits().is_none() => NO_SECURITY_LEVEL,
            "rs" => code(SCALINGS.iter().position(|&scaling| scaling == spec.scaling)),
            "dnum" => spec.dnum as f64,
            "ab" => spec.special_bits.into(),
            "eb" if context.has_extra_prime() => EXTRA_PRIME_BITS,
            "cd" => spec.primes_per_level as f64,
            "cdt" => u8::from(spec.complex).into(),
            _ => default,
        });
        let bootstrap = (!spec.bootstrap.is_empty()).then(|| StoredBootstrap {
            settings: spec.bootstrap.values().map(clamp_budget).collect(),
            correction: spec.correction,
            has_order_flag: true,
        });
        Self {
            basis: Limb::all(context.ring())[..context.limbs()].into(),
            scale_bits: spec.scale_bits,
            slots: spec.slots as u32,
            settings,
            features: BASIC_FEATURES | if bootstrap.is_some() { BOOTSTRAP_FEATURE } else { 0 },
            bootstrap,
            has_switching_setup: false,
        }
    }

    fn setting(&self, name: &str) -> f64 {
        let index = SETTINGS.iter().position(|setting| setting.0 == name);
        self.settings[index.expect("the name is in the table")]
    }

    /// Refuses by name what a server cannot compute with.
    pub fn spec(&self) -> Result<Spec, FileProblem> {
        let unsupported = |feature, advice| Err(FileProblem::Unsupported { feature, advice });
        if self.setting("ks") != HYBRID {
            return unsupported("BV key switching", "make the context with HYBRID key switching");
        }
        let Some(&scaling) = SCALINGS.get(self.setting("rs") as usize) else {
            return unsupported("NORESCALE", "make the context with another scaling technique");
        };
        if self.setting("ns") != 1.0 || self.setting("encs") != 0.0 {
            let feature = "a noise scale other than 1, or EXTENDED encryption,";
            return unsupported(feature, "make the context with CCParams<CryptoContextCKKSRNS>");
        }
        let log_n = self.basis[0].log_n;
        let bootstraps = self.bootstrap.iter().flat_map(|bootstrap| &bootstrap.settings);
        Ok(Spec {
            log_n,
            primes: self.basis.iter().map(|limb| (limb.prime, limb.root)).collect(),
            scaling,
            scale_bits: self.scale_bits,
            primes_per_level: self.setting("cd") as usize,
            dnum: self.setting("dnum") as usize,
            special_bits: self.setting("ab") as u32,
            slots: if self.slots == 0 { 1 << (log_n - 1) } else { self.slots as usize },
            secret: SECRETS[self.setting("mo") as usize],
            sigma: self.setting("dp"),
            complex: self.setting("cdt") == 1.0,
            bootstrap: bootstraps.map(|entry| (entry.slots, clamp_budget(entry))).collect(),
            correction: self.bootstrap.as_ref().map_or(0, |bootstrap| bootstrap.correction),
        })
    }

    /// Checks the parameters, which takes a search for the special primes.
    pub fn context(&self, format: Format) -> Result<Context, FileProblem> {
        let origin = Origin { stored: self.clone(), format, read_a_ciphertext: false.into() };
        Context::new(self.spec()?, Some(Box::new(origin)))
            .map_err(|error| FileProblem::Invalid { reason: error.to_string() })
    }

    /// Bootstrap settings may differ: a file holds those that were set up when it was written.
    pub fn check_matches(&self, context: &Context) -> Result<(), FileProblem> {
        let (a, b) = (self.spec()?, context.spec());
        let checks = [
            (a.log_n == b.log_n, "the ring dimension"),
            (a.scaling == b.scaling, "the scaling technique"),
            (a.primes.len() == b.primes.len(), "the depth"),
            (a.scale_bits == b.scale_bits, "the scale"),
            (a.primes == b.primes && a.primes_per_level == b.primes_per_level, "the primes"),
            (a.dnum == b.dnum && a.special_bits == b.special_bits, "the key-switching digits"),
            (a.slots == b.slots, "the batch size"),
            (a.secret == b.secret, "the secret key distribution"),
            (a.complex == b.complex, "the data type, REAL or COMPLEX"),
        ];
        match checks.into_iter().find(|check| !check.0) {
            Some((_, difference)) => Err(FileProblem::OtherContext { difference }),
            None => Ok(()),
        }
    }

    /// Releases 1.3.0 to 1.4.2 write the same bytes for a context. Later ones differ from them in
    /// the default re-encryption mode, and in their bootstrap settings.
    pub fn may_be_from_1_3_0(&self) -> bool {
        let flagged = |found: &StoredBootstrap| found.has_order_flag && !found.settings.is_empty();
        self.setting("pmo") != 0.0 && !self.bootstrap.as_ref().is_some_and(flagged)
    }

    /// These modes change nothing for a server, but promise a protection that decryption here lacks.
    pub fn check_decryptable(&self) -> Result<(), FileProblem> {
        if self.setting("dnm") == 0.0 && self.setting("exm") == 0.0 {
            return Ok(());
        }
        Err(FileProblem::Unsupported {
            feature: "decryption under NOISE_FLOODING_DECRYPT or EXEC_NOISE_ESTIMATION",
            advice: "decrypt with OpenFHE",
        })
    }
}

/// CoeffToSlot and SlotToCoeff have log₂(slots) layers, and OpenFHE spends no more levels on them than that.
fn clamp_budget(settings: &BootstrapSettings) -> BootstrapSettings {
    let layers = settings.slots.max(2).ilog2() as usize;
    let level_budget = settings.level_budget.map(|levels| levels.clamp(1, layers));
    BootstrapSettings { level_budget, ..*settings }
}
