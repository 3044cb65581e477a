//! How an operation finds the chain and the format of the archive sink that it was called on.

use std::sync::Arc;

use super::ArchiveFormat;
use crate::base::Result;
use crate::base::boundary::{Field, Handle, arguments};
use crate::pipeline::{Route, RouteArguments};

/// A format with its options checked. Each format's `declare` gives one to JavaScript, which hands it back.
pub struct DeclaredArchive(Arc<dyn ArchiveFormat>);

impl DeclaredArchive {
    pub(super) fn handle(format: impl ArchiveFormat + 'static) -> Handle<Self> {
        Handle::new(Self(Arc::new(format)))
    }
}

pub fn format_of(field: Field<'_, Handle<DeclaredArchive>>) -> Result<Arc<dyn ArchiveFormat>> {
    Ok(Arc::clone(&field.handle()?.0))
}

arguments! {
    pub struct SinkArguments<'a> {
        route: RouteArguments<'a>,
        format: Handle<DeclaredArchive>,
    }
}

impl SinkArguments<'_> {
    pub fn resolve(self) -> Result<(Route, Arc<dyn ArchiveFormat>)> {
        Ok((Route::new(self.route)?, format_of(self.format)?))
    }
}
