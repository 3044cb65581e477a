//! Puts checksums and lengths right after a mutation, which would otherwise stop at the first of them.

use xxhash_rust::xxh32::xxh32;

fn word(bytes: &[u8], at: usize) -> Option<u32> {
    Some(u32::from_le_bytes(*bytes.get(at..)?.first_chunk()?))
}

fn put_word(bytes: &mut [u8], at: usize, word: u32) -> Option<()> {
    *bytes.get_mut(at..)?.first_chunk_mut()? = word.to_le_bytes();
    Some(())
}

/// Corrects the checksum of every block whose checksum field ends as usual.
pub fn tar(bytes: &mut [u8]) {
    for block in bytes.chunks_exact_mut(512).filter(|block| block[154..156] == *b"\0 ") {
        block[148..156].fill(b' ');
        let sum: u32 = block.iter().map(|byte| u32::from(*byte)).sum();
        block[148..155].copy_from_slice(format!("{sum:06o}\0").as_bytes());
    }
}

/// Corrects the checksum of the first frame's descriptor.
pub fn lz4(bytes: &mut [u8]) -> Option<()> {
    let flags = *bytes.strip_prefix(b"\x04\x22\x4d\x18")?.first()?;
    let end = 6 + usize::from(flags & 8) + 4 * usize::from(flags & 1);
    *bytes.get_mut(end)? = (xxh32(bytes.get(4..end)?, 0) >> 8) as u8;
    Some(())
}

/// Corrects the checksum of every chunk, up to the first that does not decode.
pub fn snappy(mut bytes: &mut [u8]) -> Option<()> {
    loop {
        let (chunk, rest) = bytes.split_at_mut_checked(4 + (word(bytes, 0)? >> 8) as usize)?;
        bytes = rest;
        let plain = match chunk[0] {
            0 if snap::raw::decompress_len(chunk.get(8..)?).ok()? > 1 << 16 => return None,
            0 => snap::raw::Decoder::new().decompress_vec(&chunk[8..]).ok()?,
            1 => chunk.get(8..)?.to_vec(),
            _ => continue,
        };
        put_word(chunk, 4, crc32c::crc32c(&plain).rotate_right(15).wrapping_add(0xA282_EAD8))?;
    }
}

/// Corrects the checksums of the first stream's header and first block header, and of the last stream's footer
/// and index.
pub fn xz(bytes: &mut [u8]) -> Option<()> {
    bytes.strip_prefix(b"\xfd7zXZ")?;
    let seal = |bytes: &mut [u8], covered: std::ops::Range<usize>, at| {
        put_word(bytes, at, crc32fast::hash(bytes.get(covered)?))
    };
    seal(bytes, 6..8, 8)?;
    let header_end = 12 + 4 * usize::from(*bytes.get(12)?);
    if header_end > 12 {
        seal(bytes, 12..header_end, header_end)?;
    }
    let footer = bytes.strip_suffix(b"YZ")?.len() - 10;
    seal(bytes, footer + 4..footer + 10, footer)?;
    let index_end = footer.checked_sub(4)?;
    seal(bytes, index_end.checked_sub(4 * word(bytes, footer + 4)? as usize)?..index_end, index_end)
}

/// Makes the table's own header fit its footer, and its last frame reach the table.
pub fn seek_table(bytes: &mut [u8]) -> Option<()> {
    let footer = bytes.len().checked_sub(9)?;
    let (frames, entry) = (word(bytes, footer)? as usize, if bytes[footer + 4] < 0x80 { 8 } else { 12 });
    let table = footer.checked_sub(frames * entry + 8)?;
    put_word(bytes, table, 0x184D_2A5E)?;
    put_word(bytes, table + 4, (frames * entry + 9) as u32)?;
    let last = frames.checked_sub(1)?;
    let before: usize =
        (0..last).flat_map(|frame| word(bytes, table + 8 + frame * entry)).map(|size| size as usize).sum();
    put_word(bytes, table + 8 + last * entry, table.checked_sub(before)? as u32)
}
