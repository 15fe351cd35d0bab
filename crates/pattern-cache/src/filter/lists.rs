//! Lists of numbers, in one allocation.

pub(super) struct Lists {
    items: Vec<u32>,
    bounds: Vec<usize>,
}

impl Default for Lists {
    fn default() -> Self {
        Self { items: Vec::new(), bounds: vec![0] }
    }
}

impl Lists {
    /// `count` lists, from pairs of a list's index and an item.
    pub(super) fn from_pairs(count: usize, mut pairs: Vec<(u32, u32)>) -> Self {
        pairs.sort_unstable();
        pairs.dedup();
        let (mut lists, mut rest) = (Self::default(), &pairs[..]);
        for index in 0..count as u32 {
            let len = rest.iter().take_while(|pair| pair.0 == index).count();
            lists.push(rest[..len].iter().map(|pair| pair.1));
            rest = &rest[len..];
        }
        lists
    }

    pub(super) fn len(&self) -> usize {
        self.bounds.len() - 1
    }

    /// The items of all the lists.
    pub(super) fn item_count(&self) -> usize {
        self.items.len()
    }

    pub(super) fn push(&mut self, list: impl IntoIterator<Item = u32>) {
        self.items.extend(list);
        self.bounds.push(self.items.len());
    }

    #[inline]
    pub(super) fn get(&self, index: usize) -> &[u32] {
        &self.items[self.bounds[index]..self.bounds[index + 1]]
    }
}
