//! The paths of an archive as a tree. A node costs about 30 bytes and its own name.

use std::collections::HashMap;
use std::hash::BuildHasher as _;

use hashbrown::{DefaultHashBuilder, HashTable, hash_table};

use super::{Entry, Kind, LimitChecker, Limits};
use crate::base::{Error, Result};

pub type NodeId = u32;

const NONE: u32 = u32::MAX;

struct Node {
    parent: NodeId,
    /// Where the node's name ends in `Nodes::names`. It starts where the previous node's name ends.
    name_end: u32,
    /// The last entry with this path, or `NONE` for a directory that is only implied.
    entry: u32,
    last_child: NodeId,
    earlier_sibling: NodeId,
}

#[derive(Default)]
struct Nodes {
    all: Vec<Node>,
    names: Vec<u8>,
}

impl Nodes {
    fn key(&self, id: NodeId) -> (NodeId, &[u8]) {
        let start = id.checked_sub(1).map_or(0, |before| self.all[before as usize].name_end);
        let node = &self.all[id as usize];
        (node.parent, &self.names[start as usize..node.name_end as usize])
    }
}

pub struct Tree {
    checker: LimitChecker,
    nodes: Nodes,
    by_key: HashTable<NodeId>,
    /// It is seeded at random, so that an archive cannot choose names that collide.
    hasher: DefaultHashBuilder,
    /// For each path that is repeated, all its entries but the last, in order.
    replaced: HashMap<NodeId, Vec<u32>>,
    /// The nodes along the latest path, and where each one's name ends in it.
    latest_path: Vec<(NodeId, usize)>,
}

/// The names in `path` from `from` on, and where each ends. `..` is a name like any other: nothing here
/// touches a disk.
fn components(path: &[u8], mut from: usize) -> impl Iterator<Item = (&[u8], usize)> {
    let named = path[from..].split(|byte| *byte == b'/').map(move |name| {
        from += name.len() + 1;
        (name, from - 1)
    });
    named.filter(|(name, _)| !matches!(*name, b"" | b"."))
}

impl Tree {
    /// The folder that the archive's paths start in.
    pub const ROOT: NodeId = 0;

    /// An empty tree with room for `entries` entries.
    pub fn new(entries: usize, checker: LimitChecker) -> Self {
        let mut nodes = Nodes::default();
        nodes.all.reserve(entries + entries / 8 + 1);
        nodes.all.push(Node {
            parent: NONE,
            name_end: 0,
            entry: NONE,
            last_child: NONE,
            earlier_sibling: NONE,
        });
        let by_key = HashTable::with_capacity(entries + entries / 8);
        Self {
            checker,
            nodes,
            by_key,
            hasher: Default::default(),
            replaced: HashMap::new(),
            latest_path: Vec::new(),
        }
    }

    /// Adds the entry numbered `entry`. Numbers must ascend. The first `shared` bytes of `path` are known to
    /// equal those of the previous path, and are not looked up again. 0 is always correct.
    pub fn insert(&mut self, path: &[u8], shared: usize, entry: u32) -> Result<()> {
        while self.latest_path.pop_if(|(_, end)| *end >= shared).is_some() {}
        let (mut id, from) = self.latest_path.last().copied().unwrap_or((Self::ROOT, 0));
        let max_depth = self.checker.limits.max_depth;
        for (name, end) in components(path, from) {
            if self.latest_path.len() as u64 >= max_depth {
                return Err(self.checker.exceeded("a path has", max_depth, "components", "maxDepth"));
            }
            id = self.child(id, name)?;
            self.latest_path.push((id, end));
        }
        match std::mem::replace(&mut self.nodes.all[id as usize].entry, entry) {
            NONE => {}
            earlier => self.replaced.entry(id).or_default().push(earlier),
        }
        Ok(())
    }

    fn child(&mut self, parent: NodeId, name: &[u8]) -> Result<NodeId> {
        let (nodes, hasher, key) = (&self.nodes, &self.hasher, (parent, name));
        let rehash = |id: &NodeId| hasher.hash_one(nodes.key(*id));
        let vacant = match self.by_key.entry(hasher.hash_one(key), |id| nodes.key(*id) == key, rehash) {
            hash_table::Entry::Occupied(found) => return Ok(*found.get()),
            hash_table::Entry::Vacant(vacant) => vacant,
        };
        let Limits { max_entries, .. } = self.checker.limits;
        if nodes.all.len() as u64 > max_entries {
            return Err(self.checker.exceeded(
                "the archive has",
                max_entries,
                "entries and implied folders",
                "maxEntries",
            ));
        }
        self.checker.check_held("the names that open() must hold take", nodes.names.len() + name.len())?;
        let too_large =
            || Error::limit("the archive's names take more than 4 GiB, too much for open(): use entries()");
        let name_end = u32::try_from(nodes.names.len() + name.len())
            .ok()
            .filter(|end| *end < NONE)
            .ok_or_else(too_large)?;
        // Every name has at least one byte, so the number of nodes fits in 32 bits if `name_end` does.
        let id = nodes.all.len() as NodeId;
        vacant.insert(id);
        let earlier_sibling = std::mem::replace(&mut self.nodes.all[parent as usize].last_child, id);
        self.nodes.names.extend_from_slice(name);
        self.nodes.all.push(Node { parent, name_end, entry: NONE, last_child: NONE, earlier_sibling });
        Ok(id)
    }

    pub fn find(&self, path: &[u8]) -> Option<NodeId> {
        components(path, 0).try_fold(Self::ROOT, |parent, (name, _)| {
            let key = (parent, name);
            self.by_key.find(self.hasher.hash_one(key), |id| self.nodes.key(*id) == key).copied()
        })
    }

    /// The last entry with this node's path, unless it is only implied.
    pub fn entry(&self, id: NodeId) -> Option<u32> {
        Some(self.nodes.all[id as usize].entry).filter(|entry| *entry != NONE)
    }

    /// The entry whose contents a hard link shares, as of the link's place in the archive. Any other entry
    /// resolves to itself, and a link to nothing gives `None`. `load` gives an entry by its number, and
    /// `on_link` is told of each link on the way.
    pub fn resolve(
        &self,
        mut number: u32,
        mut load: impl FnMut(u32) -> Result<Box<Entry>>,
        mut on_link: impl FnMut(u32),
    ) -> Result<Option<u32>> {
        // Writers link to the file itself. The bound stops a hostile run of links to links.
        for _ in 0..1024 {
            let entry = load(number)?;
            if entry.kind != Kind::Hardlink {
                return Ok(Some(number));
            }
            on_link(number);
            match self.find(&entry.link).and_then(|node| self.entry_before(node, number)) {
                Some(target) => number = target,
                None => break,
            }
        }
        Ok(None)
    }

    /// The last entry with this node's path that comes before the entry numbered `later`.
    fn entry_before(&self, id: NodeId, later: u32) -> Option<u32> {
        self.entry(id).filter(|last| *last < later).or_else(|| {
            let earlier = self.replaced.get(&id)?;
            earlier[..earlier.partition_point(|entry| *entry < later)].last().copied()
        })
    }

    /// The node's path, with a slash after each name.
    pub fn folder_path(&self, id: NodeId) -> Vec<u8> {
        let upward = std::iter::successors(Some(id), |id| Some(self.nodes.key(*id).0))
            .take_while(|id| *id != Self::ROOT);
        let names: Vec<_> = upward.map(|id| self.nodes.key(id).1).collect();
        names.iter().rev().flat_map(|name| [*name, b"/"]).flatten().copied().collect()
    }

    /// A node's children, in the order of first appearance. With `deep`, each is followed by its descendants.
    pub fn below(&self, id: NodeId, deep: bool) -> Vec<NodeId> {
        let last_first = |id: NodeId| {
            let link = |id: NodeId| Some(id).filter(|id| *id != NONE);
            let nodes = &self.nodes.all;
            std::iter::successors(link(nodes[id as usize].last_child), move |id| {
                link(nodes[*id as usize].earlier_sibling)
            })
        };
        let (mut found, mut waiting): (_, Vec<_>) = (Vec::new(), last_first(id).collect());
        while let Some(next) = waiting.pop() {
            found.push(next);
            waiting.extend(last_first(next).take_while(|_| deep));
        }
        found
    }
}
