//! A small table by address, for look-ups on every frame that is heard.

use crate::MacAddress;

/// The addresses lie side by side in order, so a look-up reads few cache lines and follows no
/// pointer. Inserting moves the later entries, which suits a few hundred of them.
#[derive(Debug)]
pub(crate) struct AddressMap<V> {
    addresses: Vec<MacAddress>,
    values: Vec<V>,
}

impl<V> Default for AddressMap<V> {
    fn default() -> Self {
        Self {
            addresses: Vec::new(),
            values: Vec::new(),
        }
    }
}

impl<V> AddressMap<V> {
    pub(crate) fn len(&self) -> usize {
        self.values.len()
    }

    pub(crate) fn get(&self, address: MacAddress) -> Option<&V> {
        self.find(address).ok().map(|index| &self.values[index])
    }

    pub(crate) fn get_mut(&mut self, address: MacAddress) -> Option<&mut V> {
        self.find(address).ok().map(|index| &mut self.values[index])
    }

    pub(crate) fn get_or_insert_with(
        &mut self,
        address: MacAddress,
        new: impl FnOnce() -> V,
    ) -> &mut V {
        let index = self.find(address).unwrap_or_else(|index| {
            self.addresses.insert(index, address);
            self.values.insert(index, new());
            index
        });
        &mut self.values[index]
    }

    pub(crate) fn remove(&mut self, address: MacAddress) {
        if let Ok(index) = self.find(address) {
            self.addresses.remove(index);
            self.values.remove(index);
        }
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (MacAddress, &V)> {
        self.addresses.iter().copied().zip(&self.values)
    }

    pub(crate) fn values(&self) -> impl Iterator<Item = &V> {
        self.values.iter()
    }

    fn find(&self, address: MacAddress) -> Result<usize, usize> {
        (self.addresses).binary_search_by_key(&address.to_u64(), |it| it.to_u64())
    }
}
