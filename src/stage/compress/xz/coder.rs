//! Safe wrappers for liblzma's coders of one block.

use std::ffi::c_void;
use std::{mem, ptr};

use liblzma_sys::*;

use super::damaged;
use crate::base::{Buf, Error, Result};
use crate::stage::compress::heap;

/// `lzma_block`, of block.h.
#[repr(C)]
struct BlockOptions {
    version: u32,
    header_size: u32,
    check: lzma_check,
    compressed_size: u64,
    uncompressed_size: u64,
    filters: *mut lzma_filter,
    raw_check: [u8; 64],
    reserved_pointers: [*mut c_void; 3],
    reserved_small: [u32; 2],
    reserved_large: [u64; 6],
    reserved_enums: [u32; 4],
    flags: [u8; 8],
}

// Stable functions of block.h, which liblzma-sys builds but does not declare.
unsafe extern "C" {
    fn lzma_block_header_size(block: *mut BlockOptions) -> lzma_ret;
    fn lzma_block_header_encode(block: *const BlockOptions, header: *mut u8) -> lzma_ret;
    fn lzma_block_header_decode(
        block: *mut BlockOptions,
        heap: *const lzma_allocator,
        header: *const u8,
    ) -> lzma_ret;
    fn lzma_block_unpadded_size(block: *const BlockOptions) -> u64;
    fn lzma_block_total_size(block: *const BlockOptions) -> u64;
    fn lzma_block_encoder(stream: *mut lzma_stream, block: *mut BlockOptions) -> lzma_ret;
    fn lzma_block_decoder(stream: *mut lzma_stream, block: *mut BlockOptions) -> lzma_ret;
}

extern "C" fn allocate(_opaque: *mut c_void, count: usize, size: usize) -> *mut c_void {
    heap::allocate_table(count.saturating_mul(size))
}

extern "C" fn release(_opaque: *mut c_void, address: *mut c_void) {
    // SAFETY: liblzma frees only what it got from `allocate`, and only once.
    unsafe { heap::release(address) }
}

const HEAP: &lzma_allocator =
    &lzma_allocator { alloc: Some(allocate), free: Some(release), opaque: ptr::null_mut() };

/// Turns a status into an error that blames `part`, or says whether the end was reached.
pub fn check(status: lzma_ret, part: &str) -> Result<bool> {
    match status {
        // `LZMA_BUF_ERROR` only says that the call could make no progress.
        LZMA_OK | LZMA_BUF_ERROR => Ok(false),
        LZMA_STREAM_END => Ok(true),
        LZMA_DATA_ERROR | LZMA_FORMAT_ERROR => Err(damaged(&format!("{part} is invalid"))),
        LZMA_MEM_ERROR => Err(Error::limit("the system has no memory left for xz")),
        LZMA_OPTIONS_ERROR | LZMA_UNSUPPORTED_CHECK => Err(Error::unsupported(
            "the xz data uses a filter or an option that is not known: try a newer xz",
        )),
        _ => Err(Error::internal(format!("liblzma failed with status {status}"))),
    }
}

fn preset(level: u32) -> lzma_options_lzma {
    // SAFETY: zeros are valid for this C struct, which the call fills for every level up to 9.
    unsafe {
        let mut options = mem::zeroed();
        lzma_lzma_preset(&raw mut options, level);
        options
    }
}

/// The dictionary's size at `level`, and all the memory that an encoder takes.
pub fn encoder_needs(level: u32) -> (usize, u64) {
    // SAFETY: plain arithmetic.
    (preset(level).dict_size as usize, unsafe { lzma_easy_encoder_memusage(level) })
}

/// A dictionary beyond the size of its block would only cost memory.
fn fit_dictionary(options: &mut lzma_options_lzma, block_size: u64) {
    let enough = block_size.max(LZMA_DICT_SIZE_MIN.into()).checked_next_power_of_two().unwrap_or(u64::MAX);
    options.dict_size = enough.min(options.dict_size.into()) as u32;
}

/// An encoder or a decoder for one block. It is always boxed, because its fields point at each other.
pub struct Coder {
    stream: lzma_stream,
    block: BlockOptions,
    filters: [lzma_filter; 5],
    preset: lzma_options_lzma,
    /// liblzma allocated the filters' options.
    owns_filters: bool,
}

// SAFETY: all that it points at is its own, and liblzma ties none of that to a thread.
unsafe impl Send for Coder {}

pub struct Progress {
    pub consumed: usize,
    pub is_output_full: bool,
    pub has_ended: bool,
}

impl Coder {
    fn new(check: u8) -> Box<Self> {
        // SAFETY: zeros are valid for all these C structs, and are how liblzma wants them to start.
        let mut coder: Box<Self> = Box::new(unsafe { mem::zeroed() });
        coder.stream.allocator = HEAP;
        coder.filters.iter_mut().for_each(|filter| filter.id = LZMA_VLI_UNKNOWN);
        coder.block.filters = coder.filters.as_mut_ptr();
        coder.block.check = check.into();
        coder
    }

    /// An encoder for a block of `size` bytes. The block's header takes `header_size` bytes, and can be written once
    /// the block is finished.
    pub fn block_encoder(level: u32, check_id: u8, size: usize) -> Result<Box<Self>> {
        let mut coder = Self::new(check_id);
        coder.preset = preset(level);
        fit_dictionary(&mut coder.preset, size as u64);
        coder.filters[0] = lzma_filter { id: LZMA_FILTER_LZMA2, options: (&raw mut coder.preset).cast() };
        coder.block.uncompressed_size = size as u64;
        // An overestimate, so that the header has room for the real size.
        coder.block.compressed_size = 2 * size as u64 + 1024;
        // SAFETY: the options are complete, and stay in place for as long as the stream lives.
        unsafe {
            check(lzma_block_header_size(&raw mut coder.block), "a block")?;
            check(lzma_block_encoder(&raw mut coder.stream, &raw mut coder.block), "a block")?;
        }
        Ok(coder)
    }

    pub fn header_size(&self) -> usize {
        self.block.header_size as usize
    }

    pub fn write_header(&self, block: &mut [u8]) -> Result<()> {
        let header = &mut block[..self.header_size()];
        // SAFETY: the call writes `header_size` bytes.
        check(unsafe { lzma_block_header_encode(&self.block, header.as_mut_ptr()) }, "a block").map(drop)
    }

    /// Reads a block's header. The decoder takes its memory only at `start_decoding`, and keeps the dictionary
    /// of `spare`, the decoder of an earlier block, if that has the same size.
    pub fn block_decoder(spare: Option<Box<Self>>, check_id: u8, header: &[u8]) -> Result<Box<Self>> {
        let mut coder = Self::for_decoding(spare, check_id);
        coder.block.header_size = header.len() as u32;
        // SAFETY: the call reads `header_size` bytes, and there is room for four filters and the end mark.
        let status = unsafe { lzma_block_header_decode(&raw mut coder.block, HEAP, header.as_ptr()) };
        check(status, "a block's header")?;
        coder.fit_to(coder.block.uncompressed_size);
        Ok(coder)
    }

    /// A blank decoder. It reuses `spare`, which must have come from this function too.
    fn for_decoding(spare: Option<Box<Self>>, check_id: u8) -> Box<Self> {
        let mut coder = spare.unwrap_or_else(|| Self::new(check_id));
        coder.owns_filters = true;
        let filters = coder.filters.as_mut_ptr();
        // SAFETY: the list has its end mark, and any options in it came from `HEAP`. The stream is started anew
        // before it reads them again. Zeros are valid for the C struct.
        unsafe {
            lzma_filters_free(filters, HEAP);
            coder.block = BlockOptions { filters, check: check_id.into(), ..mem::zeroed() };
        }
        coder
    }

    /// Shrinks a decoder's dictionary to what a block of `size` decoded bytes can use.
    pub fn fit_to(&mut self, size: u64) {
        for filter in self.filters.iter().filter(|filter| filter.id == LZMA_FILTER_LZMA2) {
            // SAFETY: a filter of this kind has live options of this type, and nothing else refers to them now.
            fit_dictionary(unsafe { &mut *filter.options.cast() }, size);
        }
    }

    pub fn decoder_memory(&self) -> Result<u64> {
        // SAFETY: the list of filters has its end mark.
        match unsafe { lzma_raw_decoder_memusage(self.filters.as_ptr()) } {
            u64::MAX => check(LZMA_OPTIONS_ERROR, "a block").map(|_| 0),
            memory => Ok(memory),
        }
    }

    pub fn start_decoding(&mut self) -> Result<()> {
        // SAFETY: the options came from a valid header, and stay in place for as long as the stream lives.
        check(unsafe { lzma_block_decoder(&raw mut self.stream, &raw mut self.block) }, "a block").map(drop)
    }

    /// For the older .lzma format, which is one stream with no blocks.
    pub fn alone_decoder(spare: Option<Box<Self>>, max_memory: u64) -> Result<Box<Self>> {
        let mut coder = Self::for_decoding(spare, 0);
        // SAFETY: the stream is fresh or was begun by liblzma, which lets either start anew.
        check(unsafe { lzma_alone_decoder(&raw mut coder.stream, max_memory) }, "the header")?;
        Ok(coder)
    }

    /// The block's sizes. They are known from its header if that states both, and otherwise once the block has ended.
    pub fn sizes(&self) -> Option<Sizes> {
        // SAFETY: both calls only read the options.
        let (unpadded, total) =
            unsafe { (lzma_block_unpadded_size(&self.block), lzma_block_total_size(&self.block)) };
        let plain = self.block.uncompressed_size;
        (total != LZMA_VLI_UNKNOWN && total != 0 && plain != LZMA_VLI_UNKNOWN).then(|| Sizes {
            unpadded,
            body: total - u64::from(self.block.header_size),
            plain,
        })
    }

    /// Appends at most `room` bytes. An encoder is told when `input` is the last.
    pub fn step(&mut self, input: &[u8], is_last: bool, out: &mut Buf, room: usize) -> Result<Progress> {
        let stream = &mut self.stream;
        (stream.next_in, stream.avail_in) = (input.as_ptr(), input.len());
        (stream.next_out, stream.avail_out) = (out.spare(room).as_mut_ptr(), room);
        // SAFETY: both pointers come with the lengths of their slices, and are set anew before each call.
        let status = unsafe { lzma_code(stream, if is_last { LZMA_FINISH } else { LZMA_RUN }) };
        out.advance(room - stream.avail_out);
        if status == LZMA_MEMLIMIT_ERROR {
            // SAFETY: both calls only read the stream.
            return Err(unsafe { over_memory(lzma_memusage(stream), lzma_memlimit_get(stream)) });
        }
        // liblzma reads the stored check last, when all else was in order. So if it has been read, it is what failed.
        if status == LZMA_DATA_ERROR && self.block.raw_check != [0; 64] {
            return Err(Error::checksum("an xz block fails its check: the data is damaged"));
        }
        let (consumed, is_output_full) = (input.len() - stream.avail_in, stream.avail_out == 0);
        Ok(Progress { consumed, is_output_full, has_ended: check(status, "a block")? })
    }
}

impl Drop for Coder {
    fn drop(&mut self) {
        // SAFETY: `lzma_end` accepts a stream in any state, and the filters' options came from `HEAP`.
        unsafe {
            lzma_end(&raw mut self.stream);
            if self.owns_filters {
                lzma_filters_free(self.filters.as_mut_ptr(), HEAP);
            }
        }
    }
}

#[derive(Clone, Copy)]
pub struct Sizes {
    /// The block's stored size without its padding, as the index records it.
    pub unpadded: u64,
    /// The stored size of all that follows the block's header.
    pub body: u64,
    pub plain: u64,
}

pub fn over_memory(needed: u64, max_memory: u64) -> Error {
    Error::limit(format!(
        "this xz data needs {needed} bytes of memory, but `maxMemory` is {max_memory}: raise it if you trust the data"
    ))
}
