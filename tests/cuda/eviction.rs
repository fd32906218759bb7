//! The choice of keys to evict, with no device.

use std::collections::BTreeSet;

use ferrofhe::internals::backend::cuda::eviction::History;

struct Device {
    room: usize,
    keys: BTreeSet<u64>,
    history: History,
}

impl Device {
    fn new(room: usize) -> Self {
        Self { room, keys: BTreeSet::new(), history: History::default() }
    }

    /// Gives the loads.
    fn round(&mut self, keys: impl IntoIterator<Item = u64>) -> usize {
        let loads = keys.into_iter().filter(|&key| {
            let missing = !self.keys.contains(&key);
            self.history.record(key, !missing);
            if missing && self.keys.len() == self.room {
                self.keys.remove(&self.history.victim(self.keys.clone()).unwrap());
            }
            self.keys.insert(key)
        });
        loads.count()
    }
}

#[test]
fn every_cycle_loads_at_most_one_key_more_than_it_must() {
    for (count, room) in (2..=16).flat_map(|count| (1..count).map(move |room| (count, room))) {
        let mut device = Device::new(room);
        let loads = Vec::from_iter((0..20).map(|_| device.round(0..count as u64)));
        assert!(loads[1..].iter().all(|&n| n <= count - room + 1), "{count}, {room}: {loads:?}");
    }
}

#[test]
fn keys_of_finished_work_give_way() {
    let mut device = Device::new(6);
    (0..5).for_each(|_| _ = device.round(0..7));
    assert_eq!([device.round(10..15), device.round(10..15)], [5, 0]);
}

#[test]
fn a_key_that_is_used_throughout_stays() {
    let mut device = Device::new(4);
    for _ in 0..6 {
        for key in 1..=8 {
            device.round([0, key]);
            assert!(device.keys.contains(&0));
        }
    }
}
