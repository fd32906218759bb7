//! The context, which every file embeds.

use std::sync::Arc;

use super::archive::Fork;
use super::parser::{Limit, Object, Parser};
use crate::openfhe::layout::{
    BASE, BOOTSTRAP_TYPE, CKKS_SCHEME, Class, ELEMENT, PARAMETERS_TYPE, SCHEME_TYPE,
};
use crate::openfhe::stored::{
    FIRST_ADDED_SETTING, FIRST_RNS_SETTING, Kind, SETTINGS, Stored, StoredBootstrap,
};
use crate::{BootstrapSettings, Result};

const BOOTSTRAPS: Limit = Limit(17, "slot counts with bootstrap settings");
/// The message would shrink to nothing under a first modulus of 60 bits.
const MAX_CORRECTION: u32 = 60;

impl Parser<'_> {
    /// The context of a key or a ciphertext.
    pub fn context(&mut self) -> Result<Arc<Stored>> {
        self.open_pointer("cc", None)?;
        let object = self.shared(|parser| {
            parser.open("data", Class::Context)?;
            let stored = parser.context_members()?;
            parser.close(1)?;
            Ok(Object::Context(stored))
        })?;
        if let Object::Context(stored) = object { Ok(stored) } else { Err(self.wrong_reference()) }
    }

    pub fn context_members(&mut self) -> Result<Arc<Stored>> {
        self.open_pointer("cc", Some(PARAMETERS_TYPE))?;
        self.unshared()?;
        self.open("data", Class::CkksParameters)?;
        self.open(BASE, Class::RnsParameters)?;
        self.open(BASE, Class::RlweParameters)?;
        self.open(BASE, Class::BaseParameters)?;
        let basis = self.basis("elp")?;
        let (scale_bits, slots) = self.encoding()?;
        self.close(1)?;
        let settings = self.settings()?;
        self.close(4)?;

        self.open_pointer("kt", Some(SCHEME_TYPE))?;
        self.unshared()?;
        self.open("data", Class::CkksScheme)?;
        self.open(BASE, Class::RnsScheme)?;
        self.open(BASE, Class::BaseScheme)?;
        let bootstrap = self.bootstrap()?;
        let has_switching_setup = self.switching_state()?;
        let features = self.u32("enabled")?;
        self.ensure(features < 256, "an unknown feature is enabled")?;
        self.close(5)?;
        let scheme = self.u32("si")?;
        self.ensure(scheme == CKKS_SCHEME, "the scheme's number is not that of CKKS")?;
        Ok(Arc::new(Stored {
            basis,
            scale_bits,
            slots,
            settings,
            bootstrap,
            has_switching_setup,
            features,
        }))
    }

    /// The scale's bits, kept where other schemes keep their plaintext modulus, and the batch size.
    fn encoding(&mut self) -> Result<(u32, u32)> {
        self.open_pointer("enp", None)?;
        self.unshared()?;
        self.open("data", Class::Encoding)?;
        let scale_bits = u32::try_from(self.u64("m")?).unwrap_or(u32::MAX);
        for unused in ["ru", "bm", "bru"] {
            self.integer(unused)?;
        }
        self.u32("g")?;
        let slots = self.u32("bs")?;
        self.close(3).map(|()| (scale_bits, slots))
    }

    fn settings(&mut self) -> Result<[f64; SETTINGS.len()]> {
        let mut values = [0.0; SETTINGS.len()];
        for (index, (name, kind, _)) in SETTINGS.into_iter().enumerate() {
            if index == FIRST_ADDED_SETTING && self.archive.takes(Fork::OldSettings)? {
                return Err(self.too_old("a file of OpenFHE 1.2 or older"));
            }
            if index == FIRST_RNS_SETTING {
                self.close(1)?;
            }
            let (value, most) = match kind {
                Kind::UpTo(most) => (self.u32(name)?.into(), most.into()),
                Kind::U64 => (self.u64(name)? as f64, u32::MAX.into()),
                Kind::F32 => (self.archive.real(name, 4)?, f64::MAX),
                Kind::F64 => (self.archive.real(name, 8)?, f64::MAX),
            };
            if value.is_nan() || value.abs() > most {
                return Err(self.damaged(format!("the setting `{name}` cannot be {value}")));
            }
            values[index] = value;
        }
        Ok(values)
    }

    fn bootstrap(&mut self) -> Result<Option<StoredBootstrap>> {
        if !self.open_nullable("fhe", Some(BOOTSTRAP_TYPE))? {
            return Ok(None);
        }
        self.unshared()?;
        for name in ["data", BASE, BASE] {
            self.archive.open(name)?;
        }
        self.close(2)?;
        let mut flagged = None;
        let settings =
            self.list("paramMap", BOOTSTRAPS, &mut |parser| parser.bootstrap_entry(&mut flagged))?;
        let ordered = settings.is_sorted_by(|a, b| a.slots < b.slots);
        self.ensure(ordered, "bootstrap settings are repeated or out of order")?;
        let correction = self.u32("corFactor")?;
        self.ensure(correction <= MAX_CORRECTION, "the correction factor is out of range")?;
        self.close(3)?;
        Ok(Some(StoredBootstrap { settings, correction, has_order_flag: flagged != Some(false) }))
    }

    /// The first entry decides `flagged` for them all.
    fn bootstrap_entry(&mut self, flagged: &mut Option<bool>) -> Result<BootstrapSettings> {
        self.archive.open(ELEMENT)?;
        let key = self.u32("key")?;
        self.open_pointer("value", None)?;
        self.unshared()?;
        self.archive.open("data")?;
        let baby_steps = [self.u32("dim1_Enc")? as usize, self.u32("dim1_Dec")? as usize];
        let slots = self.u32("slots")?;
        let level_budget = [self.u32("lEnc")? as usize, self.u32("lDec")? as usize];
        let sound = key == slots && !level_budget.contains(&0);
        self.ensure(sound, "bootstrap settings have two slot counts, or no level budget")?;
        if flagged.is_none() {
            let has_flag = *flagged.insert(self.archive.takes(Fork::OrderFlag)?);
            self.releases = if has_flag { "1.5 or later" } else { "1.3 or 1.4" };
        }
        let flag = *flagged == Some(true) && self.archive.flag("BTSlotsEncoding")?;
        self.close(4)?;
        let settings = BootstrapSettings::new(slots as usize, level_budget).baby_steps(baby_steps);
        Ok(BootstrapSettings { slots_to_coefficients_first: flag, ..settings })
    }
}
