//! The subjects on which a running job calls JavaScript.

use std::marker::PhantomData;

use super::{Declarations, Described, Member};

/// A topic on which a job sends a `V`, and waits for an `A`.
pub struct Question<V, A> {
    pub name: &'static str,
    types: PhantomData<fn(V) -> A>,
}

impl<V, A> Clone for Question<V, A> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<V, A> Copy for Question<V, A> {}

impl<V, A> Question<V, A> {
    pub const fn new(name: &'static str) -> Self {
        Self { name, types: PhantomData }
    }
}

/// A topic on which a job sends a `V`, and goes on.
pub struct Notice<V> {
    pub name: &'static str,
    types: PhantomData<fn(V)>,
}

impl<V> Notice<V> {
    pub const fn new(name: &'static str) -> Self {
        Self { name, types: PhantomData }
    }
}

/// A question or a notice, as the table of topics holds it.
pub trait Topic {
    fn describe(&self, declarations: &mut Declarations) -> Member;
}

impl<V: Described, A: Described> Topic for Question<V, A> {
    fn describe(&self, declarations: &mut Declarations) -> Member {
        let (value, answer) = (V::describe(declarations), A::describe(declarations));
        Member::required(self.name, format!("{{ value: {value}; answer: {answer} }}"))
    }
}

impl<V: Described> Topic for Notice<V> {
    fn describe(&self, declarations: &mut Declarations) -> Member {
        Member::required(self.name, format!("{{ value: {}; answer: unknown }}", V::describe(declarations)))
    }
}
