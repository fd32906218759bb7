//! One operation's use of the device: its memory, its keys, and the launches that it records.
//!
//! Nothing runs until the operation has all that it needs, and no kernel writes to an operand, so
//! an operation that fails leaves everything as it was.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, Weak};

use ferrofhe_device::arguments::{KeyView, Slab};

use super::memory::{Buffer, Staging, lock};
use super::schedule::{Launch, Phase, Scheduler};
use super::tables::{Table, stride};
use super::{Cuda, pad};
use crate::backend::{Form, Key};
use crate::math::{Basis, Ring};
use crate::{Error, Result};

/// The cached tables are dropped, and made again as needed, when they pass this size.
const MOST_TABLE_BYTES: usize = 16 << 20;

/// A workspace that operations share. Its address seldom changes, so cached graphs stay valid.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Scratch {
    /// The sources of a base conversion.
    Coefficients,
    /// The digits in the extended basis.
    Raised,
    /// What a ModDown is about to divide.
    Extended,
    /// What a giant step is about to raise.
    Lowered,
}

/// A key's first limbs, on the device.
#[derive(Clone)]
pub struct LoadedKey {
    buffer: Arc<Buffer>,
    pub view: KeyView,
    limbs: usize,
    last_use: u64,
}

/// Lives in the `Key`, so that dropping a key frees its memory.
type KeySlot = Mutex<Option<LoadedKey>>;

/// What a backend keeps from one operation to the next.
pub struct State {
    staging: Staging,
    scheduler: Scheduler,
    scratch: HashMap<Scratch, Arc<Buffer>>,
    tables: HashMap<Table, Arc<Buffer>>,
    table_bytes: usize,
    keys: Vec<Weak<KeySlot>>,
    key_uses: u64,
}

impl State {
    pub fn new(ring: &Ring) -> Result<Self> {
        // A whole plaintext fits in one half, up to 32 MiB.
        let half_words = (ring.primes().len() * stride(ring.log_n())).clamp(1 << 15, 1 << 22);
        Ok(Self {
            staging: Staging::new(half_words)?,
            scheduler: Scheduler::new()?,
            scratch: HashMap::new(),
            tables: HashMap::new(),
            table_bytes: 0,
            keys: Vec::new(),
            key_uses: 0,
        })
    }

    /// Drops the workspaces that no operation is using, and says whether there was one.
    fn drop_scratch(&mut self) -> bool {
        let before = self.scratch.len();
        self.scratch.retain(|_, buffer| Arc::strong_count(buffer) > 1);
        self.scratch.len() < before
    }

    /// Unloads the least recently used key that nobody holds, and says whether there was one.
    fn evict_key(&mut self) -> bool {
        let idle_since = |slot: Arc<KeySlot>| {
            let free = |key: &&LoadedKey| Arc::strong_count(&key.buffer) == 1;
            let last_use = lock(&slot).as_ref().filter(free)?.last_use;
            Some((last_use, slot))
        };
        let idle = self.keys.iter().filter_map(Weak::upgrade).filter_map(idle_since);
        idle.min_by_key(|(last_use, _)| *last_use)
            .is_some_and(|(_, slot)| lock(&slot).take().is_some())
    }
}

pub struct Queue<'a> {
    pub cuda: &'a Cuda,
    pub ring: &'a Ring,
    phases: Vec<Phase>,
    /// What the recorded launches may use, apart from operands and keys.
    held: Vec<Arc<Buffer>>,
    state: MutexGuard<'a, State>,
}

impl<'a> Queue<'a> {
    pub fn new(cuda: &'a Cuda) -> Result<Self> {
        cuda.pool.gpu.enter()?;
        Ok(Self {
            cuda,
            ring: &cuda.ring,
            phases: Vec::new(),
            held: Vec::new(),
            state: lock(&cuda.state),
        })
    }

    /// Sends the recorded launches on their way.
    pub fn submit(&mut self) -> Result<()> {
        let phases = std::mem::take(&mut self.phases);
        self.state.scheduler.submit(&self.cuda.pool.gpu, &phases)
    }

    /// Records a phase over `count` limbs, `batch` at a time, dealt out to the streams in turn.
    /// `chain` gives a batch's launches; it also gets the stream, whose batches never overlap.
    pub fn record<Chain: IntoIterator<Item = Launch>>(
        &mut self,
        count: usize,
        batch: usize,
        chain: impl Fn(Range<usize>, usize) -> Chain,
    ) {
        let mut phase: Phase = (0..self.streams(count, batch)).map(|_| Vec::new()).collect();
        for (index, first) in (0..count).step_by(batch).enumerate() {
            let stream = index % phase.len();
            phase[stream].extend(chain(first..count.min(first + batch), stream));
        }
        self.phases.push(phase);
    }

    /// The streams that a phase runs on.
    pub fn streams(&self, count: usize, batch: usize) -> usize {
        count.div_ceil(batch).min(self.cuda.pool.gpu.streams.len())
    }

    /// The bytes of a full-length limb.
    pub fn limb_bytes(&self) -> usize {
        8 * stride(self.ring.log_n())
    }

    /// When the device is full, gives up idle memory, then workspaces, then keys.
    fn reclaiming(&mut self, bytes: usize) -> Result<Arc<Buffer>> {
        let (pool, mut waited) = (&self.cuda.pool, false);
        loop {
            if let Some(buffer) = pool.take(bytes)? {
                return Ok(Arc::new(buffer));
            }
            // Recorded launches may use a key that is about to go.
            self.submit()?;
            if pool.trim() || self.state.drop_scratch() || self.state.evict_key() {
                continue;
            }
            if std::mem::replace(&mut waited, true) {
                return Err(Error::OutOfMemory { bytes });
            }
            // The driver can merge freed blocks only once the stream has passed their frees.
            pool.gpu.wait()?;
        }
    }

    /// Memory that lasts at least until the launches are submitted.
    pub fn allocate(&mut self, bytes: usize) -> Result<Arc<Buffer>> {
        let buffer = self.reclaiming(bytes)?;
        self.held.push(buffer.clone());
        Ok(buffer)
    }

    /// The copy is queued at once, ahead of the recorded launches.
    pub fn upload(&mut self, words: &[u64]) -> Result<Arc<Buffer>> {
        let buffer = self.allocate(8 * words.len())?;
        self.state.staging.copy(&buffer, 0, words)?;
        Ok(buffer)
    }

    /// A workspace of `layers` times `limbs` full-length limbs.
    pub fn scratch(&mut self, role: Scratch, layers: usize, limbs: usize) -> Result<Slab> {
        let step = limbs * self.limb_bytes();
        let buffer = match self.state.scratch.remove(&role).filter(|b| b.bytes >= layers * step) {
            Some(buffer) => buffer,
            None => self.reclaiming(layers * step)?,
        };
        let slab = Slab { address: buffer.address, step: step as u64 };
        self.held.push(buffer.clone());
        self.state.scratch.insert(role, buffer);
        Ok(slab)
    }

    /// The table's address.
    pub fn table(&mut self, table: Table) -> Result<u64> {
        if let Some(buffer) = self.state.tables.get(&table) {
            self.held.push(buffer.clone());
            return Ok(buffer.address);
        }
        if self.state.table_bytes > MOST_TABLE_BYTES {
            self.state.tables.clear();
            self.state.table_bytes = 0;
        }
        let buffer = self.upload(&table.words(self.ring))?;
        self.state.table_bytes += buffer.bytes;
        self.state.tables.insert(table, buffer.clone());
        Ok(buffer.address)
    }

    /// Loads a key unless enough of it is there. Hold the result until its launches are recorded.
    pub fn key(&mut self, key: &Key, limbs: usize) -> Result<LoadedKey> {
        let slot = key.resident(Arc::<KeySlot>::default);
        let enough =
            |key: &LoadedKey| key.limbs >= limbs && Arc::ptr_eq(&key.buffer.pool, &self.cuda.pool);
        let present = lock(slot).take().filter(enough);
        let mut loaded = match present {
            Some(loaded) => loaded,
            None => {
                let this = Arc::downgrade(slot);
                self.state.keys.retain(|other| other.strong_count() > 0 && !other.ptr_eq(&this));
                self.state.keys.push(this);
                self.load_key(key, limbs)?
            }
        };
        self.state.key_uses += 1;
        loaded.last_use = self.state.key_uses;
        *lock(slot) = Some(loaded.clone());
        Ok(loaded)
    }

    /// On this thread alone: the pool's threads may all be waiting for the lock that it holds.
    fn load_key(&mut self, key: &Key, limbs: usize) -> Result<LoadedKey> {
        let (ring, basis) = (self.ring, Basis::qp(limbs));
        let (polys, count) = (2 * ring.digits(limbs).len(), ring.limb_count(basis));
        let buffer = self.reclaiming(polys * count * self.limb_bytes())?;
        let mut words = vec![0; count * stride(ring.log_n())];
        for poly in 0..polys {
            for (prime, limb) in ring.indices(basis).zip(words.chunks_mut(stride(ring.log_n()))) {
                key.source.read(poly / 2, poly % 2, prime, &mut limb[..ring.n()])?;
                pad(limb, ring.n(), Form::Evaluations);
            }
            self.state.staging.copy(&buffer, poly * words.len(), &words)?;
        }
        let gap = (ring.q_count() - limbs) as u32;
        let view = KeyView { address: buffer.address, limbs: count as u32, gap };
        Ok(LoadedKey { buffer, view, limbs, last_use: 0 })
    }
}
