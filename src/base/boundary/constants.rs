//! Numbers that both sides of the boundary must agree on: flags, and the kinds of messages and frames.

/// Each constant's name and value.
pub type Constants = &'static [(&'static str, u64)];

/// Declares the constants in the braces, and a list of them for the table. TypeScript gets them under the same names.
macro_rules! constants {
    (
        $(#[$list_meta:meta])*
        $list_visibility:vis $list:ident {
            $($(#[$meta:meta])* $visibility:vis const $name:ident: $type:ty = $value:expr;)+
        }
    ) => {
        $($(#[$meta])* $visibility const $name: $type = $value;)+
        $(#[$list_meta])*
        $list_visibility const $list: $crate::base::boundary::Constants = &[$((stringify!($name), $name as u64)),+];
    };
}
pub(crate) use constants;
