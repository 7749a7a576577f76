//! Builds a label forest from sorted timetables.
//!
//! One pass up the forest finds each label's next hop and the size of its subtree, and one pass
//! down turns the sizes into places in the tours. Both are linear, except that a block with several
//! children merges their fronts.

use super::block::{Block, Key};
use super::{Label, LabelForest};
use crate::engine::timetable::Timetable;
use crate::engine::vertex::PerVertex;
use crate::engine::{Direction, VertexId};

/// A label's place in the tours.
#[derive(Clone, Copy)]
struct Layout {
    next_hop: Label,
    size: u32,
    /// Where its subtree starts: at first within that of its next hop, in the end among all tours.
    start: u32,
    depth: i32,
}

impl LabelForest {
    /// The first step of a build.
    pub fn emptied(self) -> Self {
        Self {
            #[cfg(test)]
            changes: self.changes + self.arrivals.len() - self.vacant.len(),
            ..Self::new(self.direction)
        }
    }

    /// The second, for each edge in the order of the third: labels its front.
    pub fn label_edge(&mut self, child: VertexId, timetable: &mut Timetable) {
        let direction = self.direction;
        self.blocks.reach(child);
        timetable.relabel(|contact| self.new_label(direction.contact(contact).arrival()));
    }

    /// The third. `edges` are (child, parent), with each vertex's children side by side and before
    /// the edge to its own parent.
    pub fn lay_out(&mut self, timetables: &PerVertex<Timetable>, edges: &[(VertexId, VertexId)]) {
        let direction = self.direction;
        let leaf = Layout { next_hop: Label::NONE, size: 1, start: 0, depth: 0 };
        let mut layouts = vec![leaf; self.arrivals.len()];
        let (mut tour_ends, mut placed) = (Vec::new(), 0);
        let (mut block, mut onward) = (Vec::new(), Vec::new());

        for siblings in edges.chunk_by(|a, b| a.1 == b.1) {
            let (lead, parent) = siblings[0];
            let front = |v: VertexId| timetables[v].front().iter().map(|e| e.seen(direction));
            block.clear();
            for &(child, _) in siblings {
                block.extend(front(child).map(|e| (Key { arrival: e.arrival(), child }, e.label)));
            }
            block.sort();
            *self.blocks.reach(parent) = Block::new(lead, &block);

            onward.clear();
            onward.extend(front(parent));
            if direction == Direction::Backward {
                onward.reverse();
            }
            let mut onward = onward.iter().peekable();
            for &(key, Label(label)) in &block {
                while onward.next_if(|hop| hop.departure() < key.arrival).is_some() {}
                let Layout { size, .. } = layouts[label as usize];
                let (next_hop, start) = if let Some(hop) = onward.peek() {
                    let above = &mut layouts[hop.label.0 as usize].size;
                    *above += size;
                    (hop.label, *above - size - 1)
                } else {
                    placed += size;
                    (Label::NONE, placed - size)
                };
                layouts[label as usize] = Layout { next_hop, size, start, depth: 0 };
            }
            tour_ends.push(placed as usize);
        }

        // A next hop has a larger number than the labels that lead to it.
        let mut tours = vec![(0, 0); layouts.len()];
        for label in (0..layouts.len()).rev() {
            if let Some(&above) = layouts.get(layouts[label].next_hop.0 as usize) {
                layouts[label].start += above.start;
                layouts[label].depth = above.depth + 1;
            }
            let Layout { size, start, depth, .. } = layouts[label];
            tours[(start + size - 1) as usize] = (label as u32, depth);
        }
        drop(layouts);
        let mut start = 0;
        for end in tour_ends {
            if end > start {
                self.tours.add_tour(&tours[start..end]);
            }
            start = end;
        }
    }
}
