//! A digest of a file's contents that skips zeros, so that holes cost no time and do not differ from zeros. It is
//! BLAKE3, since whoever tampers with a file could choose contents that fool a weaker one.

const BLOCK: usize = 16 << 10;
static ZEROS: [u8; BLOCK] = [0; BLOCK];

pub type Digest = [u8; 16];

#[derive(Default)]
pub struct ContentsHasher {
    /// Has the blocks that are not all zeros, end to end.
    blocks: blake3::Hasher,
    /// Has the number of each of those blocks.
    places: blake3::Hasher,
    /// The start of the block that `length` lies in.
    partial: Vec<u8>,
    length: u64,
}

impl ContentsHasher {
    pub fn data(&mut self, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            let (now, later) = bytes.split_at(bytes.len().min(BLOCK - self.partial.len()));
            self.length += now.len() as u64;
            if now.len() == BLOCK {
                self.add_block(now);
            } else {
                self.partial.extend_from_slice(now);
                if self.partial.len() == BLOCK {
                    self.add_partial();
                }
            }
            bytes = later;
        }
    }

    pub fn zeros(&mut self, count: u64) {
        let first = count.min(((BLOCK - self.partial.len()) % BLOCK) as u64);
        self.data(&ZEROS[..first as usize]);
        let last = (count - first) % BLOCK as u64;
        self.length += count - first - last;
        self.data(&ZEROS[..last as usize]);
    }

    /// Gives the digest, and starts afresh.
    pub fn finish(&mut self) -> Digest {
        self.add_partial();
        self.places.update(&std::mem::take(&mut self.length).to_le_bytes());
        self.places.update(self.blocks.finalize().as_bytes());
        let mut digest = Digest::default();
        self.places.finalize_xof().fill(&mut digest);
        self.blocks.reset();
        self.places.reset();
        digest
    }

    fn add_partial(&mut self) {
        let mut partial = std::mem::take(&mut self.partial);
        self.add_block(&partial);
        partial.clear();
        self.partial = partial;
    }

    /// Takes the block that ends at `length`.
    fn add_block(&mut self, block: &[u8]) {
        if *block != ZEROS[..block.len()] {
            self.blocks.update(block);
            self.places.update(&self.length.to_le_bytes());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_contents_decide() {
        let mut hasher = ContentsHasher::default();
        let mut seen = std::collections::HashSet::new();
        for before in [0, 1, BLOCK - 1, BLOCK, 3 * BLOCK, 3 * BLOCK + 5] {
            for after in [0, 7, BLOCK, 2 * BLOCK + 1] {
                hasher.zeros(before as u64);
                hasher.data(b"data");
                hasher.zeros(after as u64);
                let with_holes = hasher.finish();
                let whole = [&vec![0; before][..], b"data", &vec![0; after]].concat();
                for size in [1000, BLOCK, whole.len()] {
                    whole.chunks(size).for_each(|piece| hasher.data(piece));
                    assert_eq!(hasher.finish(), with_holes);
                }
                assert!(seen.insert(with_holes));
            }
        }
    }
}
