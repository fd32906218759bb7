//! Maps of evaluation keys.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::archive::Fork;
use super::objects::PARTS;
use super::parser::{Limit, Parser};
use super::poly::StoredPoly;
use crate::Result;
use crate::math::ring::MAX_LIMBS;
use crate::openfhe::layout::{BASE, Class, ELEMENT, EVAL_KEY_TYPE};
use crate::openfhe::stored::Stored;

pub const KEYS: Limit = Limit(1 << 16, "keys in a file");
pub const KEY_TAGS: Limit = Limit(1 << 12, "key tags in a file");
/// BV keys have a digit for every few bits, and must get far enough to be refused by name.
const DIGITS: Limit = Limit(60 * MAX_LIMBS, "digits in a key");

pub struct StoredKey {
    pub context: Arc<Stored>,
    /// The tag that it is filed under.
    pub key_tag: Arc<str>,
    /// The tag that it carries itself.
    pub own_tag: Arc<str>,
    /// `None` for the multiplication key.
    pub index: Option<u32>,
    /// b and a, each by digit.
    pub parts: [Vec<StoredPoly>; 2],
}

impl Parser<'_> {
    /// A map from key tags to multiplication keys, or to maps of automorphism keys.
    pub fn keys_by_tag(&mut self) -> Result<Vec<StoredKey>> {
        let (mut keys, mut count) = (Vec::new(), 0);
        self.list(BASE, KEY_TAGS, &mut |parser| {
            parser.archive.open(ELEMENT)?;
            let key_tag = parser.tag("key")?;
            let found = if parser.archive.takes(Fork::MultiplicationKeys)? {
                let mut powers = parser
                    .list("value", KEYS, &mut |parser| parser.key(ELEMENT, None, &mut count))?;
                // Any others are for the third and higher powers of the secret.
                powers.truncate(1);
                powers
            } else {
                parser.shared_map("value", &mut count)?
            };
            keys.extend(found.into_iter().map(|key| StoredKey { key_tag: key_tag.clone(), ..key }));
            parser.close(1)
        })?;
        Ok(keys)
    }

    /// A map of automorphism keys on its own. Each is filed under the tag that it carries.
    pub fn keys_by_index(&mut self, shared: bool) -> Result<Vec<StoredKey>> {
        let mut keys = if shared { self.shared_map(BASE, &mut 0) } else { self.map(BASE, &mut 0) }?;
        // Keys of even index lead to and from an ephemeral secret, and may carry its tag.
        let is_galois = |key: &StoredKey| key.index.is_some_and(|index| index % 2 == 1);
        if let Some(tag) = keys.iter().find(|key| is_galois(key)).map(|key| key.own_tag.clone()) {
            keys.iter_mut().filter(|key| !is_galois(key)).for_each(|key| key.key_tag = tag.clone());
        }
        Ok(keys)
    }

    fn shared_map(&mut self, name: &str, count: &mut u64) -> Result<Vec<StoredKey>> {
        self.archive.open(name)?;
        self.unshared()?;
        let keys = self.map("data", count)?;
        self.close(2).map(|()| keys)
    }

    fn map(&mut self, name: &str, count: &mut u64) -> Result<Vec<StoredKey>> {
        let mut indices = BTreeSet::new();
        self.list(name, KEYS, &mut |parser| {
            parser.archive.open(ELEMENT)?;
            let index = parser.u32("key")?;
            parser.ensure(indices.insert(index), "a key index is repeated")?;
            let key = parser.key("value", Some(index), count)?;
            parser.close(1).map(|()| key)
        })
    }

    /// `count` is the number of keys read so far.
    fn key(&mut self, name: &str, index: Option<u32>, count: &mut u64) -> Result<StoredKey> {
        *count += 1;
        self.within(*count, KEYS)?;
        self.open_pointer(name, Some(EVAL_KEY_TYPE))?;
        self.key_members(index)
    }

    /// The rest of an open pointer to a key.
    pub fn key_members(&mut self, index: Option<u32>) -> Result<StoredKey> {
        self.unshared()?;
        self.open("data", Class::EvalKey)?;
        for class in [Class::BaseEvalKey, Class::Key, Class::Owner] {
            self.open(BASE, class)?;
        }
        let (context, own_tag) = self.key_tag(3)?;
        let [a, b] = if self.archive.takes(Fork::NestedKey)? {
            self.releases = "1.3";
            let parts = self.list("k", PARTS, &mut |parser| parser.polys(ELEMENT, DIGITS))?;
            parts.try_into().map_err(|_| self.damaged("a key does not have two parts"))?
        } else {
            [self.polys("ak", DIGITS)?, self.polys("bk", DIGITS)?]
        };
        self.ensure(!a.is_empty() && a.len() == b.len(), "a key's digits do not pair up")?;
        self.close(3)?;
        Ok(StoredKey { context, key_tag: own_tag.clone(), own_tag, index, parts: [b, a] })
    }
}
