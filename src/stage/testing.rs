//! Runs a stage through the real driver, for unit tests.

use bytes::Bytes;

use super::{Declared, declare};
use crate::base::{Result, Value};
use crate::pipeline::{Direction, Packet, run_stage};

pub fn declared(name: &str, options: impl IntoIterator<Item = (&'static str, Value)>) -> Declared {
    declare(name, &Value::map(options)).expect("valid options")
}

fn chunked(data: &[u8], chunk_size: usize) -> Vec<Packet> {
    data.chunks(chunk_size).map(|chunk| Packet::Data(Bytes::copy_from_slice(chunk))).collect()
}

pub fn encode(stage: &Declared, data: &[u8], chunk_size: usize) -> Result<Vec<u8>> {
    run_stage(stage, Direction::Encode, chunked(data, chunk_size))
}

pub fn decode(stage: &Declared, data: &[u8], chunk_size: usize) -> Result<Vec<u8>> {
    run_stage(stage, Direction::Decode, chunked(data, chunk_size))
}
