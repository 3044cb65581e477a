//! Turns a Rust field's name into JavaScript's at compile time, so that each is written once.

/// `camel_case!(max_bytes)` is `"maxBytes"`.
macro_rules! camel_case {
    ($name:ident) => {{
        const SNAKE: &str = stringify!($name);
        const CAMEL: &str =
            $crate::base::boundary::to_text(&$crate::base::boundary::to_camel_case::<{ SNAKE.len() }>(SNAKE));
        CAMEL
    }};
}
pub(crate) use camel_case;

/// The bytes of the name, and how many of them are used. The `r#` of a raw identifier is dropped.
pub const fn to_camel_case<const ROOM: usize>(snake: &str) -> ([u8; ROOM], usize) {
    let snake = snake.as_bytes();
    let (mut camel, mut length) = ([0; ROOM], 0);
    let mut at = if matches!(snake, [b'r', b'#', ..]) { 2 } else { 0 };
    while at < snake.len() {
        if snake[at] != b'_' {
            let starts_word = at > 0 && snake[at - 1] == b'_';
            camel[length] = if starts_word { snake[at].to_ascii_uppercase() } else { snake[at] };
            length += 1;
        }
        at += 1;
    }
    (camel, length)
}

pub const fn to_text<const ROOM: usize>((bytes, length): &([u8; ROOM], usize)) -> &str {
    match str::from_utf8(bytes.split_at(*length).0) {
        Ok(text) => text,
        Err(_) => panic!("only ASCII bytes were changed"),
    }
}
