//! A small table by address, for look-ups on every frame that is heard.

use crate::{Foresight, MacAddress, prefetch};

/// A table that is kept in order of address, and finds an entry by reading two cache lines.
///
/// Inserting and removing take time in proportion to its size, which suits a few hundred entries.
/// It holds fewer than 65,535.
#[derive(Debug)]
pub struct AddressMap<V> {
    entries: Vec<Entry<V>>,
    /// A hash table with linear probing, at most half full. Each slot is a place in `entries`.
    slots: Vec<u16>,
}

/// The address comes first, so that it shares a cache line with the start of the value.
#[derive(Debug)]
#[repr(C)]
struct Entry<V> {
    address: MacAddress,
    value: V,
}

const EMPTY: u16 = u16::MAX;

impl<V> Default for AddressMap<V> {
    fn default() -> Self {
        Self {
            entries: Vec::new(),
            slots: vec![EMPTY],
        }
    }
}

#[allow(missing_docs, clippy::len_without_is_empty)]
impl<V> AddressMap<V> {
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    #[inline]
    pub fn get(&self, address: MacAddress) -> Option<&V> {
        self.position(address)
            .map(|index| &self.entries[index].value)
    }

    #[inline]
    pub fn get_mut(&mut self, address: MacAddress) -> Option<&mut V> {
        (self.position(address)).map(|index| &mut self.entries[index].value)
    }

    #[inline]
    pub fn get_or_insert_with(&mut self, address: MacAddress, new: impl FnOnce() -> V) -> &mut V {
        let index = (self.position(address)).unwrap_or_else(|| self.insert(address, new()));
        &mut self.entries[index].value
    }

    pub fn remove(&mut self, address: MacAddress) {
        if let Some(index) = self.position(address) {
            self.entries.remove(index);
            self.fill_slots();
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = (MacAddress, &V)> + Clone {
        self.entries.iter().map(|it| (it.address, &it.value))
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = (MacAddress, &mut V)> {
        (self.entries.iter_mut()).map(|it| (it.address, &mut it.value))
    }

    pub fn values(&self) -> impl Iterator<Item = &V> + Clone {
        self.entries.iter().map(|it| &it.value)
    }

    /// Loads the part of the table that a frame will need, of which `hot` picks the fields.
    #[doc(hidden)]
    #[inline(always)]
    pub fn foresee(&self, foresight: Foresight, hot: impl FnOnce(&V)) {
        let slot = |address| &self.slots[hash(address) & (self.slots.len() - 1)];
        match foresight {
            Foresight::Carrier => prefetch(self),
            Foresight::Slot { sender, .. } => prefetch(slot(sender)),
            Foresight::Entry { sender, .. } => {
                if let Some(entry) = self.entries.get(usize::from(*slot(sender))) {
                    prefetch(&entry.address);
                    hot(&entry.value);
                }
            }
            Foresight::Station | Foresight::Management(_) => {}
        }
    }

    #[inline]
    pub(crate) fn at_mut(&mut self, position: usize) -> &mut V {
        &mut self.entries[position].value
    }

    #[inline]
    pub(crate) fn position(&self, address: MacAddress) -> Option<usize> {
        let mut slot = hash(address);
        loop {
            let index = usize::from(self.slots[slot & (self.slots.len() - 1)]);
            if self.entries.get(index)?.address == address {
                return Some(index);
            }
            slot += 1;
        }
    }

    #[cold]
    fn insert(&mut self, address: MacAddress, value: V) -> usize {
        let index = self.entries.partition_point(|it| it.address < address);
        self.entries.insert(index, Entry { address, value });
        self.fill_slots();
        index
    }

    fn fill_slots(&mut self) {
        let count = (2 * self.entries.len() + 1).next_power_of_two();
        self.slots.clear();
        self.slots.resize(count, EMPTY);
        for (entry, index) in self.entries.iter().zip(0..EMPTY) {
            let mut slot = hash(entry.address);
            while self.slots[slot % count] != EMPTY {
                slot += 1;
            }
            self.slots[slot % count] = index;
        }
    }
}

/// Fibonacci hashing.
#[inline]
fn hash(address: MacAddress) -> usize {
    (address.to_u64().wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 48) as usize
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(softmesh_testkit::cases(50))]

        #[test]
        fn it_behaves_as_an_ordered_map(steps in prop::collection::vec((0..40u32, any::<bool>()), 0..200)) {
            let (mut map, mut model) = (AddressMap::default(), BTreeMap::new());
            for (step, (number, inserts)) in steps.into_iter().enumerate() {
                let address = MacAddress::local(number * 257);
                prop_assert_eq!(map.get(address), model.get(&address));
                if inserts {
                    prop_assert_eq!(map.get_or_insert_with(address, || step), model.entry(address).or_insert(step));
                } else {
                    map.remove(address);
                    model.remove(&address);
                }
                prop_assert!(map.iter().eq(model.iter().map(|(&key, value)| (key, value))));
            }
        }
    }
}
