//! Splits a graph at its bridges, in linear time and without recursion.

/// Gives each of `count` vertices the number of its 2-edge-connected component, counting from 0.
/// An edge is a bridge exactly if its ends differ.
pub(super) fn components(count: usize, edges: &[[usize; 2]]) -> Vec<usize> {
    const UNSEEN: usize = usize::MAX;

    // Half-edge 2e leads to the first end of edge e, and 2e + 1 to its second.
    let (mut first, mut next) = (vec![UNSEEN; count], Vec::with_capacity(2 * edges.len()));
    for &[a, b] in edges {
        for tail in [b, a] {
            next.push(std::mem::replace(&mut first[tail], next.len()));
        }
    }

    let (mut order, mut low, mut component) =
        (vec![UNSEEN; count], vec![0; count], vec![UNSEEN; count]);
    let (mut path, mut unassigned) = (Vec::new(), Vec::new());
    let (mut seen, mut components) = (0, 0);
    for root in 0..count {
        if order[root] == UNSEEN {
            path.push((root, UNSEEN));
        }
        while let Some(&(v, entered_by)) = path.last() {
            if order[v] == UNSEEN {
                (order[v], low[v], seen) = (seen, seen, seen + 1);
                unassigned.push(v);
            }
            let half = first[v];
            if let Some(&rest) = next.get(half) {
                first[v] = rest;
                let (edge, head) = (half / 2, edges[half / 2][half % 2]);
                if order[head] == UNSEEN {
                    path.push((head, edge));
                } else if edge != entered_by && component[head] == UNSEEN {
                    low[v] = low[v].min(order[head]);
                }
                continue;
            }
            path.pop();
            if let Some(&(parent, _)) = path.last() {
                low[parent] = low[parent].min(low[v]);
            }
            if low[v] == order[v] {
                while let Some(w) = unassigned.pop_if(|w| order[*w] >= order[v]) {
                    component[w] = components;
                }
                components += 1;
            }
        }
    }
    component
}

/// How many vertices each component has.
pub(super) fn sizes(components: &[usize]) -> Vec<usize> {
    let mut sizes = vec![0; components.iter().max().map_or(0, |last| last + 1)];
    components.iter().for_each(|&component| sizes[component] += 1);
    sizes
}

/// Picks out at most two edges for each vertex that have the same bridges as all edges together.
///
/// They are two spanning forests, the second of the edges that the first has no use for. A cut that
/// two edges cross is crossed by two of these (Nagamochi and Ibaraki, 1992).
pub(super) struct Skeleton {
    /// A union-find for each forest.
    parents: [Vec<u32>; 2],
    pub edges: Vec<[usize; 2]>,
}

impl Skeleton {
    pub fn new(count: usize) -> Self {
        Self { parents: [(); 2].map(|()| (0..count as u32).collect()), edges: Vec::new() }
    }

    pub fn offer(&mut self, edge: [usize; 2]) {
        for parents in &mut self.parents {
            let [a, b] = edge.map(|mut v| {
                while parents[v] as usize != v {
                    parents[v] = parents[parents[v] as usize];
                    v = parents[v] as usize;
                }
                v
            });
            if a != b {
                parents[a.max(b)] = a.min(b) as u32;
                return self.edges.push(edge);
            }
        }
    }
}
