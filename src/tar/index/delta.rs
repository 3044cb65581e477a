//! Codes header blocks as their differences from those of the entry before, which are mostly the same.

use super::{BLOCK, damaged};
use crate::base::{Result, varint};

const NAME_LENGTH: usize = 100;
const CHECKSUM: std::ops::Range<usize> = 148..156;
/// Fewer equal bytes than this are cheaper to repeat than to skip.
const SHORTEST_SKIP: usize = 3;
/// The index allows a number nine bytes, which hold 63 bits.
const MAX_NUMBER_LENGTH: usize = 9;

type Block = [u8; BLOCK];

pub fn put_number(out: &mut Vec<u8>, number: u64) {
    varint::write(number, |byte| out.push(byte));
}

pub fn put_bytes(out: &mut Vec<u8>, bytes: &[u8]) {
    put_number(out, bytes.len() as u64);
    out.extend_from_slice(bytes);
}

/// Reads what `put_number` and `put_bytes` wrote, trusting none of it.
pub struct Cursor<'a>(pub &'a [u8]);

impl<'a> Cursor<'a> {
    #[inline]
    pub fn number(&mut self) -> Result<u64> {
        if let [small @ ..0x80, rest @ ..] = self.0 {
            self.0 = rest;
            return Ok(u64::from(*small));
        }
        self.long_number()
    }

    #[cold]
    fn long_number(&mut self) -> Result<u64> {
        let (number, length) = varint::read(&self.0[..self.0.len().min(MAX_NUMBER_LENGTH)])
            .ok_or_else(|| damaged("has a malformed number"))?;
        self.0 = &self.0[length..];
        Ok(number)
    }

    #[inline]
    pub fn take(&mut self, length: u64) -> Result<&'a [u8]> {
        usize::try_from(length)
            .ok()
            .and_then(|length| self.0.split_off(..length))
            .ok_or_else(|| damaged("ends early"))
    }

    #[inline]
    pub fn bytes(&mut self) -> Result<&'a [u8]> {
        let length = self.number()?;
        self.take(length)
    }
}

/// XORs the checksum field with the correct checksum in its usual spelling. That turns most into zeros, which
/// cost nothing to store, and a second call restores them.
fn mask_checksum(block: &mut Block) {
    let sum = |bytes: &[u8]| bytes.iter().map(|byte| u32::from(*byte)).sum::<u32>();
    let total = sum(block) - sum(&block[CHECKSUM]) + 8 * u32::from(b' ');
    let digit = |place: usize| b'0' + (total >> (3 * (5 - place)) & 7) as u8;
    let usual = (0..6).map(digit).chain(*b"\0 ");
    block[CHECKSUM].iter_mut().zip(usual).for_each(|(byte, mask)| *byte ^= mask);
}

/// Predicts each block of a record from the latest block in the same place: last, second last, or earlier.
/// Those are usually the header, the pax records and the pax header.
pub struct Predictor([Block; 3]);

impl Default for Predictor {
    fn default() -> Self {
        Self([[0; BLOCK]; 3])
    }
}

impl Predictor {
    fn predict(&mut self, from_end: usize, path: &[u8]) -> &mut Block {
        let block = &mut self.0[from_end.min(2)];
        if from_end == 0 {
            let name = match path.iter().rposition(|byte| *byte == b'/') {
                Some(slash) if path.len() > NAME_LENGTH => &path[slash + 1..],
                _ => path,
            };
            let length = name.len().min(NAME_LENGTH);
            block[..length].copy_from_slice(&name[..length]);
            block[length..NAME_LENGTH].fill(0);
        }
        block
    }

    pub fn encode(&mut self, blocks: &[Block], path: &[u8], out: &mut Vec<u8>) {
        for (mut actual, from_end) in blocks.iter().copied().zip((0..blocks.len()).rev()) {
            if from_end == 0 {
                mask_checksum(&mut actual);
            }
            let predicted = self.predict(from_end, path);
            let mut done = 0;
            while let Some(start) = first_difference(predicted, &actual, done) {
                let mut end = start + 1;
                while let Some(next) =
                    (end..BLOCK.min(end + SHORTEST_SKIP)).find(|at| predicted[*at] != actual[*at])
                {
                    end = next + 1;
                }
                put_bytes(out, &actual[start..end]);
                put_number(out, (start - done) as u64);
                done = end;
            }
            out.push(0);
            *predicted = actual;
        }
    }

    /// Applies one record's differences, and adds its `count` blocks to `out` if they are wanted.
    pub fn decode(
        &mut self,
        delta: &[u8],
        count: usize,
        path: &[u8],
        mut out: Option<&mut Vec<u8>>,
    ) -> Result<()> {
        let mut cursor = Cursor(delta);
        for from_end in (0..count).rev() {
            let block = self.predict(from_end, path);
            let mut done = 0;
            while let changed @ [_, ..] = cursor.bytes()? {
                let start = done + cursor.number()?.min(BLOCK as u64) as usize;
                done = start + changed.len();
                block
                    .get_mut(start..done)
                    .ok_or_else(|| damaged("writes outside a block"))?
                    .copy_from_slice(changed);
            }
            if let Some(out) = &mut out {
                let mut actual = *block;
                if from_end == 0 {
                    mask_checksum(&mut actual);
                }
                out.extend_from_slice(&actual);
            }
        }
        Ok(())
    }
}

fn first_difference(left: &Block, right: &Block, mut from: usize) -> Option<usize> {
    while from + 16 <= BLOCK && left[from..from + 16] == right[from..from + 16] {
        from += 16;
    }
    (from..BLOCK).find(|at| left[*at] != right[*at])
}
