//! cereal's conventions above the encoding: class versions, lists, and shared pointers.

use std::sync::Arc;

use super::archive::{Archive, MAX_TEXT_BYTES};
use crate::openfhe::layout::{Class, DECLARED_TYPE, Limb, NEW, NEWEST_VERSION, Seen};
use crate::openfhe::stored::Stored;
use crate::{Error, FileProblem, Result};

/// What an object is, from the easiest to make again to the hardest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Ciphertext,
    Context,
    PublicKey,
    EvalKeys,
    /// A file in one of ferrofhe's own formats.
    Own,
    /// A public or a secret key that could not be read far enough to tell which.
    UnknownKey,
    SecretKey,
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Ciphertext => "a ciphertext",
            Self::Context => "a context",
            Self::PublicKey => "a public key",
            Self::EvalKeys => "evaluation keys",
            Self::Own => "keys in ferrofhe's own format",
            Self::UnknownKey => "what may be a secret key",
            Self::SecretKey => "a secret key",
        }
    }
}

/// How many of something a file may hold.
#[derive(Clone, Copy)]
pub struct Limit(pub usize, pub &'static str);

/// What a later pointer may refer back to.
#[derive(Clone)]
pub enum Object {
    Limb(Limb),
    Basis(Arc<[Limb]>),
    Context(Arc<Stored>),
    /// An object that OpenFHE never shares, or one that is still being read.
    Other,
}

pub struct Parser<'a> {
    pub archive: &'a mut dyn Archive,
    pub seen: Seen,
    /// By id, from 1.
    objects: Vec<Object>,
    /// By type tag, from 1.
    types: Vec<&'static str>,
    /// Which releases write the layout met so far.
    pub releases: &'static str,
    /// What the object is, as far as that is known. It outlives an error.
    pub kind: Option<Kind>,
    /// Whether the scheme-switching state is being read, which holds contexts of its own.
    pub in_switching_state: bool,
}

impl<'a> Parser<'a> {
    pub fn new(archive: &'a mut dyn Archive) -> Self {
        let (objects, types) = (Vec::new(), Vec::new());
        Self {
            archive,
            seen: Seen::default(),
            objects,
            types,
            releases: "1.3 or later",
            kind: None,
            in_switching_state: false,
        }
    }

    pub fn refuse(&self, problem: FileProblem) -> Error {
        self.archive.cursor().source.refuse(problem)
    }

    pub fn damaged(&self, reason: impl Into<String>) -> Error {
        self.archive.cursor().damaged(reason)
    }

    pub fn unsupported(&self, feature: &'static str, advice: &'static str) -> Error {
        self.refuse(FileProblem::Unsupported { feature, advice })
    }

    pub fn too_old(&self, feature: &'static str) -> Error {
        self.unsupported(feature, "make it again with OpenFHE 1.4.2 to 1.6.1")
    }

    pub fn ensure(&self, holds: bool, otherwise: &str) -> Result<()> {
        if holds { Ok(()) } else { Err(self.damaged(otherwise)) }
    }

    pub fn within(&self, count: u64, Limit(limit, what): Limit) -> Result<()> {
        if count <= limit as u64 {
            return Ok(());
        }
        Err(self.refuse(FileProblem::PastLimit { what, limit }))
    }

    pub fn u32(&mut self, name: &str) -> Result<u32> {
        Ok(self.archive.unsigned(name, 4)? as u32)
    }

    pub fn u64(&mut self, name: &str) -> Result<u64> {
        self.archive.unsigned(name, 8)
    }

    fn text(&mut self, name: &str) -> Result<Vec<u8>> {
        let past = FileProblem::PastLimit { what: "bytes in a tag or name", limit: MAX_TEXT_BYTES };
        self.archive.text(name)?.ok_or_else(|| self.refuse(past))
    }

    /// A key tag, which is safe to print.
    pub fn tag(&mut self, name: &str) -> Result<Arc<str>> {
        let tag = self.text(name)?;
        if !tag.iter().all(|byte| (b' '..=b'~').contains(byte)) {
            let shown = tag.escape_ascii();
            return Err(self.damaged(format!("the key tag \"{shown}\" is not printable ASCII")));
        }
        Ok(String::from_utf8_lossy(&tag).into())
    }

    /// Opens a member that is the first of its class, whichever that is.
    pub fn open_first(&mut self, name: &str) -> Result<()> {
        self.archive.open(name)?;
        let version = self.u32("cereal_class_version")?;
        if version > NEWEST_VERSION {
            let reason = format!("class version {version}, which OpenFHE up to 1.6.1 never writes");
            return Err(self.damaged(reason));
        }
        Ok(())
    }

    /// Opens a member of a versioned class.
    pub fn open(&mut self, name: &str, class: Class) -> Result<()> {
        if self.seen.is_first(class) { self.open_first(name) } else { self.archive.open(name) }
    }

    pub fn close(&mut self, levels: usize) -> Result<()> {
        (0..levels).try_for_each(|_| self.archive.close())
    }

    /// The result grows with the elements that are really there, never by the claimed length.
    pub fn list<T>(
        &mut self,
        name: &str,
        limit: Limit,
        element: &mut dyn FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        let claimed = self.archive.open_list(name)?;
        self.within(claimed.unwrap_or(0), limit)?;
        let mut elements = Vec::new();
        while self.archive.more()? {
            self.within(elements.len() as u64 + 1, limit)?;
            elements.push(element(self)?);
        }
        Ok(elements)
    }

    /// Opens a pointer to the derived class `expected`, or else to the declared one.
    /// A null pointer is closed again, and gives `false`.
    pub fn open_nullable(&mut self, name: &str, expected: Option<&'static str>) -> Result<bool> {
        self.archive.open(name)?;
        let found = match self.u32("polymorphic_id")? {
            0 => return self.close(1).map(|()| false),
            DECLARED_TYPE => None,
            tag if tag & NEW == 0 => Some(*self.types.get(tag as usize - 1).unwrap_or(&"")),
            tag => {
                let name = self.text("polymorphic_name")?;
                let known = expected.filter(|expected| expected.as_bytes() == name);
                let known = known.ok_or_else(|| self.foreign_type(&name))?;
                let in_order = (tag - NEW) as usize == self.types.len() + 1;
                self.ensure(in_order && !self.types.contains(&known), "a type is misnumbered")?;
                self.types.push(known);
                Some(known)
            }
        };
        self.ensure(found == expected, "a pointer has the wrong type")?;
        Ok(true)
    }

    pub fn open_pointer(&mut self, name: &str, expected: Option<&'static str>) -> Result<()> {
        let present = self.open_nullable(name, expected)?;
        self.ensure(present, "a pointer is null")
    }

    fn foreign_type(&self, name: &[u8]) -> Error {
        let name = name.escape_ascii().to_string();
        let known = [
            ("BFV", "the BFV scheme", "ferrofhe computes with CKKS alone"),
            ("BGV", "the BGV scheme", "ferrofhe computes with CKKS alone"),
            (
                "EvalKeyRelin",
                "a key-switching key on its own",
                "write keys with SerializeEvalMultKey or SerializeEvalAutomorphismKey",
            ),
        ];
        match known.into_iter().find(|(part, ..)| name.contains(part)) {
            Some((_, feature, advice)) => self.unsupported(feature, advice),
            None => self.damaged(format!("the type \"{name}\" does not belong here")),
        }
    }

    /// The rest of an open pointer: an earlier object, or a new one whose `data` member is read.
    pub fn shared(&mut self, data: fn(&mut Self) -> Result<Object>) -> Result<Object> {
        self.archive.open("ptr_wrapper")?;
        let id = self.u32("id")?;
        let object = if id & NEW == 0 {
            let earlier = self.objects.get((id as usize).wrapping_sub(1)).cloned();
            earlier.ok_or_else(|| self.damaged("a reference leads to no earlier object"))?
        } else {
            let index = self.register(id)?;
            self.objects[index] = data(self)?;
            self.objects[index].clone()
        };
        self.close(2)?;
        Ok(object)
    }

    /// Enters an open pointer whose object must be new. Its `data` member and two closings remain.
    pub fn unshared(&mut self) -> Result<()> {
        self.archive.open("ptr_wrapper")?;
        let id = self.u32("id")?;
        self.register(id).map(drop)
    }

    fn register(&mut self, id: u32) -> Result<usize> {
        let index = self.objects.len();
        self.ensure((id ^ NEW) as usize == index + 1, "an object is misnumbered or shared")?;
        self.objects.push(Object::Other);
        Ok(index)
    }

    pub fn wrong_reference(&self) -> Error {
        self.damaged("a reference leads to an object of another kind")
    }
}
