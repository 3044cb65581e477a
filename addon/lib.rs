//! Links the core and its binding into the library that Node loads.

extern crate rwchain;
