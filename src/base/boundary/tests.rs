//! What the macros read and write must be what they describe.

use super::*;
use crate::base::{Code, Value};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Side {
    Left,
    Right,
}

impl Choice for Side {
    const NAMES: &[(&str, Self)] = &[("left", Self::Left), ("right", Self::Right)];
}

arguments! {
    struct Shared<'a> {
        max_bytes?: Number,
    }

    struct Sample<'a> extends (shared: Shared<'a>) {
        r#type: OneOf<Side>,
        inner?: Or<bool, Shared<'a>>,
        names?: List<Text>,
    }
}

record! {
    struct Counts {
        stored_bytes: u64,
    }

    struct Outcome extends (counts: Counts) {
        last_path: Option<String>,
    }
}

fn text_of<T: Described>() -> String {
    let mut declarations = Declarations::default();
    T::describe(&mut declarations);
    declarations.into_text()
}

#[test]
fn arguments_are_read_by_the_names_that_they_describe() {
    let expected = "export interface Sample extends Shared {\n  type: 'left' | 'right'\n  inner?: boolean | Shared\n  \
                    names?: ReadonlyArray<string>\n}\n\nexport interface Shared {\n  maxBytes?: number\n}\n";
    assert_eq!(text_of::<Sample<'_>>(), expected);

    let object = Value::map([
        ("maxBytes", 5.into()),
        ("type", "right".into()),
        ("inner", Value::map([("maxBytes", 7.into())])),
        ("names", Value::List(vec!["a".into(), 1.into()])),
    ]);
    let sample = Sample::read("sample", &object);
    assert_eq!(sample.shared.max_bytes.size().unwrap(), Some(5));
    assert_eq!(sample.r#type.choice().unwrap(), Some(Side::Right));
    assert_eq!(sample.inner.split().1.nested().unwrap().unwrap().max_bytes.size().unwrap(), Some(7));
    let names: Vec<_> = sample.names.items().unwrap().map(Field::text).collect();
    assert_eq!(names[0].as_ref().unwrap(), &Some("a"));
    let error = names[1].as_ref().unwrap_err();
    assert_eq!(error.code(), Code::InvalidArg);
    assert_eq!(error.message(), "sample: `names` must be a string, but got 1");
}

#[test]
fn a_record_has_the_fields_that_it_describes() {
    let expected = "export interface Counts {\n  storedBytes: number\n}\n\n\
                    export interface Outcome extends Counts {\n  lastPath?: string | undefined\n}\n";
    assert_eq!(text_of::<Outcome>(), expected);

    let outcome = Outcome { counts: Counts { stored_bytes: 3 }, last_path: Some("a".into()) };
    let Value::Map(fields) = outcome.into() else { panic!("a record is a map") };
    assert_eq!(fields.iter().map(|(name, _)| &**name).collect::<Vec<_>>(), ["lastPath", "storedBytes"]);
}

#[test]
#[should_panic(expected = "both named Twice")]
fn two_types_cannot_share_a_name() {
    let mut declarations = Declarations::default();
    declarations.union("Twice", ["a"]);
    declarations.union("Twice", ["b"]);
}
