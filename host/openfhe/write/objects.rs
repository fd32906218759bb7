//! The objects that files are made of, in the order that `read` takes them.

use std::collections::BTreeMap;
use std::io::Write;

use num_bigint::BigUint;

use super::encoder::Encoder;
use crate::openfhe::Format;
use crate::openfhe::layout::{
    BASE, BOOTSTRAP_TYPE, CKKS_SCHEME, Class, ELEMENT, EVALUATION_FORM, Limb, PARAMETERS_TYPE,
    SCHEME_TYPE,
};
use crate::openfhe::stored::{FIRST_RNS_SETTING, Kind, SETTINGS, Stored, StoredBootstrap};
use crate::{Context, Result};

/// Writes each context, basis and prime once, and refers to it from then on.
pub struct Writer<'a> {
    pub out: Encoder<'a>,
    context: &'a Context,
    context_id: Option<u32>,
    bases: BTreeMap<Vec<Limb>, u32>,
    limbs: BTreeMap<Limb, u32>,
}

impl<'a> Writer<'a> {
    pub fn new(out: &'a mut dyn Write, context: &'a Context, format: Format) -> Self {
        let (out, bases, limbs) = (Encoder::new(out, format), BTreeMap::new(), BTreeMap::new());
        Self { out, context, context_id: None, bases, limbs }
    }

    /// Opens a pointer, its wrapper and its object: three levels. Returns the object's id.
    pub fn open_object(&mut self, name: &str, derived: Option<&'static str>, class: Class) -> u32 {
        self.out.open_pointer(name, derived);
        let id = self.out.new_object();
        self.out.open("data", class);
        id
    }

    fn refer(&mut self, name: &str, id: u32) {
        self.out.open_pointer(name, None);
        self.out.refer(id);
    }

    pub fn integer(&mut self, name: &str, value: u64) {
        self.out.open(name, Class::Integer);
        self.out.u64("v", value);
        self.out.close(1);
    }

    fn big_integer(&mut self, name: &str, value: &BigUint) {
        let mut words = value.to_u64_digits();
        words.resize(words.len().max(1), 0);
        self.out.open(name, Class::BigInteger);
        self.out.open_list("v", words.len());
        words.into_iter().for_each(|word| self.out.u64(ELEMENT, word));
        self.out.close(1);
        self.out.u32("m", value.bits() as u32);
        self.out.close(1);
    }

    fn open_ring(&mut self, class: Class, log_n: u32) {
        self.out.open(BASE, class);
        self.out.u32("co", 2 << log_n);
        self.out.u32("rd", 1 << log_n);
    }

    fn limb(&mut self, name: &str, limb: Limb) {
        if let Some(&id) = self.limbs.get(&limb) {
            return self.refer(name, id);
        }
        let id = self.open_object(name, None, Class::Limb);
        self.limbs.insert(limb, id);
        self.open_ring(Class::LimbBase, limb.log_n);
        for (name, value) in [("cm", limb.prime), ("ru", limb.root), ("bm", 0), ("br", 0)] {
            self.integer(name, value);
        }
        self.out.close(4);
    }

    fn basis(&mut self, name: &str, basis: &[Limb]) {
        if let Some(&id) = self.bases.get(basis) {
            return self.refer(name, id);
        }
        let id = self.open_object(name, None, Class::Basis);
        self.bases.insert(basis.to_vec(), id);
        self.open_ring(Class::BasisBase, basis[0].log_n);
        self.big_integer("cm", &basis.iter().map(|limb| limb.prime).product());
        for unused in ["ru", "bm", "br"] {
            self.big_integer(unused, &BigUint::ZERO);
        }
        self.out.close(1);
        self.out.open_list("p", basis.len());
        basis.iter().for_each(|&limb| self.limb(ELEMENT, limb));
        self.out.close(4);
    }

    /// `residues` writes the member `v` for each position in the basis.
    pub fn poly(
        &mut self,
        name: &str,
        basis: &[Limb],
        residues: &mut dyn FnMut(usize, &mut Encoder) -> Result<()>,
    ) -> Result<()> {
        self.out.open(name, Class::Poly);
        self.out.open_list("v", basis.len());
        for (position, &limb) in basis.iter().enumerate() {
            self.out.open(ELEMENT, Class::LimbPoly);
            self.out.open_pointer("v", None);
            self.out.open_plain("ptr_wrapper");
            self.out.unsigned("valid", 1, 1);
            self.out.open("data", Class::Residues);
            residues(position, &mut self.out)?;
            self.integer("m", limb.prime);
            self.out.close(3);
            self.out.u32("f", EVALUATION_FORM);
            self.limb("p", limb);
            self.out.close(1);
        }
        self.out.close(1);
        self.out.u32("f", EVALUATION_FORM);
        self.basis("p", basis);
        self.out.close(1);
        Ok(())
    }

    /// A polynomial over the first `limbs` primes of Q, from its limbs one after another.
    pub fn poly_over_q(&mut self, name: &str, limbs: usize, residues: &[u64]) -> Result<()> {
        let (ring, n) = (self.context.ring(), self.context.ring_dimension());
        let basis = &Limb::all(ring)[..limbs];
        self.poly(name, basis, &mut |limb, out| out.residues("v", &residues[limb * n..][..n]))
    }

    pub fn key_tag(&mut self, tag: &str) {
        self.out.open(BASE, Class::Owner);
        self.context("cc");
        self.out.text("kt", tag);
        self.out.close(1);
    }

    pub fn key_owner(&mut self, tag: &str) {
        self.out.open(BASE, Class::Key);
        self.key_tag(tag);
        self.out.close(1);
    }

    pub fn context(&mut self, name: &str) {
        if let Some(id) = self.context_id {
            return self.refer(name, id);
        }
        let stored = Stored::of(self.context);
        self.context_id = Some(self.open_object(name, None, Class::Context));
        self.parameters(&stored);
        self.open_object("kt", Some(SCHEME_TYPE), Class::CkksScheme);
        self.out.open(BASE, Class::RnsScheme);
        self.out.open(BASE, Class::BaseScheme);
        match &stored.bootstrap {
            Some(bootstrap) => self.bootstrap(bootstrap),
            None => self.out.null("fhe"),
        }
        // If the feature is enabled, OpenFHE makes an empty state when it loads the file.
        self.out.null("schswitch");
        self.out.u32("enabled", stored.features);
        self.out.close(5);
        self.out.u32("si", CKKS_SCHEME);
        self.out.close(3);
    }

    fn parameters(&mut self, stored: &Stored) {
        self.open_object("cc", Some(PARAMETERS_TYPE), Class::CkksParameters);
        for class in [Class::RnsParameters, Class::RlweParameters, Class::BaseParameters] {
            self.out.open(BASE, class);
        }
        self.basis("elp", &stored.basis);
        self.open_object("enp", None, Class::Encoding);
        self.out.u64("m", stored.scale_bits.into());
        for unused in ["ru", "bm", "bru"] {
            self.integer(unused, 0);
        }
        self.out.u32("g", 0);
        self.out.u32("bs", stored.slots);
        self.out.close(4);
        for (index, ((name, kind, _), value)) in SETTINGS.iter().zip(stored.settings).enumerate() {
            if index == FIRST_RNS_SETTING {
                self.out.close(1);
            }
            match kind {
                Kind::UpTo(_) => self.out.u32(name, value as u32),
                Kind::U64 => self.out.u64(name, value as u64),
                Kind::F32 => self.out.f32(name, value as f32),
                Kind::F64 => self.out.f64(name, value),
            }
        }
        self.out.close(4);
    }

    fn bootstrap(&mut self, bootstrap: &StoredBootstrap) {
        let out = &mut self.out;
        out.open_pointer("fhe", Some(BOOTSTRAP_TYPE));
        out.new_object();
        for name in ["data", BASE, BASE] {
            out.open_plain(name);
        }
        out.close(2);
        out.open_list("paramMap", bootstrap.settings.len());
        for entry in &bootstrap.settings {
            out.open_plain(ELEMENT);
            out.u32("key", entry.slots as u32);
            out.open_pointer("value", None);
            out.new_object();
            out.open_plain("data");
            out.u32("dim1_Enc", entry.baby_steps[0] as u32);
            out.u32("dim1_Dec", entry.baby_steps[1] as u32);
            out.u32("slots", entry.slots as u32);
            out.u32("lEnc", entry.level_budget[0] as u32);
            out.u32("lDec", entry.level_budget[1] as u32);
            if bootstrap.has_order_flag {
                out.flag("BTSlotsEncoding", entry.slots_to_coefficients_first);
            }
            out.close(4);
        }
        out.close(1);
        out.u32("corFactor", bootstrap.correction);
        out.close(3);
    }
}
