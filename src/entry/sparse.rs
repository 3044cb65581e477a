//! Sparse files: where a body has data, and where it has holes.

/// A part of a sparse file that holds data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Extent {
    pub offset: u64,
    pub length: u64,
}

impl Extent {
    pub fn end(self) -> u64 {
        self.offset + self.length
    }
}

/// A stretch of a body that is all data or all hole, with its length.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Span {
    Data(u64),
    Hole(u64),
}

/// Walks through the logical bytes of a body.
#[derive(Default)]
pub struct Layout {
    /// The extents not yet passed, last first. `None` if the body is all data.
    extents: Option<Vec<Extent>>,
    position: u64,
    size: u64,
}

impl Layout {
    /// Starts on a body of `size` bytes, which is all data if it has no `extents`.
    pub fn new(size: u64, extents: Option<&[Extent]>) -> Self {
        let extents = extents.map(|extents| extents.iter().rev().copied().collect());
        Self { extents, position: 0, size }
    }

    /// What is left of the span at the current position. `None` at the end.
    pub fn span(&self) -> Option<Span> {
        let left = Some(self.size - self.position).filter(|left| *left > 0)?;
        Some(match self.extents.as_ref().map(|extents| extents.last()) {
            None => Span::Data(left),
            Some(None) => Span::Hole(left),
            Some(Some(next)) if next.offset > self.position => Span::Hole(next.offset - self.position),
            Some(Some(current)) => Span::Data(current.end() - self.position),
        })
    }

    /// Moves on by at most the length of `span`.
    pub fn advance(&mut self, length: u64) {
        self.position += length;
        if let Some(extents) = &mut self.extents {
            extents.pop_if(|extent| extent.end() == self.position);
        }
    }
}
