//! pax records and sparse maps. The input is an outline, and the headers, lengths and padding are made
//! around it, so that a mutation can lengthen a record without breaking all that follows.
//!
//! `|` ends a member, whose first byte is its type flag. The body of a pax header is lines of `KEY=VALUE`,
//! and that of a GNU sparse file is its size and its map as lines of numbers. In others, `~` fills a block.

use bytes::Bytes;
use rwchain::tar::{BLOCK, Details, padding_for};

use super::{Case, fix_checksums, seed, tar};

fn records(lines: &[u8]) -> Vec<u8> {
    let record = |line: &[u8]| {
        let length = (line.len()..).find(|length| *length == line.len() + 1 + length.to_string().len());
        [format!("{} ", length.unwrap_or(0)).as_bytes(), line].concat()
    };
    lines.split_inclusive(|byte| *byte == b'\n').flat_map(record).collect()
}

/// Fills in a GNU sparse header, and gives the blocks that continue it and the bytes that the map places.
fn gnu_sparse(lines: &[u8], header: &mut [u8]) -> (Vec<u8>, usize) {
    let mut fields = lines.split(|byte| *byte == b'\n').map(|line| {
        let mut field = [0; 12];
        field.iter_mut().zip(line).for_each(|(place, byte)| *place = *byte);
        field
    });
    header[483..495].copy_from_slice(&fields.next().unwrap_or_default());
    let fields: Vec<_> = fields.collect();
    let (first, rest) = fields.split_at(fields.len().min(8));
    header[386..][..12 * first.len()].copy_from_slice(first.as_flattened());
    header[482] = (!rest.is_empty()).into();
    let mut blocks = Vec::new();
    for (number, fields) in (1..).zip(rest.chunks(42)) {
        blocks.extend(fields.as_flattened());
        blocks.resize(number * BLOCK, 0);
        blocks[number * BLOCK - 8] = (number * 42 < rest.len()).into();
    }
    let length =
        |field: &[u8; 12]| usize::from_str_radix(str::from_utf8(field).ok()?.trim_end_matches('\0'), 8).ok();
    (blocks, fields.iter().skip(1).step_by(2).filter_map(length).sum::<usize>().min(2 * BLOCK))
}

fn archive(outline: &[u8], counts_lengths: bool) -> Bytes {
    let mut archive = Vec::new();
    for member in outline.split(|byte| *byte == b'|').take(8) {
        let Some((flag, text)) = member.split_first() else { continue };
        let mut header = if *flag == b'S' { ::tar::Header::new_gnu() } else { ::tar::Header::new_ustar() };
        let (mut map, mut body) = (Vec::new(), Vec::new());
        match flag {
            b'x' | b'g' if counts_lengths => body = records(text),
            b'S' => {
                let (blocks, stored) = gnu_sparse(text, header.as_mut_bytes());
                (map, body) = (blocks, vec![b'x'; stored]);
            }
            _ => {
                for (number, part) in text.splitn(4, |byte| *byte == b'~').enumerate() {
                    body.resize(if number == 0 { 0 } else { body.len().next_multiple_of(BLOCK) }, 0);
                    body.extend(part);
                }
            }
        }
        header.set_size(body.len() as u64);
        let block = header.as_mut_bytes();
        (block[0], block[155], block[156]) = (b'f', b' ', *flag);
        fix_checksums::tar(block);
        archive.extend([&block[..], &map, &body, &[0; BLOCK][..padding_for(body.len() as u64)]].concat());
    }
    archive.into()
}

pub(super) fn check(Case { variant, fixes_checksums, cuts, bytes }: Case) -> bool {
    let archive = archive(&bytes, fixes_checksums);
    let Some(entries) = tar::check_archive(&archive, tar::options(variant), cuts) else { return false };
    // The `tar` crate splits records at line feeds, so it is asked only where none holds one.
    let Some(entry) = entries.first().filter(|_| archive[156] == b'x') else { return true };
    let size =
        ::tar::Header::from_byte_slice(&archive[..BLOCK]).entry_size().expect("our own field") as usize;
    let theirs: Result<Vec<_>, _> = ::tar::PaxExtensions::new(&archive[BLOCK..][..size]).collect();
    if let Ok(theirs) = theirs
        && entry.origin.header_offset as usize == BLOCK + size.next_multiple_of(BLOCK)
    {
        let ours = Details::of(entry).records.iter().map(|record| (&record.key[..], &record.value[..]));
        assert!(ours.eq(theirs.iter().map(|record| (record.key_bytes(), record.value_bytes()))));
    }
    true
}

pub fn seeds() -> Vec<Vec<u8>> {
    let long_map: String = (0..30).map(|number| format!("\n{:o}\n1", number * 8)).collect();
    let outlines = [
        "xpath=a/b\nsize=3\nuid=70000\ngid=-2\nuname=é\ngname=g\nmtime=-1.5\natime=1.000000001\nctime=7\n|0abc",
        "gpath=all\nuname=u\ncomment=c\n|0|gpath=\n|xuname=\nlinkpath=all\nhdrcharset=BINARY\n|1",
        "xSCHILY.xattr.user.a%3D=1\nLIBARCHIVE.xattr.user.%41=aGk=\nSCHILY.devmajor=1\nSCHILY.devminor=2\n|3",
        "Llong/name\0|Klong/link\0|2|Ddump|5",
        "xGNU.sparse.size=9\nGNU.sparse.numblocks=2\nGNU.sparse.offset=1\nGNU.sparse.numbytes=2\n\
         GNU.sparse.offset=9\nGNU.sparse.numbytes=0\n|0ab",
        "xGNU.sparse.size=9\nGNU.sparse.name=real\nGNU.sparse.map=0,1,4,2\n|0abc",
        "xGNU.sparse.major=1\nGNU.sparse.minor=0\nGNU.sparse.name=real\nGNU.sparse.realsize=99\n|02\n5\n1\n50\n2\n~abc",
        "S100\n10\n2\n40\n1|0next",
        &format!("S1000{long_map}"),
    ];
    let mut seeds = Vec::from(outlines.map(|outline| seed(0, outline.as_bytes())));
    seeds.push(seed(0x80, b"x12 path=a\nb\n6 k=v\n\0\0|0"));
    seeds
}
