//! Applies the caller's `filter` and `map` callbacks. `lib/archive` runs them on a batch of entries,
//! and answers with one verdict byte for each, followed by the entries that `map` changed.

use std::sync::Arc;

use bytes::Bytes;

use crate::archive::ArchiveFormat;
use crate::archive::batch::BatchDecoder;
use crate::base::boundary::{Binary, Field, Question, constants};
use crate::base::{Error, Result, Value};
use crate::entry::Entry;
use crate::pipeline::Job;

/// The most entries in one batch: few enough that the callbacks do not hold up the event loop.
pub const BATCH_SIZE: usize = 256;

/// Sends a batch of entries, and is answered with the verdicts.
pub const HOOKS: Question<Bytes, Binary> = Question::new("hooks");

constants! {
    pub VERDICTS {
        const VERDICT_DROPPED: u8 = 0;
        const VERDICT_KEPT: u8 = 1;
        /// `map` changed the entry. The next entry in the answer replaces it.
        const VERDICT_MAPPED: u8 = 2;
        /// The same, and `map` has set the modification time.
        const VERDICT_RETIMED: u8 = 3;
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    Dropped,
    Kept,
    Mapped { sets_time: bool },
}

pub struct Hooks {
    job: Job,
    format: Arc<dyn ArchiveFormat>,
    /// The format whose fields the mapped entries have.
    pub mapped_format: Arc<dyn ArchiveFormat>,
}

impl Hooks {
    pub fn new(
        job: &Job,
        format: &Arc<dyn ArchiveFormat>,
        has_hooks: Field<'_, bool>,
    ) -> Result<Option<Self>> {
        Ok(has_hooks.is_set()?.then(|| Self {
            job: job.clone(),
            format: Arc::clone(format),
            mapped_format: Arc::clone(format),
        }))
    }

    /// The verdict on each entry, with what `map` made of it.
    pub async fn ask(&self, entries: &[&Entry]) -> Result<Vec<(Verdict, Option<Box<Entry>>)>> {
        if entries.is_empty() {
            return Ok(Vec::new());
        }
        let mut batch = self.format.batch_encoder();
        entries.iter().for_each(|entry| batch.push(entry));
        let mut verdicts = match self.job.ask(HOOKS, batch.take()).await {
            Value::Bytes(answer) if answer.len() >= entries.len() => answer,
            _ => return Err(Error::internal("JavaScript gave no verdict on some entries")),
        };
        let mut mapped = BatchDecoder(verdicts.split_off(entries.len()));
        let answer = |(entry, verdict): (&&Entry, u8)| match verdict {
            VERDICT_DROPPED => Ok((Verdict::Dropped, None)),
            VERDICT_KEPT => Ok((Verdict::Kept, None)),
            _ => {
                // `map` cannot change the fields that describe the body.
                let (kind, size, sparse, origin) =
                    (entry.kind, entry.size, entry.sparse.clone(), entry.origin.clone());
                let entry =
                    Entry { kind, size, sparse, origin, ..self.mapped_format.decode_entry(&mut mapped)? };
                Ok((Verdict::Mapped { sets_time: verdict == VERDICT_RETIMED }, Some(Box::new(entry))))
            }
        };
        entries.iter().zip(verdicts).map(answer).collect()
    }

    /// Like `ask`, and changes the entries as `map` says.
    pub async fn apply(&self, entries: Vec<&mut Entry>) -> Result<Vec<Verdict>> {
        let answers = self.ask(&entries.iter().map(|entry| &**entry).collect::<Vec<_>>()).await?;
        let change = |(entry, (verdict, mapped)): (&mut Entry, (Verdict, Option<Box<Entry>>))| {
            mapped.into_iter().for_each(|mapped| *entry = *mapped);
            verdict
        };
        Ok(entries.into_iter().zip(answers).map(change).collect())
    }
}
