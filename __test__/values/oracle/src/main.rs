//! Answers one request a line, with `ok HEX VALUE` or `error MESSAGE`:
//!
//! - `TYPE FORMAT encode RON` encodes a value that is given in Rust's own notation.
//! - `TYPE FORMAT decode HEX` decodes bytes, all of them, and encodes the value again.
//!
//! The types are mirrored in `../types.mjs`.

use std::collections::BTreeMap;
use std::error::Error;
use std::fmt::Debug;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use wincode::config::DefaultConfig;
use wincode::{SchemaRead, SchemaWrite};

type Outcome<T> = Result<T, Box<dyn Error>>;

#[derive(Debug, Serialize, Deserialize, SchemaRead, SchemaWrite)]
#[serde(transparent)]
struct Bytes(#[serde(with = "serde_bytes")] Vec<u8>);

#[derive(Debug, Serialize, Deserialize, SchemaRead, SchemaWrite)]
struct Empty {}

#[derive(Debug, Serialize, Deserialize, SchemaRead, SchemaWrite)]
struct User {
    id: u64,
    name: String,
    email: Option<String>,
    scores: Vec<i16>,
    nothing: (),
    empty: Empty,
}

#[derive(Debug, Serialize, Deserialize, SchemaRead, SchemaWrite)]
enum Message {
    Quit,
    Write(String),
    Color(u8, u8, u8),
    Move { x: i32, y: f32 },
    Login(User),
}

#[derive(Debug, Serialize, Deserialize, SchemaRead, SchemaWrite)]
struct Tree {
    label: char,
    children: Vec<Tree>,
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

fn unhex(text: &str) -> Outcome<Vec<u8>> {
    (0..text.len()).step_by(2).map(|at| Ok(u8::from_str_radix(&text[at..at + 2], 16)?)).collect()
}

fn answer<T>(format: &str, verb: &str, argument: &str) -> Outcome<String>
where
    T: Debug + Serialize + DeserializeOwned + SchemaWrite<DefaultConfig, Src = T>,
    T: for<'de> SchemaRead<'de, DefaultConfig, Dst = T>,
{
    let value: T = if verb == "encode" {
        ron::from_str(argument)?
    } else {
        let bytes = unhex(argument)?;
        let mut rest = &bytes[..];
        let value = match format {
            "postcard" => postcard::take_from_bytes(rest).map(|(value, tail)| (value, rest = tail))?.0,
            "wincode" => <T as SchemaRead<DefaultConfig>>::get(&mut rest)?,
            _ => rmp_serde::from_read(&mut rest)?,
        };
        if !rest.is_empty() {
            return Err("bytes follow the value".into());
        }
        value
    };
    let bytes = match format {
        "postcard" => postcard::to_allocvec(&value)?,
        "wincode" => wincode::serialize(&value)?,
        "msgpack" => rmp_serde::to_vec(&value)?,
        "msgpack-named" => rmp_serde::to_vec_named(&value)?,
        _ => return Err("no such format".into()),
    };
    Ok(format!("{} {value:?}", hex(&bytes)))
}

fn dispatch(request: &str) -> Outcome<String> {
    let [name, format, verb, argument] = request.splitn(4, ' ').collect::<Vec<_>>()[..] else {
        return Err("a request has four parts".into());
    };
    let answer = match name {
        "bool" => answer::<bool>,
        "u8" => answer::<u8>,
        "u16" => answer::<u16>,
        "u32" => answer::<u32>,
        "u64" => answer::<u64>,
        "u128" => answer::<u128>,
        "i8" => answer::<i8>,
        "i16" => answer::<i16>,
        "i32" => answer::<i32>,
        "i64" => answer::<i64>,
        "i128" => answer::<i128>,
        "f32" => answer::<f32>,
        "f64" => answer::<f64>,
        "char" => answer::<char>,
        "string" => answer::<String>,
        "bytes" => answer::<Bytes>,
        "unit" => answer::<()>,
        "option" => answer::<Option<i64>>,
        "seq" => answer::<Vec<u16>>,
        "array" => answer::<[Option<u8>; 17]>,
        "tuple" => answer::<(bool, String, (f64, i128))>,
        "map" => answer::<BTreeMap<i32, BTreeMap<String, Bytes>>>,
        "struct" => answer::<User>,
        "enum" => answer::<Vec<Message>>,
        "lazy" => answer::<Tree>,
        _ => return Err("no such type".into()),
    };
    answer(format, verb, argument)
}

fn main() -> Outcome<()> {
    for request in std::io::stdin().lines() {
        match dispatch(&request?) {
            Ok(reply) => println!("ok {reply}"),
            Err(error) => println!("error {:?}", error.to_string()),
        }
    }
    Ok(())
}
